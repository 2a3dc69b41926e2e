"""Echo times, and the counters that say which echo and repetition a line belongs to."""

import numpy as np
import pytest

from gfmartini.errors import InputError
from tests.support.raw_files import (
    ECHO_TIMES,
    acquisitions,
    assert_shows,
    echo_images,
    raw_file,
    warned,
)


def times(*values, spacing=None):
    stated = "" if spacing is None else f"<echo_spacing>{spacing}</echo_spacing>"
    return "".join(f"<TE>{value}</TE>" for value in values) + stated


@pytest.mark.parametrize(
    ("listed", "spacing_ms", "assumed"),
    [
        (times(8, 16, 24, 32, 0, 0), 8, False),
        (times(8, 16, 24, 32, 99, 3), 8, False),
        (times(8, 16, "", "NaN", 24, 32), 8, False),
        (times("8,5", "17", "25,5", "34"), 8.5, False),
        (times(8.3, 16.7, 25.0, 33.3), 8.33, False),
        (times(8, 16, 24, 32, spacing=0.6), 8, False),
        (times(8, 16), 8, True),
        (times(8, spacing=8), 8, True),
        (times(spacing=8), 8, True),
    ],
)
def test_usable_echo_times(tmp_path, listed, spacing_ms, assumed):
    scan = raw_file().edit(ECHO_TIMES, listed).read(tmp_path)
    assert scan.info.echo_spacing_ms == pytest.approx(spacing_ms, abs=0.005)
    assert warned(scan, "is assumed") == assumed


@pytest.mark.parametrize(
    ("listed", "cause"),
    [
        (times(), "no echo times"),
        (times(10), "only the first"),
        (times(10, spacing=4), "differs"),
        (times(0.01, 0.02), "seconds"),
        (times(10000, 20000, 30000, 40000), "microseconds"),
        (times(10, 20, 40, 80), "one spacing"),
        (times(15, 25, 35, 45), "one spacing"),
        (times(10, 40), "one spacing"),
        (times(10, 10, 10, 10), "one spacing"),
    ],
)
def test_unusable_echo_times_name_the_option_that_resolves_them(tmp_path, listed, cause):
    raw = raw_file().edit(ECHO_TIMES, listed)
    with pytest.raises(InputError, match=f"{cause}.*echo_spacing_ms"):
        raw.read(tmp_path)
    assert raw.read(tmp_path, echo_spacing_ms=7).info.echo_spacing_ms == 7


def test_an_option_that_contradicts_the_header_is_reported(tmp_path):
    assert warned(raw_file().read(tmp_path, echo_spacing_ms=7), "10, 20, 30, 40")
    assert not raw_file().read(tmp_path, echo_spacing_ms=10).info.warnings


@pytest.mark.parametrize("counter", ["set", "segment"])
def test_another_counter_is_the_echo_only_when_told(tmp_path, counter):
    raw = raw_file()
    for line in raw.lines:
        setattr(line.idx, counter, line.idx.contrast)
    assert len(raw.read(tmp_path).info.slices) == 1
    for line in raw.lines:
        line.idx.contrast = 0
    with pytest.raises(InputError, match=f"one echo.*{counter}.*echo_counter"):
        raw.read(tmp_path)
    assert_shows(raw.read(tmp_path, echo_counter=counter))


def test_echoes_counted_from_one(tmp_path):
    raw = raw_file()
    for line in raw.lines:
        line.idx.contrast += 1
    assert_shows(raw.read(tmp_path))


def test_a_discarded_first_echo_keeps_the_others_in_place(tmp_path):
    raw, images = raw_file(), echo_images()
    raw.lines, images[0] = [line for line in raw.lines if line.idx.contrast], 0
    scan = raw.read(tmp_path)
    assert_shows(scan, images)
    assert warned(scan, "starts at 1")


@pytest.mark.parametrize("counter", ["repetition", "set", "phase"])
def test_repetitions_are_kept_apart(tmp_path, counter):
    raw = raw_file()
    raw.lines[:0] = acquisitions(2 * echo_images(), **{counter: 3})
    scan = raw.read(tmp_path)
    assert [geometry.repetition for geometry in scan.info.slices] == [0, 1]
    assert_shows(scan)
    assert_shows(scan, 2 * echo_images(), index=1)


def test_a_flip_angle_that_may_be_the_refocusing_is_reported_not_used(tmp_path):
    def with_angle(degrees):
        return raw_file().edit(ECHO_TIMES, f"{ECHO_TIMES}<flipAngle_deg>{degrees}</flipAngle_deg>")

    assert warned(with_angle(150).read(tmp_path), "refocusing_deg")
    assert not with_angle(150).read(tmp_path, pulses={"refocusing_deg": 150}).info.warnings
    assert not with_angle(90).read(tmp_path).info.warnings


def test_gradient_echoes_are_reported(tmp_path):
    raw = raw_file().edit(ECHO_TIMES, ECHO_TIMES + "<sequence_type>Flash</sequence_type>")
    assert warned(raw.read(tmp_path), "spin-echo")


@pytest.mark.parametrize(
    ("per_echo", "per_line", "separate"), [(4, 800, False), (10**5, 800, True)]
)
def test_time_stamps_tell_separate_echoes_from_a_train(tmp_path, per_echo, per_line, separate):
    raw = raw_file()
    for line in raw.lines:
        echo, step = line.idx.contrast, line.idx.kspace_encode_step_1
        line.acquisition_time_stamp = per_echo * echo + per_line * step
    assert warned(raw.read(tmp_path), "not in one train") == separate


@pytest.mark.parametrize("discarded", [1, 2])
@pytest.mark.parametrize("options", [{}, {"echo_spacing_ms": 10}])
def test_echo_times_show_that_the_first_echoes_were_discarded(tmp_path, discarded, options):
    listed = times(*(10 * (discarded + n) for n in (1, 2, 3, 4)))
    scan = raw_file().edit(ECHO_TIMES, listed).read(tmp_path, **options)
    assert_shows(scan, np.pad(echo_images(), ((discarded, 0), (0, 0), (0, 0), (0, 0))))
    assert scan.info.echo_spacing_ms == 10
    assert len(scan.info.warnings) == 1
    assert warned(scan, "discarded")


def test_echo_times_rounded_to_whole_ms(tmp_path):
    scan = raw_file().edit(ECHO_TIMES, times(7, 13, 20, 26)).read(tmp_path)
    assert scan.info.echo_spacing_ms == pytest.approx(6.55, abs=0.05)


def test_limits_show_a_count_from_one_where_echo_times_are_missing(tmp_path):
    limits = "<encodingLimits><contrast><minimum>1</minimum><maximum>4</maximum></contrast>"
    raw = raw_file().edit(ECHO_TIMES, "").edit("<encodingLimits>", limits)
    for line in raw.lines:
        line.idx.contrast += 1
    assert_shows(raw.read(tmp_path, echo_spacing_ms=10))

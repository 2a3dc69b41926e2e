"""Echoes and shots from the order of the lines; reference lines; flag 29 on image lines."""

import numpy as np
import pytest

from gfmartini.errors import InputError
from tests.support.raw_files import (
    ECHOES,
    ROWS,
    acquisition,
    acquisitions,
    assert_shows,
    echo_images,
    fourier,
    kspace_of,
    raw_file,
    space,
)

CENTRE = range(12, 20)


def stamp(lines, per_train=ECHOES):
    for number, line in enumerate(lines):
        line.acquisition_time_stamp = 400 * (number // per_train) + 4 * (number % per_train)


def row_of(line):
    return line.idx.kspace_encode_step_1


def by_echo(lines):
    return sorted(lines, key=lambda line: line.idx.contrast)


def move_echoes(lines, counter=None, first=0):
    for line in lines:
        if counter:
            setattr(line.idx, counter, first + line.idx.contrast)
        line.idx.contrast = 0


@pytest.mark.parametrize(("counter", "first"), [("repetition", 0), ("repetition", 1), (None, 0)])
@pytest.mark.parametrize("stamped", [False, True])
def test_echoes_outside_the_contrast_counter_are_recognised(tmp_path, counter, first, stamped):
    raw = raw_file()
    second = acquisitions(2 * echo_images(), slice=1, position=(1, 2, 9))
    trains = zip(*[iter(raw.lines)] * ECHOES, *[iter(second)] * ECHOES, strict=True)
    raw.lines = [line for pair in trains for line in pair]
    move_echoes(raw.lines, counter, first)
    if stamped:
        stamp(raw.lines)
        np.random.default_rng(0).shuffle(raw.lines)
    scan = raw.read(tmp_path)
    assert_shows(scan)
    assert_shows(scan, 2 * echo_images(), 1)
    assert not scan.info.warnings


def test_unnumbered_echoes_of_a_blocked_pattern_are_recognised(tmp_path):
    raw = raw_file()
    lines = {(line.idx.contrast, row_of(line)): line for line in raw.lines}
    raw.lines = [lines[e, shot + 16 * (e % 2)] for shot in range(16) for e in range(ECHOES)]
    expected = kspace_of(raw.read(tmp_path))
    move_echoes(raw.lines)
    np.testing.assert_array_equal(kspace_of(raw.read(tmp_path)), expected)


def test_repetitions_of_whole_images_are_echoes_only_when_told(tmp_path):
    raw = raw_file()
    raw.lines = by_echo(raw.lines)
    move_echoes(raw.lines, "repetition")
    with pytest.raises(InputError, match=r"one echo.*repetition.*echo_counter"):
        raw.read(tmp_path)
    assert_shows(raw.read(tmp_path, echo_counter="repetition"))


@pytest.mark.parametrize("doubt", ["averages", "sorted by echo", "a line short", "three times"])
def test_an_order_that_may_mean_something_else_is_refused(tmp_path, doubt):
    raw = raw_file(echo_images(rows=33))
    if doubt == "sorted by echo":
        raw.lines = by_echo(raw.lines)
    move_echoes(raw.lines, "average" if doubt == "averages" else None)
    if doubt == "a line short":
        del raw.lines[7]
    if doubt == "three times":
        raw.edit("<TE>40</TE>", "")
    with pytest.raises(InputError, match="one echo"):
        raw.read(tmp_path)


@pytest.mark.parametrize("order", ["stamps", "file", "sorted by echo"])
def test_shots_are_told_apart(tmp_path, order):
    raw, rng = raw_file(), np.random.default_rng(1)
    rows = np.array([rng.permutation(ROWS) for _ in range(ECHOES)])  # [echo, shot]
    lines = {(line.idx.contrast, row_of(line)): line for line in raw.lines}
    raw.lines = [lines[e, rows[e, shot]] for shot in range(ROWS) for e in range(ECHOES)]
    if order == "stamps":
        stamp(raw.lines)
        rng.shuffle(raw.lines)
    if order == "sorted by echo":
        raw.lines = by_echo(raw.lines)
    read = raw.read(tmp_path).load_slice(0)
    np.testing.assert_array_equal(rows[read.echo, read.shot], read.row)


@pytest.mark.parametrize("echoes", [range(ECHOES), [0], [1, 2]])
def test_image_lines_flagged_as_coil_correction_are_kept_but_not_such_a_scan(tmp_path, echoes):
    raw = raw_file()
    for line in raw.lines:
        if line.idx.contrast in echoes:
            line.set_flag(29)
    raw.lines[:0] = [acquisition(np.ones((2, 16)), 29, kspace_encode_step_1=r) for r in range(16)]
    assert_shows(raw.read(tmp_path))


def grappa_file(mode):
    raw = raw_file()
    raw.lines = [line for line in raw.lines if row_of(line) % 2 == 0]
    if mode:
        told = f"<parallelImaging><calibrationMode>{mode}</calibrationMode></parallelImaging>"
        raw.edit("</trajectory>", "</trajectory>" + told)
    return raw


@pytest.mark.parametrize("mode", ["embedded", None])
def test_embedded_reference_lines_are_data(tmp_path, mode):
    raw = grappa_file(mode)
    flagged = acquisitions(echo_images(), 20)
    raw.lines += [line for line in flagged if row_of(line) in CENTRE and row_of(line) % 2]
    scan = raw.read(tmp_path)
    expected = fourier(echo_images(), (2, 3))
    np.testing.assert_allclose(kspace_of(scan)[:, :, CENTRE], expected[:, :, CENTRE], atol=1e-5)
    assert scan.load_slice(0).reference is None


@pytest.mark.parametrize("mode", ["separate", "embedded", None])
@pytest.mark.parametrize(("first_row", "samples"), [(12, 24), (0, 12)])
def test_a_separate_reference_stays_apart_from_the_data(tmp_path, mode, first_row, samples):
    raw = grappa_file(mode)
    expected = kspace_of(raw.read(tmp_path))
    reference = np.random.default_rng(0).normal(size=(8, 2, 2 * samples)).view(complex)
    raw.lines[:0] = [
        acquisition(line, 20, kspace_encode_step_1=first_row + row)
        for row, line in enumerate(reference)
    ]
    scan = raw.read(tmp_path)
    np.testing.assert_array_equal(kspace_of(scan), expected)
    np.testing.assert_allclose(scan.load_slice(0).reference.samples, reference, rtol=1e-6)
    assert scan.info.reference_rows == 8


def test_a_reference_in_its_own_encoding_space_keeps_its_field_of_view(tmp_path):
    own = f"<encoding>{space('encodedSpace', (12, 8, 1), (96, 64, 5))}</encoding>"
    raw = grappa_file("separate").edit("</encoding>", "</encoding>" + own)
    for row in range(8):
        raw.lines.append(acquisition(np.ones((2, 12)), 20, kspace_encode_step_1=row))
        raw.lines[-1].encoding_space_ref = 1
    assert raw.read(tmp_path).load_slice(0).reference.field_of_view == (1, 2)

"""What is taken from a .seq, and what is refused."""

import re

import numpy as np
import pypulseq as pp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pypulseq.compress_shape import compress_shape

from gfmartini import InputError, Options, Pulses, read_scan
from gfmartini.formats import limits
from gfmartini.pulseq.layout import read_sequence
from gfmartini.pulseq.text import Shapes, read_text
from tests.support.playing import as_raw_file
from tests.support.raw_files import acquisition, ismrmrd
from tests.support.sequences import SIZE, SYSTEM, other_sequence

FEW = {"angles_deg": (180,) * 4, "rows": np.arange(-3, 3)[:, None] * np.ones(4)}


def summary(layout):
    arrays = layout.encoding.step, layout.encoding.centre_sample, layout.trains.echo
    return layout.pulses, layout.echo_spacing_ms, layout.warnings, [a.tolist() for a in arrays]


def test_pulses_and_slices_come_from_the_events(tmp_path):
    style = FEW | {"angles_deg": (170, 150, 130, 130), "positions_m": (0.02, -0.01, 0.005)}
    layout = read_sequence(other_sequence(tmp_path / "a.seq", **style))
    pulses = layout.pulses
    assert (pulses.first_refocusing_deg, pulses.refocusing_deg) == ((170, 150), 130)
    assert (pulses.excitation_deg, pulses.width_ratio) == (90, 1.4)
    assert pulses.waveforms.excitation_time_bandwidth == pytest.approx(4, abs=0.05)
    assert pulses.waveforms.refocusing_duration_ms == 3
    assert layout.thickness_mm == pytest.approx(5, abs=0.05)
    np.testing.assert_allclose(layout.encoding.slice_positions_m, [-0.01, 0.005, 0.02], atol=1e-6)
    assert layout.encoding.slice[:3].tolist() == [2, 0, 1]


def test_pulses_that_select_no_slice_are_ideal(tmp_path):
    layout = read_sequence(other_sequence(tmp_path / "a.seq", excited_m=0, refocused_m=0, **FEW))
    assert layout.pulses == Pulses(shape="ideal")


def test_an_echo_without_a_readout_keeps_its_place_in_the_train(tmp_path):
    layout = read_sequence(other_sequence(tmp_path / "a.seq", first_read=1, **FEW))
    assert layout.trains.echo[:4].tolist() == [1, 2, 3, 1]


def test_readouts_at_the_end_of_a_short_pause_are_noise(tmp_path):
    style = FEW | {"positions_m": 0.01 * np.arange(10), "noise_after": 3}
    layout = read_sequence(other_sequence(tmp_path / "a.seq", **style))
    assert np.flatnonzero(layout.trains.is_noise).tolist() == [240, 241, 242]


@pytest.mark.parametrize(("stated", "kept_mm"), [("0.383 0.2", 384), ("0.256 0.192", 256)])
def test_a_stated_field_of_view_crops_the_readout_unless_it_is_merely_rounded(
    played, tmp_path, stated, kept_mm
):
    text = played.sequence.read_text().replace("FOV 0.192 0.192", f"FOV {stated}")
    (path := tmp_path / "a.seq").write_text(text)
    assert read_sequence(path).kept_read_fov_mm == pytest.approx(kept_mm, abs=0.01)


def test_times_come_from_the_events_and_not_from_the_definitions(played, tmp_path):
    text = re.sub(r"\nTE .*", "\nTE 0.02 0.04", played.sequence.read_text())
    (path := tmp_path / "a.seq").write_text(text.replace("FOV 0.192 0.192", "FOV 0.3 0.25"))
    layout = read_sequence(path)
    assert layout.echo_spacing_ms == 12
    assert layout.kept_read_fov_mm == pytest.approx(192, abs=0.01)


@pytest.mark.parametrize(
    ("style", "words"),
    [
        ({"delay_s": 1e-3}, "first echo time is 14 ms, but its echo spacing is 12 ms"),
        ({"excitation_phase_deg": 0}, "90 degrees in phase"),
        ({"positions_m": (0.02,), "phase_per_pulse": False}, "each pulse needs a phase"),
        ({"rewind": 0}, "along the phase axis"),
        ({"crusher_step": 100}, "along the slice axis"),
        ({"refocus_beside_m": 3e-3}, "3 mm beside the slice"),
        ({"ramps": True}, "ramp sampling"),
        ({"angles_deg": (180,), "rows": [[0], [1]]}, "one echo per excitation"),
        ({"rows": np.arange(-8, 8).reshape(4, 4)}, "turbo spin echo"),
        ({"rows": np.zeros((2, 4))}, "no phase encoding"),
        ({"rows": np.array([[-1], [0], [1], [2.5]]) * np.ones(4)}, "no even grid"),
        (
            {"phase_cycle": 1, "receiver_follows": 0, "rows": [[0, 1, 0, 1], [1, 0, 1, 0]]},
            "receiver phase",
        ),
    ],
)
def test_what_the_model_does_not_cover_is_refused_with_the_reason(tmp_path, style, words):
    with pytest.raises(InputError, match=words):
        read_sequence(other_sequence(tmp_path / "a.seq", **FEW | style))


def test_a_train_that_bends_the_cpmg_condition_is_warned_of(tmp_path):
    layout = read_sequence(other_sequence(tmp_path / "a.seq", excitation_phase_deg=70, **FEW))
    assert "20 degrees off a CPMG train" in layout.warnings[0]


@pytest.mark.parametrize("angle_deg", [15, 40, 90])
def test_a_gradient_echo_is_refused_by_name(tmp_path, angle_deg):
    sequence = pp.Sequence(SYSTEM)
    readout = pp.make_trapezoid("x", flat_area=100, flat_time=2e-3, system=SYSTEM)
    for _ in range(8):
        sequence.add_block(pp.make_block_pulse(np.radians(angle_deg), duration=1e-3))
        sequence.add_block(readout, pp.make_adc(20, duration=2e-3, delay=readout.rise_time))
    sequence.write(str(tmp_path / "a.seq"))
    with pytest.raises(InputError, match="as in a gradient echo"):
        read_sequence(tmp_path / "a.seq")


def test_pulses_that_cannot_be_modelled_need_the_option(tmp_path):
    layout = read_sequence(other_sequence(tmp_path / "a.seq", chirp=True, **FEW))
    with pytest.raises(InputError, match="modulated in phase"):
        layout.pulses_with(Options(), [])
    assert layout.pulses_with(Options(pulses=Pulses(shape="ideal")), []).shape == "ideal"


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.replace("\n", "\r").encode(),
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.replace("Created by", "Créé par").encode("cp1252"),
        lambda text: text.replace(" ", "\t").replace("\n", " \n\n").encode(),
        lambda text: text.partition("[SIGNATURE]")[0].encode(),
    ],
)
def test_a_file_reads_alike_however_it_was_saved(played, tmp_path, save):
    (path := tmp_path / "saved").write_bytes(save(played.sequence.read_text()))
    assert summary(read_sequence(path)) == summary(read_sequence(played.sequence))


@settings(derandomize=True, deadline=None, max_examples=50)
@given(st.lists(st.tuples(st.integers(-3, 3), st.integers(1, 9)), min_size=2, max_size=12))
def test_shapes_unpack_to_what_pypulseq_packed(tmp_path_factory, runs):
    shape = np.cumsum(np.repeat(*np.array(runs).T)).astype(float)
    packed = "\n".join(f"{value:.9g}" for value in compress_shape(shape).data)
    path = tmp_path_factory.getbasetemp() / "shape.seq"
    path.write_text(f"[VERSION]\n[SHAPES]\nshape_id 7\nnum_samples {len(shape)}\n{packed}\n")
    np.testing.assert_allclose(Shapes(read_text(path)).samples(7), shape, atol=1e-6)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda text: "", "not a Pulseq text file"),
        (lambda text: text[: len(text) // 5], "damaged or cut off"),
        (lambda text: text[: len(text) * 9 // 10], "damaged or cut off"),
        (lambda text: text + text, "occurs twice"),
        (lambda text: text.replace("minor 5", "minor 3"), "format 1.3"),
        (lambda text: re.sub(r"(\d)\.(\d)", r"\1,\2", text), r"\[RF\] is not a table of numbers"),
        (lambda text: re.sub(r"num_samples \d+", "num_samples 999999999999", text), "the limit is"),
        (lambda text: text.replace("[ADC]", "extension ROTATIONS 9\n1 1 0 0 0\n[ADC]"), "rotat"),
        (lambda text: text.replace("[BLOCKS]", "[BLOCKS]" + "\n" * 1_000_001), "the limit is"),
        (lambda text: text + "#" * limits.MAX_SEQUENCE_BYTES, "bytes in its sequence"),
    ],
)
def test_a_damaged_or_oversized_file_is_refused_with_the_cause(played, tmp_path, change, words):
    (path := tmp_path / "a.seq").write_text(change(played.sequence.read_text()))
    with pytest.raises(InputError, match=words):
        read_sequence(path)


@settings(derandomize=True, deadline=None, max_examples=150)
@given(st.data())
def test_any_changed_number_gives_a_scan_or_a_refusal(played, tmp_path_factory, data):
    sections = re.split(r"(?=\n\[)", played.sequence.read_text())
    for _ in range(data.draw(st.integers(1, 3))):
        index = data.draw(st.integers(1, len(sections) - 1))
        words = re.split(r"(\s+)", sections[index])
        word = 2 * data.draw(st.integers(1, min(len(words) // 2, 60)))
        values = ["0", "-1", "1", "2", "0.5", "1e-300", "999999999", "-9e11", "nan", "x", ""]
        words[word] = data.draw(st.sampled_from(values))
        sections[index] = "".join(words)
    (path := tmp_path_factory.getbasetemp() / "fuzzed.seq").write_text("".join(sections))
    try:
        scan = read_scan(played.scan, sequence=path)
    except InputError as refusal:
        assert str(refusal).endswith(".")
    else:
        assert np.isfinite(scan.load_slice(0).samples).all()


def read_with_sequence(raw, played, folder):
    (path := folder / "scan").write_bytes(raw.stream())
    return read_scan(path, sequence=played.sequence)


def test_data_of_another_sequence_are_refused(played, tmp_path):
    with pytest.raises(InputError, match="it has 224 readouts, and the scan has 214"):
        read_with_sequence(as_raw_file(played.lines[:-10]), played, tmp_path)
    with pytest.raises(InputError, match="has 64 samples, and the scan's has 32"):
        read_with_sequence(as_raw_file(played.lines[..., ::2]), played, tmp_path)


@pytest.mark.parametrize("arrival", ["noise added", "noise thinned", "sorted", "labelled"])
def test_the_scanners_own_marks_and_additions_change_nothing(played, tmp_path, arrival):
    raw, noise = as_raw_file(played.lines), ismrmrd.ACQ_IS_NOISE_MEASUREMENT
    expected = read_with_sequence(raw, played, tmp_path).load_slice(0)
    if arrival == "noise added":
        raw.lines[:0] = [acquisition(np.ones((4, 256)), noise)] * 3
    elif arrival == "noise thinned":
        raw.lines[:64] = [acquisition(line, noise) for line in played.lines[:9]]
    for number, line in enumerate(raw.lines):
        line.acquisition_time_stamp = 5 * number
        if arrival == "labelled":
            line.set_flag(ismrmrd.ACQ_IS_REVERSE)
            line.idx.set = line.idx.repetition = (number - 64) % 10
    if arrival == "sorted":
        raw.lines.reverse()
    scan = read_with_sequence(raw, played, tmp_path)
    assert (scan.info.warnings, len(scan.info.slices)) == ((), 1)
    found = scan.load_slice(0)
    assert np.array_equal(found.samples, expected.samples)
    assert np.array_equal(found.shot, expected.shot)
    assert found.noise_covariance is not None


def test_a_scan_in_which_the_outermost_rows_are_missing_keeps_square_pixels(tmp_path):
    rows = np.arange(-11, 11)[:, None] * np.ones(4)
    sequence = other_sequence(tmp_path / "a.seq", **FEW | {"rows": rows})
    (tmp_path / "scan").write_bytes(as_raw_file(np.ones((rows.size, 1, SIZE))).stream())
    assert read_scan(tmp_path / "scan", sequence=sequence).info.grid.pixel_mm == (8, 8)

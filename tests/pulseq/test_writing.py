"""`gfmartini sequence`, with its files read back by pypulseq."""

import re
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from PIL import Image

from api_schemas.sequence import SequenceSettings
from gfmartini import InputError
from gfmartini.pulseq.feasibility import checked_timing
from gfmartini.pulseq.layout import read_sequence
from gfmartini.pulseq.pattern import slice_order
from gfmartini.pulseq.writer import write_sequence
from tests.support.playing import load

HZ_PER_T = 42.576e6
TINY = "--matrix 32 --slices 2 --echoes 6 -R 2"
CHOICES = {
    "fov_mm": st.floats(20, 500),
    "phase_fov_mm": st.none() | st.floats(20, 500),
    "thickness_mm": st.floats(0.2, 12),
    "echo_spacing_ms": st.floats(2, 30),
    "tr_ms": st.floats(50, 5000),
    "refocusing_deg": st.floats(60, 200),
    "readout_oversampling": st.integers(1, 3),
    "bandwidth_hz": st.none() | st.floats(60, 4000),
    "fat_saturation": st.booleans(),
    "field_strength_t": st.sampled_from([0.55, 1.5, 2.89, 7]),
    "max_gradient_mt_m": st.floats(8, 300),
    "max_slew_t_m_s": st.floats(20, 600),
    "max_b1_ut": st.floats(4, 40),
    "vendor": st.sampled_from(["siemens", "ge"]),
    "format": st.sampled_from(["1.5", "1.4.1"]),
    "pattern": st.sampled_from(["block", "interleaved", "random"]),
}


def as_advised(values):
    """The settings, after following the refusal's advice once."""
    try:
        checked_timing(SequenceSettings(**values))
    except InputError as refusal:
        advice = re.findall(r"--([a-z-]+) ([\d.]*\d)", str(refusal).partition("It works with")[2])
        assert advice, refusal
        values = values | {flag.replace("-", "_"): value for flag, value in advice}
    return SequenceSettings(**values)


@settings(derandomize=True, deadline=None, max_examples=60, phases=[Phase.generate])
@given(
    st.fixed_dictionaries(
        CHOICES
        | {"matrix": st.integers(16, 320), "phase_matrix": st.integers(16, 256)}
        | {"slices": st.integers(1, 20), "echoes": st.integers(3, 32)}
        | {"acceleration": st.integers(1, 32)}
    )
)
def test_the_values_that_a_refusal_names_work(values):
    chosen = as_advised(values)
    assert abs(checked_timing(chosen).train.spacing_us - 1e3 * chosen.echo_spacing_ms) <= 10


@settings(derandomize=True, deadline=None, max_examples=12, phases=[Phase.generate])
@given(st.fixed_dictionaries(CHOICES | {"phase_matrix": st.integers(16, 21)}))
def test_every_file_is_within_its_limits_and_reads_as_it_was_asked_for(tmp_path_factory, values):
    chosen = as_advised(values | {"matrix": 20, "slices": 2, "echoes": 4, "acceleration": 1})
    write_sequence(chosen, path := tmp_path_factory.mktemp("limits") / "any.seq")
    rasters_s = (4e-6, 2e-6, 2e-6) if chosen.vendor == "ge" else (1e-5, 1e-6, 1e-7)
    names = ("grad_raster_time", "rf_raster_time", "adc_raster_time")
    rasters = dict(zip(names, rasters_s, strict=True), block_duration_raster=rasters_s[0])
    sequence = load(path, rf_dead_time=1e-4, rf_ringdown_time=6e-5, adc_dead_time=2e-5, **rasters)
    assert sequence.check_timing() == (True, [])
    assert sequence.duration()[0] == pytest.approx((chosen.rows + 1) * chosen.tr_ms / 1e3, abs=2.5)
    for event in sequence.grad_library.data.values():
        amplitude, rise_s, _, fall_s, _ = event
        assert abs(amplitude) <= 1e-3 * chosen.max_gradient_mt_m * HZ_PER_T
        assert abs(amplitude) / min(rise_s, fall_s) <= chosen.max_slew_t_m_s * HZ_PER_T
    assert max(rf[0] for rf in sequence.rf_library.data.values()) <= chosen.max_b1_ut * 42.576

    layout = read_sequence(path)
    assert layout.warnings == ()
    assert layout.echo_spacing_ms == pytest.approx(chosen.echo_spacing_ms, abs=0.011)
    assert layout.repetition_time_ms == pytest.approx(chosen.tr_ms, abs=0.011)
    assert layout.pulses.refocusing_deg == pytest.approx(chosen.refocusing_deg, abs=0.1)
    assert layout.kept_read_fov_mm == pytest.approx(chosen.fov_mm, rel=1e-4)
    assert 1e3 * layout.encoding.phase_fov_m == pytest.approx(chosen.size_mm[0], rel=1e-4)
    expected_mm = [-chosen.thickness_mm, chosen.thickness_mm]
    np.testing.assert_allclose(1e3 * layout.encoding.slice_positions_m, expected_mm, rtol=1e-4)


def test_fat_saturation_at_a_high_field_keeps_to_a_low_peak_b1(gfmartini, tmp_path):
    limits = "--field-strength-t 9.4 --max-b1-ut 5 --echo-spacing-ms 30"
    gfmartini(f"sequence -o t2.seq {TINY} --fat-saturation {limits}")
    assert max(rf[0] for rf in load(tmp_path / "t2.seq").rf_library.data.values()) <= 5 * 42.576


@pytest.mark.parametrize("vendor", ["siemens", "ge"])
def test_labels_agree_with_the_events(gfmartini, tmp_path, vendor):
    gfmartini(f"sequence -o t2.seq {TINY} --slices 3 --vendor {vendor}")
    sequence, layout = load(tmp_path / "t2.seq"), read_sequence(tmp_path / "t2.seq")
    labels, lines = sequence.evaluate_labels(evolution="adc"), layout.trains.readout
    k = sequence.calculate_kspace()[0].reshape(3, -1, 64)[:, lines]
    np.testing.assert_allclose(0.22 * k[1, :, 0] + 16, labels["LIN"][lines], atol=1e-3)
    np.testing.assert_allclose(
        0.44 * k[0], np.tile(np.arange(64) - 31.5, (len(lines), 1)), atol=0.01
    )
    assert np.abs(k[2]).max() < 0.1
    assert np.array_equal(labels["LIN"][lines], layout.encoding.step + 16)
    assert np.array_equal(labels["ECO"][lines], layout.trains.echo)
    assert np.array_equal(labels["SLC"][lines], layout.encoding.slice[layout.trains.shot])
    assert np.array_equal(labels["NOISE"], layout.trains.is_noise)
    assert ("TRID" in labels) == (vendor == "ge")
    raster_s = sequence.definitions["GradientRasterTime"]
    assert raster_s == (4e-6 if vendor == "ge" else 1e-5)


@pytest.mark.parametrize("slices", range(5, 13))
def test_neighbouring_slices_are_about_half_a_tr_apart(slices):
    apart = np.abs(np.diff(np.argsort(slice_order(slices))))
    assert np.minimum(apart, slices - apart).min() >= slices // 2 - 1


def test_the_command_prints_the_scan_time_and_its_caution_and_draws(gfmartini, tmp_path):
    printed = gfmartini(f"sequence -o t2.seq {TINY} --tr-ms 5000")
    assert round(load(tmp_path / "t2.seq").duration()[0]) == 85
    assert "Scan time   1:25" in printed
    assert "never run on a scanner" in printed
    assert "SAR and nerve stimulation" in printed
    assert "Warning" not in printed
    with Image.open(tmp_path / "t2.png") as picture:
        assert np.asarray(picture.convert("L")).std() > 10
    assert "exists" in gfmartini(f"sequence -o t2.seq {TINY}", 2)
    assert "--gap-mm 4 avoids" in gfmartini(f"sequence -o t2.seq {TINY} --gap-mm 1 --force")


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--echo-spacing-ms 5", "works with --echo-spacing-ms"),
        ("--slices 30", "works with --tr-ms"),
        ("--thickness-mm 0.3", "works with --thickness-mm"),
        ("--fat-saturation", "--field-strength-t"),
        ("--echoes 4 -R 12", "works with --acceleration"),
        ("--matrix 65", "works with --matrix 68"),
        ("--vendor philips", "--vendor: input should be 'siemens' or 'ge'"),
        ("--tr-ms nan", "--tr-ms"),
        ("--slices 128 --echoes 256 --matrix 512 -R 1", "--slices 1"),
        ("-o t2.txt", "ends in .seq"),
    ],
)
def test_what_cannot_be_played_is_refused_and_leaves_no_file(gfmartini, tmp_path, flags, words):
    assert words in gfmartini(f"sequence -o t2.seq {flags}", 2)
    assert not list(tmp_path.iterdir())


def test_the_overview_loads_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "service.cli.main", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "sequence" in done.stdout
    assert not re.findall(r"\| +(numpy|pydantic|pypulseq|twixtools|matplotlib)$", done.stderr, re.M)

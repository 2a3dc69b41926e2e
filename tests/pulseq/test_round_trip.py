"""From a sequence, through a Bloch simulation of its events, to a map."""

import numpy as np
import pytest

from api_schemas.sequence import SequenceSettings
from gfmartini import InputError, Options, Pulses, read_scan, reconstruct
from gfmartini.pulseq.writer import write_sequence
from tests.support.playing import T2_MS, as_raw_file, play, vial_t2_ms
from tests.support.sequences import FOV_M, other_sequence


def maps_of(sequence, reach_m=0.008, vendor="Acme", **vials):
    scan = sequence.with_suffix(".mrd")
    scan.write_bytes(as_raw_file(play(sequence, FOV_M, reach_m, **vials), vendor).stream())
    return reconstruct(read_scan(scan, sequence=sequence))


def ours(folder, **changes):
    settings = {"fov_mm": 192, "matrix": 48, "slices": 1, "echoes": 12, "acceleration": 6}
    write_sequence(SequenceSettings(**settings | changes), folder / "ours.seq")
    return folder / "ours.seq"


@pytest.mark.parametrize(("acceleration", "version"), [(1, "1.4.1"), (6, "1.5")])
def test_each_slice_reads_its_own_t2_at_its_own_place(tmp_path, acceleration, version):
    sequence = ours(tmp_path, slices=3, gap_mm=6, acceleration=acceleration, format=version)
    maps = maps_of(sequence, 0.016, t2_ms=lambda z: T2_MS[:, None] * 1.2 ** np.rint(z / 0.01))
    assert maps.warnings == []
    assert not maps.assumptions.pulses_are_default
    centres = [geometry.centre for geometry in maps.info.slices]
    np.testing.assert_allclose(centres, [(1, 2, -7), (1, 2, 3), (1, 2, 13)], atol=1e-3)
    assert (maps.info.grid.shape, maps.info.grid.pixel_mm) == ((48, 48), (4, 4))
    for factor, found in zip((1 / 1.2, 1, 1.2), maps.slices, strict=True):
        np.testing.assert_allclose(vial_t2_ms(found.t2_ms), factor * T2_MS, rtol=0.015)


@pytest.mark.parametrize(
    ("changes", "offset_hz"),
    [
        ({"refocusing_deg": 120, "first_refocusing_deg": (175, 140), "vendor": "ge"}, 0),
        ({"fat_saturation": True, "field_strength_t": 3, "format": "1.4.1"}, 0),
        ({"max_b1_ut": 8, "echo_spacing_ms": 18, "readout_oversampling": 1}, 0),
        ({"pattern": "interleaved", "bandwidth_hz": 1000}, 300),
    ],
)
def test_other_settings_read_true_too(tmp_path, changes, offset_hz):
    maps = maps_of(ours(tmp_path, acceleration=2, **changes), offset_hz=offset_hz)
    assert maps.warnings == []
    np.testing.assert_allclose(vial_t2_ms(maps.slices[0].t2_ms), T2_MS, rtol=0.012)


def test_a_centre_shot_measures_the_centre_at_every_echo(tmp_path):
    maps = maps_of(ours(tmp_path, centre_shot=True))
    assert maps.warnings == []
    assert maps.info.sampling[0, :, 24].all()
    assert maps.info.sampling.sum() == 9 * 12 - 2  # two echoes had it already
    np.testing.assert_allclose(vial_t2_ms(maps.slices[0].t2_ms), T2_MS, rtol=0.012)


def test_fat_saturation_removes_fat_and_leaves_water(tmp_path):
    def signal(offset_hz, **changes):
        sequence = ours(tmp_path, matrix=16, acceleration=1, echoes=3, **changes)
        return np.abs(play(sequence, FOV_M, 0.008, offset_hz=offset_hz)).max()

    saturating = {"fat_saturation": True, "field_strength_t": 3}
    assert signal(-440, **saturating) < 0.15 * signal(-440)
    assert signal(0, **saturating) > 0.98 * signal(0)


@pytest.mark.parametrize(
    "style",
    [
        {"extended": True, "phase_cycle": 1, "rf_dwell_s": 1e-5},
        {"sign": -1, "old_format": False, "angles_deg": (160, 110, *[95] * 6)},
        {"refocused_m": 0, "noise_after": 4},
        {"positions_m": (0.006,), "rows": np.arange(-11.5, 12)[:, None] * np.ones(8)},
    ],
)
def test_sequences_of_other_authors_read_true(tmp_path, style):
    maps = maps_of(other_sequence(tmp_path / "other.seq", **style), 0.014)
    assert maps.warnings == []
    np.testing.assert_allclose(vial_t2_ms(maps.slices[0].t2_ms), T2_MS, rtol=0.02)


def test_a_readout_along_y_turns_the_directions_with_the_image(tmp_path):
    maps = maps_of(other_sequence(tmp_path / "other.seq", axes="yx"))
    geometry = maps.info.slices[0]
    assert (geometry.read_dir, geometry.phase_dir) == ((0, 1, 0), (1, 0, 0))
    np.testing.assert_allclose(vial_t2_ms(maps.slices[0].t2_ms.T), T2_MS, rtol=0.02)


def test_options_adjust_or_replace_the_sequences_pulses_and_say_so(played):
    def read(**pulses):
        options = Options(pulses=Pulses(**pulses))
        maps = reconstruct(read_scan(played.scan, options, sequence=played.sequence), options)
        assert any("override the sequence's pulses" in warning for warning in maps.warnings)
        return maps.assumptions.pulses

    adjusted = read(refocusing_deg=160)
    assert (adjusted.shape, adjusted.refocusing_deg) == ("waveforms", 160)
    assert read(shape="ideal") == Pulses(shape="ideal")


def test_options_whose_pulses_are_null_keep_the_sequences(played):
    options = Options.model_validate_json(Options().model_dump_json())
    maps = reconstruct(read_scan(played.scan, options, sequence=played.sequence), options)
    assert maps.assumptions.pulses.shape == "waveforms"


def test_the_published_method_refuses_unequal_angles(played):
    options = Options(method="cg-descent", pulses=Pulses(first_refocusing_deg=(170,)))
    with pytest.raises(InputError, match="equal refocusing angles only"):
        reconstruct(read_scan(played.scan, options, sequence=played.sequence))

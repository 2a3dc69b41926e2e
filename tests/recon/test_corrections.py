"""Each flaw is undone and reported, a sound scan is left alone, and the rest is warned of."""

from dataclasses import replace
from functools import cache

import numpy as np
import pydicom
import pytest

from api_schemas.corrections import CorrectionOptions, SliceCorrections
from gfmartini import Options, Pulses, read_scan, reconstruct, write_maps
from gfmartini.recon.pipeline import assemble, prepare, solve
from gfmartini.recon.plan import plan
from gfmartini.simulation import Tissue, simulate
from tests.support.truth import first_slice, with_samples, worst_bias

HEAD = {"phantom": "head", "acceleration": 4, "size": 96, "echoes": 12, "coils": 6, "snr": 300}
OFF = CorrectionOptions(**dict.fromkeys(CorrectionOptions.model_fields, False))
PIXEL_MM = 250 / 96


def head(**changes):
    return simulate(**(HEAD | changes))


@cache
def sound(**changes):
    return first_slice(head(**changes))


def change_percent(simulation, maps, reference):
    """The median and the 95th percentile, in pure brain tissue."""
    brain = (simulation.labels[0] >= 1) & (simulation.labels[0] <= 4)
    return 100 * np.percentile(abs(maps.t2_ms[brain] / reference[brain] - 1), [50, 95])


@pytest.mark.parametrize(
    ("flaw", "size", "switch"),
    [
        ("odd-even", 15, "echo_phase"),
        ("first-echo", 25, "echo_phase"),
        ("phase-drift", 5, "echo_phase"),
        ("shot-phase", 10, "shot_phase"),
        ("spikes", 4, "spikes"),
        ("slip", 2, "motion"),
        ("drift", 3, "motion"),
        ("spoilt-shot", 1, "motion"),
    ],
)
def test_a_flaw_is_undone_unless_its_switch_is_off(flaw, size, switch):
    simulation = head(flaws={flaw: size})
    mended = first_slice(simulation)
    left = first_slice(simulation, corrections=CorrectionOptions(**{switch: False}))
    after, before = (change_percent(simulation, maps, sound().t2_ms) for maps in (mended, left))
    assert (after < (1.2, 5)).all()
    assert before[1] > 2 * after[1]
    assert not mended.warnings
    assert (mended.t2_ms > 0).sum() < 1.03 * (sound().t2_ms > 0).sum()


@pytest.mark.parametrize("protocol", [{}, {"acceleration": 1}, {"acceleration": 1, "grappa": 2}])
def test_the_figures_are_those_of_the_flaws(protocol):
    flaws = {"odd-even": 12, "slip": 1.5, "spikes": 2}
    found = first_slice(head(flaws=flaws, **protocol)).corrections
    np.testing.assert_allclose(np.diff(found.echo_phase_deg)[::2], -24, atol=1.5)
    np.testing.assert_allclose(np.diff(found.echo_shift_samples)[::2], -0.16, atol=0.02)
    shifts = np.array([found.shot_phase_shift_mm, found.shot_read_shift_mm]) / PIXEL_MM
    late = np.linspace(0, 1, shifts.shape[1]) > 0.7
    np.testing.assert_allclose(np.median(shifts[:, late], axis=1), (1.2, 0.9), atol=0.2)
    np.testing.assert_allclose(np.median(shifts[:, ~late], axis=1), 0, atol=0.1)
    assert found.spikes == 2


@pytest.mark.parametrize("seed", range(6))
def test_a_sound_scan_is_left_exactly_as_it_is(seed):
    rng = np.random.default_rng(seed)
    pattern, array = [("block", "helmet"), ("interleaved", "ring"), ("random", "ring")][seed % 3]
    simulation = head(
        phantom="head" if array == "helmet" else "gels",
        acceleration=int(rng.choice([1, 2, 5, 6])),
        pattern=pattern,
        coil_array=array,
        size=tuple(rng.integers(64, 100, 2).tolist()),
        coils=int(rng.choice([1, 4, 10])),
        snr=float(rng.choice([25, 100, np.inf])),
        readout_oversampling=int(rng.choice([1, 2])),
        seed=seed,
    )
    maps = first_slice(simulation)
    assert maps.corrections == SliceCorrections()
    np.testing.assert_array_equal(maps.t2_ms, first_slice(simulation, corrections=OFF).t2_ms)


@pytest.mark.parametrize(("phantom", "acceleration"), [("head", 14), ("head", 16), ("gels", 20)])
def test_the_centre_of_k_space_is_no_spike_where_its_row_recurs_late(phantom, acceleration):
    simulation = simulate(phantom, acceleration, seed=7)
    maps = first_slice(simulation, t1_map=simulation.t1_ms[0].clip(100))
    assert maps.corrections == SliceCorrections()
    assert not maps.warnings
    assert worst_bias(simulation, maps) < 0.02


def test_a_pattern_too_sparse_for_the_image_phase_is_warned_of_and_not_corrected():
    maps = first_slice(simulate("head", 16, pattern="interleaved", seed=7))
    assert maps.corrections == SliceCorrections()
    assert "too few echoes to find the image's phase" in maps.warnings[0]


def test_odd_and_even_echoes_in_narrow_blocks_do_not_shift_the_image():
    """There, a phase by echo and by shot together can pass for a shift of the whole image."""
    arguments = {"acceleration": 8, "echoes": 16, "coils": 10, "coil_array": "helmet"}
    found = first_slice(head(flaws={"odd-even": 15}, **arguments)).corrections
    np.testing.assert_allclose(np.diff(found.echo_phase_deg)[::2], -30, atol=3)
    assert not found.shot_phase_deg


def test_a_spike_that_hides_beside_the_centre_of_k_space_is_found():
    def spiked(lines):
        samples = lines.samples.copy()
        line = np.flatnonzero(lines.row == 49)[1]
        samples[line, :, 50] += 0.2 * abs(samples).max() * np.exp(2j * np.arange(6) ** 2)
        return samples

    simulation = with_samples(head(), spiked)
    maps = first_slice(simulation)
    assert maps.corrections.spikes == 1
    assert (change_percent(simulation, maps, sound().t2_ms) < (0.5, 2)).all()


def test_flaws_are_undone_with_an_oversampled_and_asymmetric_readout():
    def shortened(simulation):
        def load(index):
            lines = simulation.scan.load_slice(index)
            samples = lines.samples * (np.arange(192) >= 32)
            return replace(lines, samples=samples, read_range=(32, 192))

        return replace(simulation, scan=replace(simulation.scan, load_slice=load))

    flaws = {"odd-even": 15, "slip": 1.5, "spikes": 3}
    flawed, clean = (shortened(head(readout_oversampling=2, flaws=f)) for f in (flaws, {}))
    maps = first_slice(flawed)
    assert (change_percent(flawed, maps, first_slice(clean).t2_ms) < (1.5, 6)).all()
    assert not maps.warnings


@pytest.mark.parametrize(("array", "degrees"), [("ring", 60), ("helmet", 90)])
def test_fat_out_of_phase_keeps_its_t2_and_raises_no_alarm(array, degrees):
    def scalp_ms(fat_deg, **options):
        simulation = head(size=128, coils=8, coil_array=array, flaws={"fat": fat_deg})
        maps = first_slice(simulation, **options)
        scalp = np.roll(simulation.t2_ms[0] == 100, 2, axis=1)
        return np.median(maps.t2_ms[scalp]), np.median(maps.spin_density[scalp]), maps

    (*expected, _), (*found, maps) = scalp_ms(0), scalp_ms(degrees)
    np.testing.assert_allclose(found, expected, rtol=0.03)
    assert maps.corrections.tissue_phase_pixels > 500
    assert not maps.warnings
    assert scalp_ms(degrees, corrections=OFF)[2].warnings


@pytest.mark.parametrize("acceleration", [1, 4])
@pytest.mark.parametrize("flaw", ["rotation", "through-plane"])
def test_motion_that_no_shift_undoes_is_warned_of(flaw, acceleration):
    warnings = first_slice(head(acceleration=acceleration, flaws={flaw: 4})).warnings
    assert any("motion" in warning for warning in warnings)


def test_a_spoilt_shot_stays_and_is_warned_of_where_the_pattern_cannot_spare_it():
    maps = first_slice(head(acceleration=12, echoes=24, flaws={"spoilt-shot": 1}))
    assert not maps.corrections.dropped_shots
    assert any("motion" in warning for warning in maps.warnings)


@pytest.mark.parametrize("reference", ["every-echo", "first-echo", "separate"])
@pytest.mark.parametrize(("acceleration", "grappa"), [(1, 2), (1, 3), (3, 2), (2, 3)])
def test_grappa_alone_and_in_blocks_from_a_file(tmp_path, acceleration, grappa, reference):
    arguments = {"acceleration": acceleration, "grappa": grappa, "reference": reference}
    simulation = head(coils=10, coil_array="helmet", readout_oversampling=2, **arguments)
    maps = reconstruct(read_scan(simulation.write(tmp_path / "scan.h5")), simulation.options)
    white = simulation.labels[0] == 2
    assert np.median(maps.slices[0].t2_ms[white]) == pytest.approx(65, rel=0.015)
    assert np.percentile(abs(maps.slices[0].t2_ms[white] / 65 - 1), 90) < 0.09
    assert (maps.slices[0].t2_ms[:, :8] == 0).all()
    assert not maps.warnings


def test_a_wide_comb_without_central_rows_raises_no_alarm():
    assert not first_slice(head(acceleration=1, grappa=3, reference="separate", coils=10)).warnings


def test_poor_coil_maps_are_refined():
    """A random pattern has gaps near the centre, so the first maps are too blurred for a helmet."""
    arguments = {"pattern": "random", "coils": 10, "coil_array": "helmet", "seed": 4, "snr": 25}
    simulation = head(phantom="gels", acceleration=6, size=(82, 97), **arguments)
    refined = first_slice(simulation)
    first = first_slice(simulation, corrections=CorrectionOptions(coils=False))
    after, before = (change_percent(simulation, m, simulation.t2_ms[0]) for m in (refined, first))
    assert refined.corrections.coil_change_percent > 3
    assert (after < 0.7 * before).all()
    assert first.warnings
    assert not refined.warnings


def test_a_reference_scan_of_a_head_that_lay_elsewhere_is_warned_of():
    simulation = head(acceleration=3, grappa=2, reference="separate", coils=10, coil_array="helmet")

    def load(index):
        lines = simulation.scan.load_slice(index)
        ramp = np.exp(2j * np.pi * (np.arange(24) - 12) * 8 / 96)[:, None, None]
        moved = replace(lines.reference, samples=lines.reference.samples * ramp)
        return replace(lines, reference=moved)

    maps = first_slice(replace(simulation, scan=replace(simulation.scan, load_slice=load)))
    assert any("residual is far above" in warning for warning in maps.warnings)


def test_the_published_method_corrects_nothing():
    simulation = head(size=48, flaws={"odd-even": 15, "spikes": 2})
    assert first_slice(simulation, method="cg-descent").corrections == SliceCorrections()


def test_corrections_are_in_the_image_comment_and_are_no_warning(tmp_path):
    simulation = head(flaws={"odd-even": 10})
    write_maps(reconstruct(simulation.scan, simulation.options), tmp_path)
    comment = pydicom.dcmread(tmp_path / "dicom/t2/0001.dcm").ImageComments
    assert comment.startswith(
        ("Corrected echo phase, up to 20.", "Corrected echo phase, up to 19.")
    )
    assert "WARNING" not in comment


@pytest.mark.parametrize("acceleration", [1, 4, 6])
@pytest.mark.parametrize("ratio", [1.1, 1.7])
def test_a_wrong_default_is_named_with_the_setting_that_fits(acceleration, ratio):
    simulation = head(acceleration=acceleration, echoes=16, pulses=Pulses(width_ratio=ratio))
    default, white = first_slice(simulation, pulses=None), simulation.labels[0] == 2
    (warning,) = default.warnings
    setting, move = warning.split("width_ratio=")[1].split("%")[0].split(", which would move T2 by")
    assert float(setting) == pytest.approx(ratio, abs=0.11)
    assert np.median(default.t2_ms[white]) * (1 + float(move) / 100) == pytest.approx(65, rel=0.025)


@pytest.mark.parametrize(
    ("phantom", "echoes", "acceleration"), [("gels", 8, 6), ("gels", 10, 8), ("lesions", 25, 16)]
)
def test_right_pulses_are_not_blamed_where_few_echoes_see_the_centre(phantom, echoes, acceleration):
    assert not first_slice(simulate(phantom, acceleration, echoes=echoes, seed=7)).warnings


def test_tissue_of_two_components_reads_alike_at_any_acceleration():
    mixed = Tissue("white matter", 80, 900, 0.7, second_t2_ms=15, second_fraction=0.25)

    def white_ms(acceleration):
        simulation = head(acceleration=acceleration, echoes=16, tissues=[mixed])
        return np.median(reconstruct(simulation.scan).slices[0].t2_ms[simulation.labels[0] == 2])

    np.testing.assert_allclose([white_ms(r) for r in (2, 4, 6)], white_ms(1), rtol=0.03)


def test_a_column_that_fails_is_solved_again_or_else_reported():
    simulation = head(size=64)
    prepared = prepare(plan(simulation.scan, Options()).slice_input(0))
    results = [solve(prepared.context, column) for column in prepared.columns]
    middle = len(results) // 2
    column, expected = prepared.columns[middle], results[middle]
    again = solve(prepared.context, replace(column, start=column.start * np.float32(1e30)))
    tissue = (expected.t2_ms > 0) & (expected.t2_ms < 200)
    assert again.converged
    assert np.median(abs(again.t2_ms[tissue] / expected.t2_ms[tissue] - 1)) < 0.02
    assert not assemble(prepared.context, results).warnings
    results[middle] = replace(expected, converged=False)
    assert "failed in 1 column" in assemble(prepared.context, results).warnings[0]

"""Default reconstructions of scans from the Bloch simulator, which does not use our model."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gfmartini
from api_schemas.pulses import Pulses
from gfmartini.simulation import Tissue
from tests.support.truth import first_slice, medium_simulation, with_samples, worst_bias


@settings(derandomize=True, deadline=None, max_examples=25)
@given(
    rows=st.integers(56, 72),
    columns=st.integers(56, 72),
    echoes=st.integers(12, 32),
    echo_spacing_ms=st.floats(5, 15),
    coils=st.sampled_from([1, 2, 4, 16]),
    acceleration=st.integers(1, 4),
    pattern=st.sampled_from(["block", "interleaved", "random"]),
    exponent=st.integers(-8, 8),
    noise_scan=st.booleans(),
)
def test_t2_is_right_for_any_protocol(rows, columns, exponent, **protocol):
    simulation = medium_simulation(size=(rows, columns), scale=10.0**exponent, **protocol)
    maps = first_slice(simulation)
    assert worst_bias(simulation, maps) < 0.03
    assert not maps.warnings


def test_the_exponential_model_has_the_bias_that_the_generating_function_removes():
    simulation = medium_simulation(acceleration=2)
    assert worst_bias(simulation, first_slice(simulation)) < 0.01
    assert worst_bias(simulation, first_slice(simulation, model="exponential")) > 0.1
    perfect = medium_simulation(acceleration=2, pulses=Pulses(shape="ideal"))
    assert worst_bias(perfect, first_slice(perfect, model="exponential")) < 0.01


def test_an_exponential_map_does_not_claim_a_correction_for_pulses():
    maps = gfmartini.reconstruct(medium_simulation().scan, gfmartini.Options(model="exponential"))
    assert maps.assumptions.describe().startswith("exponential decay, uncorrected")


def test_long_t2_needs_no_mask():
    simulation = medium_simulation(echoes=25)
    maps, fluid = first_slice(simulation), simulation.labels[0] >= 0
    fluid &= simulation.t2_ms[0] == 800
    assert maps.t2_ms[fluid].mean() == pytest.approx(800, rel=0.04)
    assert maps.valid[fluid].all()


def test_spin_density_is_in_the_units_of_the_data_and_air_is_empty():
    plain, scaled = (first_slice(medium_simulation(scale=scale)) for scale in (1, 1e-7))
    simulation = medium_simulation()
    inside = simulation.labels[0] >= 0
    ratio = plain.spin_density[inside] / simulation.spin_density[0][inside]
    assert ratio.std() < 0.06 * ratio.mean()
    np.testing.assert_allclose(scaled.spin_density[inside], 1e-7 * plain.spin_density[inside], 0.02)
    assert plain.valid[inside].all()
    assert np.mean(plain.t2_ms[simulation.t2_ms[0] == 0] > 0) < 0.15
    assert not plain.t2_ms[:4, :4].any()


def test_b1_and_t1_maps_remove_their_errors(tmp_path):
    simulation = medium_simulation(
        phantom="gels", size=96, b1_range=(0.65, 0.9), pulses=Pulses(refocusing_deg=150)
    )
    np.save(tmp_path / "b1.npy", simulation.b1[0])
    np.save(tmp_path / "t1.npy", simulation.t1_ms[0])
    assert worst_bias(simulation, first_slice(simulation)) > 0.1
    mapped = first_slice(simulation, tmp_path / "b1.npy", str(tmp_path / "t1.npy"))
    assert worst_bias(simulation, mapped) < 0.02


def test_tissue_far_from_a_surface_coil_is_as_right_as_tissue_near_it():
    simulation = medium_simulation(phantom="gels", size=96, snr=np.inf)
    rng, gain = np.random.default_rng(0), np.exp(np.linspace(-2.2, 2.2, 96))

    def shaded(lines):
        samples = np.fft.fft(np.fft.ifft(lines.samples) * np.fft.ifftshift(gain))
        return samples + rng.normal(0, 0.004, (*samples.shape, 2)) @ [1, 1j]

    maps = first_slice(with_samples(simulation, shaded))
    assert worst_bias(simulation, maps) < 0.04
    assert maps.t2_ms[simulation.labels[0] >= 0].all()


def test_an_echo_off_the_centre_of_the_readout_changes_nothing():
    simulation = medium_simulation()
    shifted = with_samples(simulation, lambda lines: np.roll(lines.samples, 7, axis=2))
    assert worst_bias(simulation, first_slice(shifted)) < 0.015


@pytest.mark.parametrize(
    "kept", [slice(20, None), slice(12, 53)], ids=["partial", "low resolution"]
)
def test_rows_that_were_never_measured_leave_t2_right(kept):
    pattern = np.zeros((16, 64), bool)
    pattern[:, kept] = medium_simulation(acceleration=2).scan.info.sampling[0][:, kept]
    simulation = medium_simulation(pattern=pattern)
    assert worst_bias(simulation, first_slice(simulation)) < 0.015


@pytest.mark.parametrize(("start", "stop"), [(20, 64), (0, 48)])
def test_an_asymmetric_echo_keeps_its_resolution(start, stop):
    simulation = medium_simulation(phantom="gels")
    lines, measured = simulation.scan.load_slice(0), np.isin(np.arange(64), range(start, stop))
    cut = replace(lines, samples=lines.samples * measured, read_range=(start, stop))
    maps = first_slice(replace(simulation, scan=replace(simulation.scan, load_slice=lambda _: cut)))
    whole, up_to_the_edge = first_slice(simulation), simulation.t2_ms[0] > 0
    up_to_the_edge &= simulation.t2_ms[0] < 200
    assert np.mean(abs(maps.t2_ms[up_to_the_edge] / whole.t2_ms[up_to_the_edge] - 1)) < 0.04
    assert not maps.warnings


def test_whitening_spares_the_maps_from_one_noisy_coil():
    simulation, rng = medium_simulation(snr=200), np.random.default_rng(0)

    def noisy(lines):
        noise = rng.normal(size=(*lines.samples.shape, 2)) @ [1, 1j]
        return lines.samples + noise * np.array([0.03, 0, 0, 0])[:, None]

    spread = first_slice(with_samples(simulation, noisy), prior_weight=0).t2_ms
    clean = first_slice(simulation, prior_weight=0).t2_ms
    tissue = (simulation.labels[0] >= 0) & (simulation.t2_ms[0] == 80)
    assert np.median(abs(spread / np.maximum(clean, 1) - 1)[tissue]) < 0.03


def test_two_components_give_a_t2_between_them_at_any_acceleration():
    first = medium_simulation(phantom="head").tissues[0]
    mixed = Tissue(first.name, 70, 900, 0.7, second_t2_ms=20, second_fraction=0.12)
    means = []
    for acceleration in (1, 6):
        scan = medium_simulation(
            phantom="head", size=96, acceleration=acceleration, tissues=[mixed]
        )
        means.append(first_slice(scan).t2_ms[scan.labels[0] == 0].mean())
    assert 60 < means[0] < 70
    assert means[1] == pytest.approx(means[0], rel=0.04)


def test_the_prior_lowers_noise_and_keeps_a_small_lesion():
    simulation = medium_simulation(phantom="lesions", size=96, acceleration=6, echoes=25, snr=80)
    with_prior, without = (first_slice(simulation, prior_weight=w).t2_ms for w in (1, 0))
    labels = simulation.labels[0]
    assert with_prior[labels == 0].std() < 0.5 * without[labels == 0].std()
    for lesion in range(1, len(simulation.tissues)):
        kept = with_prior[labels == lesion].mean() / without[labels == lesion].mean()
        assert kept == pytest.approx(1, abs=0.07)


@pytest.mark.parametrize(("acceleration", "prior_weight"), [(1, 1), (4, 1), (2, 0)])
def test_the_predicted_deviation_matches_repeated_scans(acceleration, prior_weight):
    clean, rng = medium_simulation(acceleration=acceleration, snr=np.inf), np.random.default_rng(1)
    noisy = with_samples(
        clean,
        lambda lines: lines.samples + rng.normal(0, 0.02, (*lines.samples.shape, 2)) @ [1, 1j],
    )
    repeats = [first_slice(noisy, prior_weight=prior_weight) for _ in range(12)]
    spread = np.std([maps.t2_ms for maps in repeats], axis=0, ddof=1)
    for index in range(len(clean.tissues)):
        region = clean.labels[0] == index
        assert repeats[0].t2_sd_ms[region].mean() == pytest.approx(spread[region].mean(), rel=0.3)


def test_synthetic_images_decay_as_the_true_t2():
    simulation = medium_simulation()
    maps = first_slice(simulation, synthetic_te_ms=(0, 80))
    tissue = (simulation.labels[0] >= 0) & (simulation.t2_ms[0] == 80)
    np.testing.assert_array_equal(maps.synthetic[0], maps.spin_density)
    decay = maps.synthetic[1][tissue].mean() / maps.synthetic[0][tissue].mean()
    assert decay == pytest.approx(np.exp(-1), rel=0.02)


def test_the_public_api_reads_reconstructs_and_writes(tmp_path):
    simulation, seen = medium_simulation(slices=2), []
    scan = gfmartini.read_scan(str(simulation.write(tmp_path / "scan.h5")))
    maps = gfmartini.reconstruct(scan, on_progress=lambda *counts: seen.append(counts))
    gfmartini.write_maps(maps, str(tmp_path / "maps"))
    assert worst_bias(simulation, maps.slices[0]) < 0.015
    assert maps.assumptions.pulses_are_default
    assert seen == sorted(seen) and seen[-1] == (128, 128)
    assert len(list((tmp_path / "maps").rglob("*.dcm"))) == 8
    assert all(hasattr(gfmartini, name) for name in gfmartini.__all__)

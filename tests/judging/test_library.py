"""The residual, long T2 and decay curves, against the simulator's truth."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from gfmartini import InputError, Pulses, fit, reconstruct
from gfmartini import maps as maps_module
from gfmartini.simulation import simulate
from gfmartini.simulation.phantoms import Tissue
from tests.support.decays import SURROUND, TWO_COMPONENTS, distance, true_decay, true_train
from tests.support.scans import small_simulation

ECHOES = 12
WAYS = [(fit, 1), (reconstruct, 1), (reconstruct, 3)]
WATER = Tissue("circle 3", 20_000, 20_000)


@cache
def circles(acceleration, **changes):
    usual = {"size": 48, "echoes": ECHOES, "snr": 300, "noise_scan": True}
    return simulate("circles", acceleration, **(usual | changes))


@cache
def solved(way, acceleration, **changes):
    simulation = circles(acceleration, **changes)
    return simulation, way(simulation.scan, simulation.options)


def series(decay, name):
    return np.array([getattr(echo, name) for echo in decay.echoes])


def typical_residual(simulation, maps, label=SURROUND):
    return np.median(maps.residual[simulation.labels == label])


def square(train, snr):
    """[echo, 40, 40] magnitudes of one coil: a square amid noise."""
    signal = np.zeros((len(train), 40, 40))
    signal[:, 8:32, 8:32] = train[:, None, None]
    noise = np.random.default_rng(0).normal(size=(2, *signal.shape)) / snr
    return np.hypot(signal + noise[0], noise[1])


@pytest.mark.parametrize(("way", "acceleration"), [*WAYS, (reconstruct, 4)])
def test_the_model_and_the_data_follow_the_true_train(way, acceleration):
    simulation, maps = solved(way, acceleration)
    for label in range(3):
        decay = maps.decay(simulation.labels[0] == label)
        truth = true_decay(simulation, label)
        assert series(decay, "time_ms").tolist() == list(range(10, 130, 10))
        assert distance(series(decay, "model"), truth) < 0.025
        assert distance(series(decay, "data"), truth) < 0.025


@pytest.mark.parametrize(("way", "acceleration"), WAYS)
def test_two_components_show_in_the_data_and_the_residual_of_their_tissue(way, acceleration):
    simulation, maps = solved(way, acceleration, tissues=(TWO_COMPONENTS,))
    decay = maps.decay(simulation.labels[0] == SURROUND)
    truth, centre = true_decay(simulation, SURROUND), series(decay, "has_centre")
    assert distance(series(decay, "data")[centre], truth[centre]) < 0.02
    assert distance(series(decay, "model")[centre], truth[centre]) > 0.04
    clean = typical_residual(*solved(way, acceleration))
    assert typical_residual(simulation, maps) > 3 * clean
    assert typical_residual(simulation, maps, label=2) < 1.5 * clean


def test_wrong_pulses_show_although_the_early_echoes_were_levelled():
    pulses = Pulses(refocusing_deg=120)
    simulation = circles(3, pulses=pulses)
    maps = reconstruct(simulation.scan)
    decay = maps.decay(simulation.labels[0] == SURROUND)
    truth = true_decay(simulation, SURROUND)
    assert distance(series(decay, "data")[:2], truth[:2]) < 0.02
    assert distance(series(decay, "model")[:2], truth[:2]) > 0.05
    clean = typical_residual(*solved(reconstruct, 3))
    assert typical_residual(simulation, maps) > 3 * clean


def test_motion_that_cannot_be_undone_shows_in_the_residual():
    simulation = simulate("circles", 3, size=48, echoes=ECHOES, snr=300, flaws={"rotation": 10})
    moved, still = (
        np.percentile(maps.residual[simulation.labels >= 0], 90)
        for maps in (reconstruct(simulation.scan, simulation.options), solved(reconstruct, 3)[1])
    )
    assert moved > 2.5 * still


@pytest.mark.parametrize("way", [fit, reconstruct])
def test_noise_alone_leaves_its_own_share_of_the_signal(way):
    simulation, maps = solved(way, 1, snr=40, coils=1)
    truth = true_train(simulation.tissues[SURROUND], ECHOES)
    expected = 100 / 40 * np.sqrt(ECHOES - 2) / np.linalg.norm(truth)
    assert typical_residual(simulation, maps) == pytest.approx(expected, rel=0.15)
    assert not maps.residual[maps.t2_ms == 0].any()


def test_each_echo_says_what_was_measured():
    simulation = circles(4)
    maps = reconstruct(simulation.scan, {"model": "exponential"})
    first, *rest = maps.decay(simulation.labels[0] == SURROUND).echoes
    assert (first.data, first.coverage, first.fitted) == (None, 0, False)
    assert [echo.coverage for echo in rest] == [0.25] * (ECHOES - 1)
    assert [echo.has_centre for echo in rest] == simulation.scan.info.sampling[0, 1:, 24].tolist()


@pytest.mark.parametrize("way", [fit, reconstruct])
def test_a_pixels_model_has_its_own_b1_and_t1(way):
    simulation = circles(1, b1_range=(0.6, 1.0), tissues=(Tissue("surround", 80, 200),))
    maps = way(simulation.scan, b1_map=simulation.b1, t1_map=simulation.t1_ms)
    b1 = np.where(simulation.labels[0] == SURROUND, simulation.b1[0], 2)
    decay = maps.decay(b1 == b1.min())
    truth = true_train(simulation.tissues[SURROUND], ECHOES, b1=b1.min())
    assert decay.pixels == 1
    assert decay.t2_ms == pytest.approx(80, rel=0.04)
    model = series(decay, "model")
    assert distance(model / model[0], truth / truth[0]) < 0.015


def test_pixels_keep_their_place_when_the_phase_direction_is_oversampled():
    simulation = circles(3)
    info = simulation.scan.info
    cropped = replace(info, grid=replace(info.grid, shape=(30, 48)))
    maps = reconstruct(replace(simulation.scan, info=cropped), simulation.options)
    decay = maps.decay(simulation.labels[0, 9:39] == 1)
    assert distance(series(decay, "data"), true_decay(simulation, 1)) < 0.025


def test_the_plain_exponential_is_what_a_conventional_fit_reads():
    simulation, maps = solved(reconstruct, 3)
    decay = maps.decay(simulation.labels[0] == SURROUND)
    truth, times_ms = true_train(simulation.tissues[SURROUND], ECHOES), series(decay, "time_ms")
    slope, _ = np.polyfit(times_ms[1:], np.log(truth[1:]), 1, w=truth[1:])
    assert decay.exponential_t2_ms == pytest.approx(-1 / slope, rel=0.02)
    assert decay.exponential_t2_ms > 1.1 * decay.t2_ms
    ratios = series(decay, "exponential")[1:] / series(decay, "exponential")[:-1]
    np.testing.assert_allclose(ratios, np.exp(-10 / decay.exponential_t2_ms))


def test_the_model_of_magnitudes_ends_on_their_noise_floor():
    times_ms = np.array([8, 15, 30, 60, 100, 150, 200, 300.0])
    images = square(np.exp(-times_ms / 25), snr=30)
    maps = fit(images, {"model": "exponential"}, echo_times_ms=times_ms)
    decay = maps.decay(maps.valid[0])
    assert series(decay, "time_ms").tolist() == times_ms.tolist()
    np.testing.assert_allclose(series(decay, "data"), images[:, maps.valid[0]].mean(1), rtol=1e-3)
    assert series(decay, "model")[-1] == pytest.approx(np.sqrt(np.pi / 2) / 30, rel=0.1)


def test_a_clipped_echo_is_no_point():
    truth = true_train(Tissue("gel", 60, 1000), ECHOES)
    images = np.minimum(square(truth, snr=300), truth[1:3].mean())
    maps = fit(images, {"echo_spacing_ms": 10})
    decay = maps.decay(maps.valid[0])
    assert [echo.data is None for echo in decay.echoes] == [True] * 2 + [False] * (ECHOES - 2)
    assert distance(series(decay, "model"), truth) < 0.02


@pytest.mark.parametrize(("way", "acceleration"), WAYS)
def test_fluid_beyond_the_trains_reach_is_long_and_not_valid(way, acceleration):
    simulation, maps = solved(way, acceleration, tissues=(WATER,), snr=60)
    water = simulation.labels == 3
    assert maps.long_t2[water].mean() > 0.5
    assert (maps.long_t2 ^ maps.valid)[water].all()
    assert not maps.long_t2[(simulation.labels >= 0) & ~water].any()
    decay = maps.decay(maps.long_t2[0] & water[0])
    assert (decay.t2_ms, decay.valid_pixels, decay.long_pixels) == (None, 0, decay.pixels)
    assert distance(series(decay, "data"), true_decay(simulation, 3)) < 0.05


@pytest.mark.parametrize("way", [fit, reconstruct])
def test_short_t2_lost_in_noise_is_not_called_long(way):
    tissues = tuple(Tissue(f"circle {i}", 60, 1000, density=0.12 * i) for i in (1, 2, 3))
    _, maps = solved(way, 1, tissues=tissues, snr=12)
    assert ((maps.t2_ms > 0) & ~maps.valid).sum() > 20
    assert not maps.long_t2.any()


def test_a_mask_without_signal_has_no_curve_and_a_wrong_one_is_refused():
    _, maps = solved(reconstruct, 3)
    assert maps.decay(maps.t2_ms[0] == 0).echoes == []
    with pytest.raises(InputError, match=r"shape \(48, 48\)"):
        maps.decay(maps.valid)
    with pytest.raises(InputError, match="numbered from 0 to 0"):
        maps.decay(maps.valid[0], 1)


@pytest.mark.parametrize(("way", "acceleration"), [(fit, 1), (reconstruct, 2)])
def test_many_slices_keep_their_maps_but_only_so_many_echoes(way, acceleration, monkeypatch):
    monkeypatch.setattr(maps_module, "_MOST_ECHO_BYTES", 15_000)
    maps = way(small_simulation(acceleration=acceleration, slices=2).scan)
    assert maps.decay(maps.valid[0]).echoes
    assert maps.residual[1].any()
    with pytest.raises(InputError, match="echoes were not kept"):
        maps.decay(maps.valid[1], 1)

"""No silent wrong map: what is refused, what is warned of, and what is estimated."""

import numpy as np
import pytest

from api_schemas.pulses import Pulses
from gfmartini import InputError, Options, read_scan, reconstruct
from gfmartini.simulation import Tissue
from tests.support.scans import small_scan_file
from tests.support.truth import first_slice, medium_simulation, with_samples, worst_bias

ECHO, ROW = np.arange(16)[:, None], np.arange(64)
SHALLOW = {"size": 96, "b1_range": (0.7, 1.0), "pulses": Pulses(refocusing_deg=150)}


@pytest.mark.parametrize(
    ("pattern", "cause"),
    [
        (ECHO == ROW // 4, "cannot determine T2"),
        (np.minimum(abs(ROW - 32) // 2, 15) == ECHO, "cannot determine T2"),
        (np.where(abs(ROW - 32) < 6, ECHO == 0, ECHO % 4 == ROW % 4), "cannot determine T2"),
        (np.where(abs(ROW - 32) < 6, ECHO < 2, ECHO % 4 == ROW % 4), "cannot determine T2"),
        ((abs(ROW - 32) % 16 == ECHO) | (abs(ROW - 32) < 3), "cannot determine T2"),
        (ECHO == ROW % 16, "cannot determine T2"),
        ((ROW % 2 == 0) & (ECHO >= 0), "gaps at the centre"),
    ],
    ids=[
        "linear turbo",
        "centric turbo",
        "centre once",
        "centre at echoes 1 and 2",
        "five lines often",
        "interleaved turbo",
        "no reference",
    ],
)
def test_a_pattern_that_cannot_determine_t2_is_refused(pattern, cause):
    with pytest.raises(InputError, match=cause):
        first_slice(medium_simulation(pattern=pattern))


@pytest.mark.parametrize(
    ("outer", "coils", "cause"),
    [(abs(ROW - 32) % 16 == ECHO, 4, "one echo only"), (ROW % 3 == 2, 1, "expect ghosts")],
)
def test_thin_outer_sampling_is_warned_of(outer, coils, cause):
    simulation = medium_simulation(pattern=outer | (abs(ROW - 32) < 6) & (ECHO >= 0), coils=coils)
    assert cause in reconstruct(simulation.scan).warnings[0]


@pytest.mark.parametrize(
    ("protocol", "cause"),
    [
        ({"pattern": (ECHO > 6) | (abs(ROW - 32) > 8)}, "first measured late"),
        ({"echoes": 3, "acceleration": 1}, "only 3 echoes"),
    ],
)
def test_a_protocol_that_sees_little_of_the_decay_is_warned_of(protocol, cause):
    assert cause in reconstruct(medium_simulation(**protocol).scan).warnings[0]


def test_motion_is_warned_of():
    def moved(lines):
        # Within the trains, so that no shift or phase per shot can undo it.
        is_moved = (lines.row + lines.echo // 4) % 8 < 4
        return lines.samples * np.exp(2j * np.pi * lines.row / 64 * is_moved)[:, None, None]

    warnings = first_slice(with_samples(medium_simulation(), moved)).warnings
    assert any("residual is far above the noise" in warning for warning in warnings)


def test_echoes_in_the_wrong_order_are_warned_of():
    simulation = medium_simulation(acceleration=1)
    order = np.random.default_rng(0).permutation(16)

    def shuffled(lines):
        return lines.samples[np.lexsort((lines.row, order[lines.echo]))]

    assert any("residual" in w for w in first_slice(with_samples(simulation, shuffled)).warnings)


@pytest.mark.parametrize(
    ("assumed", "word"),
    [(Pulses(refocusing_deg=130), "stronger"), (Pulses(shape="ideal"), "weaker")],
)
def test_wrong_pulses_are_warned_of(assumed, word):
    assert f"first echo is {word}" in first_slice(medium_simulation(), pulses=assumed).warnings[0]


@pytest.mark.parametrize("snr", [15, np.inf])
@pytest.mark.parametrize("phantom", ["gels", "head"])
def test_a_sound_scan_has_no_warning(phantom, snr):
    assert not first_slice(medium_simulation(phantom=phantom, snr=snr, size=96)).warnings


def test_default_pulses_that_are_wrong_do_not_make_t2_drift_with_the_acceleration():
    def mean_t2(acceleration, pulses):
        scan = medium_simulation(
            acceleration=acceleration, echoes=25, echo_spacing_ms=5, pulses=Pulses(width_ratio=1.8)
        )
        return first_slice(scan, pulses=pulses).t2_ms[scan.labels[0] == 0].mean()

    levelled, stated = (abs(mean_t2(12, p) / mean_t2(1, p) - 1) for p in (None, Pulses()))
    assert levelled < 0.015 < stated


@pytest.mark.parametrize("noise", [0, 1])
def test_a_scan_without_signal_gives_empty_maps_and_says_so(noise):
    rng = np.random.default_rng(0)
    empty = with_samples(
        medium_simulation(), lambda lines: rng.normal(0, noise, (*lines.samples.shape, 2)) @ [1, 1j]
    )
    maps = first_slice(empty, estimate_b1=True)
    assert maps.valid.mean() < 0.01
    assert any("no signal" in w or "do not determine T2" in w for w in maps.warnings)


@pytest.mark.parametrize(("acceleration", "t2_ms"), [(1, 6), (8, 12)])
def test_t2_too_short_for_the_pattern_is_marked_invalid(acceleration, t2_ms):
    fleeting = Tissue(medium_simulation().tissues[1].name, t2_ms, 500, 1.0)
    simulation = medium_simulation(acceleration=acceleration, tissues=[fleeting])
    valid, labels = first_slice(simulation).valid, simulation.labels[0]
    assert valid[labels == 1].mean() < 0.1
    assert valid[labels == 0].mean() > 0.95


def test_estimating_b1_more_than_halves_the_error_of_assuming_it():
    simulation = medium_simulation(**SHALLOW)
    estimated = first_slice(simulation, estimate_b1=True)
    assert worst_bias(simulation, estimated) < 0.3 * worst_bias(simulation, first_slice(simulation))
    assert np.median(abs(estimated.b1 - simulation.b1[0])[simulation.labels[0] >= 0]) < 0.02


def test_b1_falls_back_to_nominal_where_the_echoes_do_not_respond_to_it():
    simulation = medium_simulation()
    maps = first_slice(simulation, estimate_b1=True)
    assert "nominal B1 was used" in maps.warnings[0]
    np.testing.assert_array_equal(maps.t2_ms, first_slice(simulation).t2_ms)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"estimate_b1": True, "b1_map": "b1.npy"}, "Both a B1 map"),
        ({"estimate_b1": True, "model": "exponential"}, "no B1 to estimate"),
    ],
)
def test_options_that_contradict_each_other_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        first_slice(medium_simulation(), **options)


def test_options_given_to_the_reader_are_neither_lost_nor_given_too_late(tmp_path):
    stated = Pulses(refocusing_deg=170)
    scan = read_scan(small_scan_file(tmp_path), Options(pulses=stated))
    assumptions = reconstruct(scan, Options(t1_ms=800)).assumptions
    assert (assumptions.pulses, assumptions.t1_ms) == (stated, 800)
    with pytest.raises(InputError, match=r"fourier_transform .* give it to read_scan"):
        reconstruct(scan, Options(fourier_transform="forward"))

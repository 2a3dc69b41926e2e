"""The generating function and its tables, against sums that share no code with them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from api_schemas.pulses import Pulses
from gfmartini.kernels.lookup import look_up
from gfmartini.physics.echo_table import EchoModel, TableSpan, curves
from gfmartini.physics.generating_function import echo_amplitudes
from gfmartini.physics.slice_profile import SliceProfile, slice_profile
from gfmartini.simulation.bloch import echo_train, slice_response

TIME = np.linspace(-1, 1, 81)
PULSES = {
    "sinc": Pulses(),
    "sharp sinc": Pulses(refocusing_deg=140, width_ratio=1.0, time_bandwidth=6),
    "gaussian": Pulses(shape="gaussian"),
    "ideal": Pulses(shape="ideal", refocusing_deg=150),
    "profile": Pulses(
        profile={"excitation_deg": [90, 85, 60, 25, 4], "refocusing_deg": [180, 170, 140, 80, 20]}
    ),
    "waveforms": Pulses(
        width_ratio=1.5,
        waveforms={
            "excitation": np.sinc(2 * TIME) * (0.54 + 0.46 * np.cos(np.pi * TIME)),
            "refocusing": np.exp(-4 * TIME**2),
            "excitation_time_bandwidth": 4,
            "refocusing_time_bandwidth": 2.1,
        },
    ),
}


def spin_sum(t2_ms, t1_ms, angle_rad, spacing_ms, echoes):
    """Evenly dephased spins, turned about x by hard pulses."""
    turn = np.exp(2j * np.pi * np.arange(2 * echoes + 1) / (2 * echoes + 1))
    transverse, z = np.ones_like(turn), np.zeros(len(turn))
    e2, e1 = np.exp(-spacing_ms / 2 / t2_ms), np.exp(-spacing_ms / 2 / t1_ms)
    train = []
    for _ in range(echoes):
        transverse, z = transverse * turn * e2, z * e1
        yz = (transverse.imag + 1j * z) * np.exp(1j * angle_rad)
        transverse, z = (transverse.real + 1j * yz.real) * turn * e2, yz.imag * e1
        train.append(transverse.real.mean())
    return np.array(train)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.floats(2, 6000), st.floats(50, 6000), st.floats(0, 260), st.floats(2, 30))
def test_the_series_equals_a_sum_over_spins(t2_ms, t1_ms, angle_deg, spacing_ms):
    profile = SliceProfile(np.ones(1), np.radians([angle_deg]))
    values, _ = echo_amplitudes(np.array([t2_ms]), t1_ms, profile, spacing_ms, 128)
    expected = spin_sum(t2_ms, t1_ms, np.radians(angle_deg), spacing_ms, 128)
    np.testing.assert_allclose(values[0], expected, atol=1e-6)


def test_derivatives_match_finite_differences():
    t2_ms, step = np.geomspace(4, 5000, 9), 1e-4

    def at(factor):
        return echo_amplitudes(t2_ms * factor, 900.0, slice_profile(Pulses()), 10.0, 32)

    expected = (at(np.exp(step))[0] - at(np.exp(-step))[0]) / (2 * step)
    np.testing.assert_allclose(at(1)[1], expected, atol=1e-6)


@pytest.mark.parametrize("b1", [0.7, 1.0, 1.2])
@pytest.mark.parametrize("name", PULSES)
def test_every_kind_of_pulse_matches_the_bloch_simulator(name, b1):
    values, _ = echo_amplitudes(np.array([80.0]), 900.0, slice_profile(PULSES[name], b1), 10.0, 16)
    expected = echo_train(slice_response(PULSES[name], np.array([b1])), 80, 900, 10, 16).ravel()
    np.testing.assert_allclose(values[0] / values[0, 1], expected / expected[1], atol=2e-3)


@settings(derandomize=True, deadline=None, max_examples=25)
@given(
    st.sampled_from(["sinc", "sharp sinc", "gaussian", "ideal", "waveforms"]),
    st.lists(st.floats(60, 200), min_size=1, max_size=4),
    st.floats(0.7, 1.2),
    st.floats(20, 400),
)
def test_a_train_of_unequal_angles_matches_the_bloch_simulator(name, first_deg, b1, t2_ms):
    pulses = PULSES[name].model_copy(update={"first_refocusing_deg": tuple(first_deg)})
    values, _ = EchoModel(pulses, 10.0, 13).trains(np.array([t2_ms]), b1, 900.0)
    expected = echo_train(slice_response(pulses, np.array([b1])), t2_ms, 900, 10, 13).ravel()
    np.testing.assert_allclose(values[0] / values.max(), expected / expected.max(), atol=3e-3)


@pytest.mark.parametrize("echoes", [1, 2, 7, 32])
def test_the_phase_graph_of_equal_angles_equals_the_closed_form(echoes):
    t2_ms, equal = np.geomspace(4, 5000, 9), Pulses(refocusing_deg=140)
    listed = Pulses(refocusing_deg=140, first_refocusing_deg=(140, 140))
    found, expected = (EchoModel(p, 10.0, echoes).trains(t2_ms, 0.9, 800) for p in (listed, equal))
    np.testing.assert_allclose(found, expected, atol=2e-6)


@pytest.mark.parametrize("shape", ["sinc", "ideal"])
def test_the_excitation_angle_matches_the_bloch_simulator(shape):
    pulses, b1 = Pulses(shape=shape, excitation_deg=55), np.array([0.8, 1.1])
    values = np.array(
        [EchoModel(pulses, 10.0, 8).trains(np.array([80.0]), b, 900)[0][0] for b in b1]
    )
    expected = echo_train(slice_response(pulses, b1), 80, 900, 10, 8)
    np.testing.assert_allclose(values / values.max(), expected / expected.max(), atol=2e-3)


def test_pulses_without_the_newer_keys_are_written_without_them():
    assert not {"first_refocusing_deg", "excitation_deg"} & Pulses().model_dump().keys()
    pulses = Pulses(refocusing_deg=150, first_refocusing_deg=(180, 165), excitation_deg=80)
    assert Pulses.model_validate_json(pulses.model_dump_json()) == pulses
    assert "180, 165 then 150 deg, excitation 80 deg" in pulses.describe()


def looked_up(model, t2_ms, b1, t1_ms, shift=0.0):
    table = curves(model, TableSpan.around(b1, t1_ms), b1, t1_ms)
    values, slopes = np.zeros((2, model.echoes, len(t2_ms)), np.float32)
    look_up(table, (model.theta(t2_ms) + shift).astype(np.float32), values, slopes)
    return values, slopes


def test_the_table_reproduces_the_series_between_its_nodes():
    rng, model = np.random.default_rng(0), EchoModel(Pulses(), 10.0, 25)
    t2_ms, b1, t1_ms = (
        np.geomspace(8, 4000, 20),
        rng.uniform(0.8, 1, 20),
        rng.uniform(600, 1500, 20),
    )
    values, slopes = looked_up(model, t2_ms, b1, t1_ms)
    exact = [model.trains(t2_ms[[i]], b1[i], t1_ms[i])[0][0] for i in range(20)]
    scaled = values * model.amplitude_per_density(t2_ms)
    np.testing.assert_allclose(scaled.T, exact, atol=1e-3)
    above, below = (looked_up(model, t2_ms, b1, t1_ms, shift)[0] for shift in (0.01, -0.01))
    np.testing.assert_allclose(slopes, (above - below) / 0.02, atol=2e-3)


@pytest.mark.parametrize(
    ("given_pulses", "cause"),
    [
        ({"shape": "ideal", "width_ratio": 2}, "width_ratio has no effect"),
        ({"shape": "profile"}, "needs the key profile"),
        ({"profile": {"excitation_deg": [1.57, 1], "refocusing_deg": [3.1, 2]}}, "degrees"),
        ({"profile": {"excitation_deg": [90, 9], "refocusing_deg": [180, 9, 1]}}, "same number"),
    ],
)
def test_pulses_that_would_be_misread_are_refused(given_pulses, cause):
    with pytest.raises(ValueError, match=cause):
        Pulses.model_validate(given_pulses)

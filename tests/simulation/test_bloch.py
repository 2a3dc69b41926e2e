import numpy as np
import pytest

from api_schemas.pulses import Pulses
from gfmartini.simulation.bloch import echo_train, slice_response


def train(b1=1.0, t2_ms=100, t1_ms=1000, echoes=25, **pulses):
    response = slice_response(Pulses(**pulses), np.array([b1]))
    return echo_train(response, t2_ms, t1_ms, 10, echoes)[0]


@pytest.mark.parametrize(
    ("t1_ms", "t2_ms", "angle", "expected"),
    [  # echoes 1 to 4 and 25, from `bart epg`
        (1000, 100, 180, (0.904837, 0.818731, 0.740818, 0.670320, 0.082085)),
        (1000, 100, 120, (0.678628, 0.796474, 0.636915, 0.606876, 0.093305)),
        (1000, 50, 90, (0.409365, 0.572872, 0.469028, 0.384349, 0.020755)),
        (3000, 800, 60, (0.246894, 0.430066, 0.516702, 0.524331, 0.396620)),
    ],
)
def test_ideal_pulses_match_a_phase_graph(t1_ms, t2_ms, angle, expected):
    found = train(t2_ms=t2_ms, t1_ms=t1_ms, shape="ideal", refocusing_deg=angle)
    np.testing.assert_allclose(found[[0, 1, 2, 3, 24]], expected, atol=1e-6)


def test_b1_scales_both_ideal_pulses():
    expected = np.sin(0.8 * np.pi / 2) * train(shape="ideal", refocusing_deg=144)
    np.testing.assert_allclose(train(0.8, shape="ideal"), expected)


def test_gaussian_first_echo_is_the_mean_refocused_fraction():
    angles = 0.9 * np.pi * np.exp(-(((np.arange(16) + 0.5) / 8) ** 2) / 2)
    expected = np.exp(-0.1) * np.mean(np.sin(angles / 2) ** 2)
    assert train(0.9, shape="gaussian")[0] == pytest.approx(expected)


def test_half_a_profile_equals_the_whole():
    half = {"excitation_deg": [90, 70, 20, 0], "refocusing_deg": [170, 150, 80, 10]}
    whole = {name: angles[:0:-1] + angles for name, angles in half.items()}
    np.testing.assert_allclose(train(0.9, profile=half), train(0.9, profile=whole))


def test_a_sinc_pulse_excites_a_slice_as_wide_as_its_bandwidth():
    response = slice_response(Pulses(time_bandwidth=8), np.array([0.01]))
    tipped = response.excitation[0, :, 0, 2] / np.sin(0.01 * np.pi / 2)
    assert tipped @ response.weight == pytest.approx(1, abs=0.01)


def test_wide_refocusing_approaches_pure_decay():
    found = train(width_ratio=6, time_bandwidth=8)
    np.testing.assert_allclose(found / found[0], np.exp(-0.1 * np.arange(25)), rtol=0.02)


def test_waveforms_of_a_sinc_equal_the_sinc():
    time = np.linspace(-0.5, 0.5, 201)[1::2]
    samples = (-37 * np.sinc(4 * time) * np.cos(np.pi * time) ** 2).tolist()
    waveforms = {"excitation": samples, "refocusing": samples}
    waveforms |= {"excitation_time_bandwidth": 4, "refocusing_time_bandwidth": 4}
    np.testing.assert_allclose(train(0.8, waveforms=waveforms), train(0.8, time_bandwidth=4), 1e-3)

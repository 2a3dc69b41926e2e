from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from api_schemas.options import Options
from api_schemas.pulses import Pulses
from gfmartini.published import solve_column
from gfmartini.published.column import ScaledCost, data_term
from gfmartini.published.unit_circle import SampledTrains
from gfmartini.recon.pipeline import reconstruct
from gfmartini.recon.plan import plan
from gfmartini.recon.prepare import prepare
from gfmartini.simulation import bloch
from tests.support.scans import small_simulation

GAUSSIAN = Pulses(shape="gaussian")


def sampled(t2_ms, t1_ms, angle_deg, samples, echoes=12):
    k1, k2 = np.exp(-10 / np.array([[t1_ms], [t2_ms]]))
    cosine = np.full((1, 1), np.cos(np.radians(angle_deg)))
    return SampledTrains(k1, cosine, np.ones((1, 1)), samples, echoes), k2


def bloch_train(t2_ms, t1_ms, angle_deg, echoes):
    response = bloch.slice_response(Pulses(shape="ideal", refocusing_deg=angle_deg), np.ones(1))
    return bloch.echo_train(response, t2_ms, t1_ms, 10, echoes)[0]


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.floats(5, 1000), st.floats(100, 5000), st.floats(30, 220), st.sampled_from([4095, 4096]))
def test_many_samples_give_the_bloch_train_and_its_derivative(t2_ms, t1_ms, angle_deg, samples):
    trains, k2 = sampled(t2_ms, t1_ms, angle_deg, samples)
    values, slopes = trains(k2)
    np.testing.assert_allclose(values[:, 0], bloch_train(t2_ms, t1_ms, angle_deg, 12), atol=1e-5)
    difference = (trains(k2 + 1e-6)[0] - trains(k2 - 1e-6)[0]) / 2e-6
    np.testing.assert_allclose(slopes, difference, rtol=1e-5, atol=1e-6)


def test_few_samples_fold_late_echoes_onto_early_ones():
    trains, k2 = sampled(200, 500, 140, samples=16, echoes=15)
    folded = bloch_train(200, 500, 140, 320).reshape(-1, 16).sum(axis=0)
    np.testing.assert_allclose(trains(k2)[0][:, 0], folded[:15], rtol=1e-4)


def prepared(simulation, **options):
    return prepare(plan(simulation.scan, Options(method="cg-descent", **options)).slice_input(0))


@pytest.fixture(scope="module")
def circles():
    return small_simulation(phantom="circles", size=48, echoes=12, pulses=GAUSSIAN, snr=1000)


@pytest.mark.parametrize("model", ["gf", "exponential"])
def test_the_gradient_agrees_with_finite_differences(circles, model):
    given_slice, rng = prepared(circles, model=model), np.random.default_rng(0)
    problem = given_slice.columns[20]
    shape = (2, problem.data.shape[1])
    x, guess = rng.uniform(0.6, 0.95, (2, *shape))
    scaling = rng.uniform(0.5, 2, shape)
    term = data_term(given_slice.context, problem, 1.0)
    cost, scaled = ScaledCost(term, guess, np.array([[0.5], [2]]), scaling), (x / scaling).ravel()
    gradient = cost(scaled)[1]
    steps = 1e-3 * np.eye(len(scaled))
    differences = [(cost(scaled + step)[0] - cost(scaled - step)[0]) / 2e-3 for step in steps]
    np.testing.assert_allclose(gradient, differences, rtol=2e-3, atol=2e-3)


def by_tissue(simulation, **options):
    """Median spin density, T2 and validity in each tissue, from every fourth column."""
    given_slice = prepared(simulation, **options)
    maps = np.full((3, *simulation.labels.shape[1:]), np.nan)
    for problem in given_slice.columns[::4]:
        rows = slice(problem.first_row, problem.first_row + problem.data.shape[1])
        maps[:, rows, problem.column] = solve_column(given_slice.context, problem)
    maps[0] *= given_slice.context.data_scale
    regions = [simulation.labels[0] == index for index in range(len(simulation.tissues))]
    return np.array([np.nanmedian(maps[:, region], axis=1) for region in regions]).T


def test_recovers_t2_and_marks_what_the_samples_cannot_represent(circles):
    density, t2_ms, valid = by_tissue(circles)
    np.testing.assert_allclose(t2_ms[:3], [80, 50, 100], rtol=0.02)
    default = reconstruct(circles.scan, circles.options).slices[0].spin_density
    assert density[1] == pytest.approx(np.median(default[circles.labels[0] == 1]), rel=0.03)
    assert valid.tolist() == [1, 1, 1, 0]


def test_more_samples_represent_longer_t2(circles):
    _, t2_ms, valid = by_tissue(circles, cg_descent={"frequency_samples": 600})
    np.testing.assert_allclose(t2_ms, [80, 50, 100, 800], rtol=0.1)
    assert valid.all()


def test_the_mask_freezes_invalid_pixels_after_the_first_block(circles, monkeypatch):
    masked, free = (by_tissue(circles, cg_descent={"validity_mask": on})[1] for on in (True, False))
    monkeypatch.setattr("gfmartini.published.column._BLOCKS", 1)
    first_block = by_tissue(circles)[1]
    assert masked[3] == pytest.approx(first_block[3], rel=1e-4)
    assert free[3] != pytest.approx(first_block[3], rel=1e-2)


@pytest.mark.parametrize(
    ("pulses", "options"),
    [
        (Pulses(refocusing_deg=150), {"pulses": Pulses(refocusing_deg=150)}),
        (Pulses(shape="ideal"), {"model": "exponential"}),
    ],
)
def test_other_pulses_and_the_exponential_model(pulses, options):
    simulation = small_simulation(phantom="circles", size=48, echoes=12, pulses=pulses, scale=1e-7)
    np.testing.assert_allclose(by_tissue(simulation, **options)[1, :3], [80, 50, 100], rtol=0.03)


@pytest.mark.parametrize(
    ("field", "beyond", "limit", "within"),
    [("b1", 0.2, 0.5, 0.6), ("t1_ms", 20, 100, 150), ("t1_ms", 9000, 5000, 3000)],
)
def test_maps_are_limited(circles, field, beyond, limit, within):
    given_slice = prepared(circles)
    problem = given_slice.columns[20]

    def t2_ms(value):
        changed = replace(problem, **{field: np.full_like(problem.b1, value)})
        return solve_column(given_slice.context, changed)[1].tolist()

    assert t2_ms(beyond) == t2_ms(limit) != t2_ms(within)


@pytest.mark.parametrize("noise", [0, 1])
def test_a_column_without_signal_gives_finite_values(circles, noise):
    given_slice = prepared(circles)
    problem = given_slice.columns[20]
    data = noise * np.random.default_rng(0).normal(size=problem.data.shape).astype(np.float32)
    empty = replace(problem, data=data, energy=4 * float((data**2).sum()))
    density, t2_ms, _ = solve_column(given_slice.context, empty)
    assert np.isfinite([density, t2_ms]).all()
    assert (t2_ms > 0).all()

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

from gfmartini.published.cg_descent import minimise
from gfmartini.published.line_search import LineSearch, Point


def rosenbrock(x):
    return optimize.rosen(x), optimize.rosen_der(x)


def beale(x):
    powers = np.arange(1, 4)
    terms = np.array([1.5, 2.25, 2.625]) - x[0] * (1 - x[1] ** powers)
    jacobian = np.stack([x[1] ** powers - 1, x[0] * powers * x[1] ** (powers - 1)])
    return terms @ terms, 2 * jacobian @ terms


def exponential_sum(x):
    roots = np.sqrt(np.arange(1, len(x) + 1))
    return (np.exp(x) - roots * x).sum(), np.exp(x) - roots


def barrier(x):
    """Not a number outside the unit box, close to whose wall the minimum lies."""
    return (-np.log(1 - x**2) - 30 * x).sum(), 2 * x / (1 - x**2) - 30


@pytest.mark.parametrize(
    ("cost", "start"),
    [
        (rosenbrock, [-1.2, 1.0]),
        (rosenbrock, [0.0] * 10),
        (beale, [1.0, 1.0]),
        (exponential_sum, [1.0] * 100),
    ],
)
def test_reaches_the_minimum_that_scipy_finds(cost, start):
    expected = optimize.minimize(cost, start, jac=True, method="BFGS", tol=1e-10).x
    np.testing.assert_allclose(minimise(cost, np.array(start), 500), expected, atol=1e-6)


def test_backs_away_from_values_that_are_not_numbers():
    found = minimise(barrier, np.array([-0.5, 0.2]), 100)
    np.testing.assert_allclose(found, (math.sqrt(901) - 1) / 30, atol=1e-8)


def test_goes_on_where_rounding_hides_the_decrease():
    """Comparing values alone stalls near a gradient of 1e-8; the approximate conditions do not."""
    found = minimise(exponential_sum, np.ones(100), 200)
    assert np.abs(exponential_sum(found)[1]).max() < 1e-12


def test_solves_a_quadratic_in_about_as_many_steps_as_it_has_unknowns():
    curvatures = np.geomspace(1, 1000, 6)
    found = minimise(lambda x: (curvatures @ x**2 / 2, curvatures * x), np.ones(6), 9)
    assert np.abs(found).max() < 1e-6


def test_stays_at_a_minimum():
    assert minimise(rosenbrock, np.ones(3), 20).tolist() == [1, 1, 1]


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.floats(-6, 4), st.floats(0.1, 50), st.floats(0, 0.9), st.floats(0.5, 20))
def test_a_step_meets_the_wolfe_conditions(log_first_step, bottom, ripple, frequency):
    def evaluate(step):
        value = (step - bottom) ** 2 / (2 * bottom) + ripple * np.sin(frequency * step) / frequency
        slope = step / bottom - 1 + ripple * np.cos(frequency * step)
        return Point(step, value, slope, np.array([slope]))

    origin = evaluate(0.0)
    found = LineSearch(evaluate, origin, origin.value, approximate=False).run(10**log_first_step)
    assert found.value <= origin.value + 0.1 * found.step * origin.slope
    assert found.slope >= 0.9 * origin.slope

"""CG-DESCENT, the conjugate gradient method of Hager and Zhang (ACM TOMS 32, 2006)."""

from collections.abc import Callable
from functools import partial

import numpy as np

from gfmartini.arrays import Floats
from gfmartini.published.line_search import LineSearch, Point

Cost = Callable[[Floats], tuple[float, Floats]]  # the value and its gradient

_TRUNCATION = 0.01  # eta
_ROUNDING = 1e-6  # epsilon
_STAGNATION = 1e-3  # omega
_MEMORY = 0.7  # Delta
_FIRST_STEP, _PROBE, _STEP_GROWTH = 0.01, 0.1, 2.0  # psi 0, 1 and 2


def minimise(cost: Cost, start: Floats, iterations: int) -> Floats:
    """The vector reached after these iterations, or earlier where no step lowers the cost."""
    x = start
    value, gradient = cost(x)
    direction, step = -gradient, 0.0
    typical_value = weight = 0.0
    approximate = False
    for _ in range(iterations):
        origin = Point(0.0, value, float(gradient @ direction), gradient)
        if not origin.slope < 0:
            break
        weight = 1 + _MEMORY * weight
        typical_value += (abs(value) - typical_value) / weight
        evaluate = partial(_point_on_line, cost, x, direction)
        search = LineSearch(evaluate, origin, value + _ROUNDING * typical_value, approximate)
        found = search.run(_trial_step(search, step or _first_step(x, origin)))
        if found is None:
            break
        approximate |= abs(found.value - value) <= _STAGNATION * typical_value
        x = x + found.step * direction
        direction = _next_direction(direction, gradient, found.gradient)
        step, value, _, gradient = found
    return x


def _point_on_line(cost: Cost, x: Floats, direction: Floats, step: float) -> Point:
    with np.errstate(over="ignore", invalid="ignore"):  # a trial step may be far too long
        value, gradient = cost(x + step * direction)
        return Point(step, float(value), float(gradient @ direction), gradient)


def _first_step(x: Floats, origin: Point) -> float:
    if x.any():
        return _FIRST_STEP * float(np.abs(x).max() / np.abs(origin.gradient).max())
    return _FIRST_STEP * abs(origin.value) / -origin.slope or 1.0


def _trial_step(search: LineSearch, last_step: float) -> float:
    """The minimum of a parabola through a nearby point, if it has one."""
    origin, probe = search.origin, search.evaluate(_PROBE * last_step)
    bend = probe.value - origin.value - origin.slope * probe.step
    if probe.value <= origin.value and bend > 0:
        return -origin.slope * probe.step**2 / (2 * bend)
    return _STEP_GROWTH * last_step


def _next_direction(direction: Floats, old_gradient: Floats, gradient: Floats) -> Floats:
    change = gradient - old_gradient
    curvature = direction @ change  # positive, by the Wolfe conditions
    beta = (change - 2 * direction * (change @ change) / curvature) @ gradient / curvature
    floor = -1 / (np.linalg.norm(direction) * min(_TRUNCATION, float(np.linalg.norm(old_gradient))))
    return float(max(beta, floor)) * direction - gradient

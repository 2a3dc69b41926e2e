"""Damped Gauss-Newton for the amplitude and theta of every pixel of one column.

The gradient is always exact. The Hessian may be tapered to a band, which changes the way to the
solution but not the solution.
"""

from typing import NamedTuple

import numpy as np

from gfmartini.arrays import Floats
from gfmartini.kernels.cholesky import factorise, solve
from gfmartini.kernels.jit import inner_kernel, lean_kernel
from gfmartini.kernels.lookup import Curves, look_up, theta_range
from gfmartini.kernels.normal_equations import Encoding, fill_hessian, fill_residual, taper
from gfmartini.kernels.prior import Prior, add_prior, add_prior_hessian
from gfmartini.kernels.simd import LANES, empty_array, zero_array

_HELD = 1e6  # the damping of a theta that presses against its bound
_MOST_STEPS = 60
_FIRST_DAMPING = 0.003
LONGEST_THETA_STEP = 0.7


class Column(NamedTuple):
    """Arrays are padded to whole vectors."""

    encoding: Encoding
    data: Floats  # [echo, y], back-projected
    curves: Curves
    prior: Prior
    band: int  # of the Hessian, in vectors of pixels beside the diagonal one


class State(NamedTuple):
    """The model at one estimate."""

    x: Floats  # [amplitude or theta, y]
    by_amplitude: Floats  # [echo, y], derivatives of the echo images
    by_theta: Floats
    images: Floats
    residual: Floats


def evaluate(column: Column, x: Floats) -> State:
    model = zero_array(4, *column.data.shape)
    look_up(column.curves, x[1], model[0], model[1])
    model[1], model[2] = model[1] * x[0], model[0] * x[0]
    fill_residual(column.encoding, model[2], column.data, model[3])
    return State(x, *model)


def minimise(column: Column, start: Floats, tolerance: float) -> tuple[State, bool]:
    """Descend until a step promises less than `tolerance`; also whether that came."""
    width, (low, high) = start.shape[1], theta_range(column.curves)
    points, models = zero_array(2, 2, 2, width), zero_array(2, 4, *column.data.shape)
    points[1, 0] = start
    best, converged = _descend(
        *column,
        taper(width, column.band),
        (low, high, tolerance),
        points,
        models,
        np.empty((2, width, 3)),
        np.empty(width),
        empty_array(2 * width, 2 * width),
        empty_array(2, 2 * width),
    )
    return State(points[best, 0], *models[best]), converged


@lean_kernel
def _descend(
    encoding: Encoding,
    data: Floats,
    curves: Curves,
    prior: Prior,
    band: int,
    weights: Floats,
    limits: tuple[float, float, float],
    points: Floats,
    models: Floats,
    curvatures: Floats,
    brakes: Floats,
    factor: Floats,
    step: Floats,
) -> tuple[int, bool]:
    """The arrays from `points` on are work space. The first three hold two estimates each.

    Those are the best one, whose index is returned, and the one on trial. `points` has x and the
    gradient, and `models` the arrays of a `State`. Near the solution the Hessian changes little,
    so its factor serves for as long as it works.
    """
    (low, high, tolerance), best, steps = limits, band * 0, 0
    damping, renew, penalty, promised, last_promised = _FIRST_DAMPING, True, 0.0, np.inf, np.inf
    while steps < _MOST_STEPS:
        trial = 1 - best
        x, gradient, model = points[trial, 0], points[trial, 1], models[trial]
        look_up(curves, x[1], model[0], model[1])
        _scale_by_amplitude(x, model)
        fill_residual(encoding, model[2], data, model[3])
        gained = _data_gradient_and_gain(model, models[best], gradient) + penalty
        trial_penalty = add_prior(prior, x, bool(0), gradient, curvatures[trial])
        gained -= trial_penalty
        if steps == 0 or gained > 0:
            best, penalty = trial, trial_penalty
        if promised < tolerance:
            return best, True
        if steps:
            if renew and gained > 0:
                damping *= 0.2 if gained > 0.4 * promised else 1.5
            elif renew:
                damping = max(8 * damping, _FIRST_DAMPING)
            progressing = gained > 0.6 * promised and (renew or promised < 0.5 * last_promised)
            renew, last_promised = not progressing, promised
        steps += 1
        while renew:
            fill_damping(points[best], low, high, damping, brakes)
            fill_hessian(encoding, models[best, 0], models[best, 1], weights, band, factor)
            add_prior_hessian(prior.anchors, curvatures[best], brakes, factor)
            if factorise(factor, band):
                break
            damping, steps = max(8 * damping, _FIRST_DAMPING), steps + 1
            if steps >= _MOST_STEPS:
                return best, False
        moved, pixels = points[1 - best, 0], len(prior.weight)
        promised = _step_from(points[best], factor, band, low, high, pixels, step, moved)
    return best, False


@inner_kernel
def _scale_by_amplitude(x: Floats, model: Floats) -> None:
    for echo in range(model.shape[1]):
        for y in range(model.shape[2]):
            model[1, echo, y] *= x[0, y]
            model[2, echo, y] = x[0, y] * model[0, echo, y]


@inner_kernel
def _data_gradient_and_gain(new: Floats, old: Floats, gradient: Floats) -> float:
    """The gain is from differences, as the cost is far larger than float32 resolves its changes."""
    gain, (echoes, width) = 0.0, new.shape[1:]
    for y in range(width):
        gradient[0, y] = gradient[1, y] = 0
    for echo in range(echoes):
        total = np.float32(0)
        for y in range(width):
            total += (new[2, echo, y] - old[2, echo, y]) * (new[3, echo, y] + old[3, echo, y])
        for y in range(width):
            gradient[0, y] += new[0, echo, y] * new[3, echo, y]
            gradient[1, y] += new[1, echo, y] * new[3, echo, y]
        gain -= 0.5 * float(total)
    return gain


@lean_kernel
def fill_damping(point: Floats, low: float, high: float, damping: float, result: Floats) -> None:
    """[y]: `damping` times the squared amplitude, or enough to hold a pixel at its bound."""
    for y in range(len(result)):
        amplitude, theta = point[0, 0, y], point[0, 1, y]
        room = theta - low if point[1, 1, y] > 0 else high - theta
        result[y] = damping * (amplitude * amplitude + 1e-3) if room > 1e-5 else _HELD


@inner_kernel
def _step_from(
    point: Floats,
    factor: Floats,
    band: int,
    low: float,
    high: float,
    pixels: int,
    step: Floats,
    moved: Floats,
) -> float:
    """Fill in the next estimate, and return the decrease that the quadratic model promises."""
    for y in range(point.shape[2]):
        a = y + (y & -LANES)
        step[0, a], step[0, a + LANES] = point[1, 0, y], point[1, 1, y]
    solve(factor, band, step)
    promised = 0.0
    for y in range(pixels):
        a = y + (y & -LANES)
        da, dt = step[0, a], step[0, a + LANES]
        theta = point[0, 1, y] - min(max(float(dt), -LONGEST_THETA_STEP), LONGEST_THETA_STEP)
        moved[0, y], moved[1, y] = point[0, 0, y] - da, min(max(theta, low), high)
        promised += 0.5 * (point[1, 0, y] * da + point[1, 1, y] * dt)
    return promised

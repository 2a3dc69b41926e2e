"""Damped Gauss-Newton for the amplitude and theta of every pixel of one column."""

from typing import NamedTuple

import numpy as np

from gfmartini.arrays import Floats, Ints
from gfmartini.kernels.cholesky import factorise, solve
from gfmartini.kernels.jit import kernel
from gfmartini.kernels.lookup import Curves, look_up, theta_range
from gfmartini.kernels.normal_equations import fill_hessian, residual
from gfmartini.kernels.prior import (
    Prior,
    add_prior_gradient,
    add_prior_hessian,
    prior_cost,
    step_curvatures,
)
from gfmartini.kernels.simd import empty_matrix, zero_matrix

_MOST_STEPS = 60
_FIRST_DAMPING = 0.003
_LONGEST_THETA_STEP = 0.7
_ROUNDING = 1e-5  # added to the diagonal, relatively, to keep float32 positive definite


class Column(NamedTuple):
    """Arrays are padded to whole vectors."""

    matrices: Floats  # see `pattern_matrices`
    pattern_of_echo: Ints
    data: Floats  # [echo, y], back-projected
    curves: Curves
    prior: Prior


class State(NamedTuple):
    """The model at one estimate."""

    x: Floats  # [amplitude or theta, y]
    by_amplitude: Floats  # [echo, y], derivatives of the echo images
    by_theta: Floats
    images: Floats
    residual: Floats
    penalty: float


@kernel
def evaluate(column: Column, x: Floats) -> State:
    echoes, width = column.data.shape
    values, slopes = zero_matrix(echoes, width), zero_matrix(echoes, width)
    look_up(column.curves, x[1], values, slopes)
    images = empty_matrix(echoes, width)
    for echo in range(echoes):
        for y in range(width):
            images[echo, y] = x[0, y] * values[echo, y]
            slopes[echo, y] *= x[0, y]
    misfit = residual(column.matrices, column.pattern_of_echo, images, column.data)
    penalty = prior_cost(column.prior, x)
    return State(x, values, slopes, images, misfit, penalty)


@kernel
def _cost_change(old: State, new: State) -> float:
    """From differences, since the cost itself is far larger than float32 resolves its changes."""
    change = new.penalty - old.penalty
    for echo in range(len(old.images)):
        total = np.float32(0)
        for y in range(old.images.shape[1]):
            moved = new.images[echo, y] - old.images[echo, y]
            total += moved * (new.residual[echo, y] + old.residual[echo, y])
        change += 0.5 * float(total)
    return change


@kernel
def cost_gradient(column: Column, state: State) -> Floats:
    echoes, width = column.data.shape
    gradient = zero_matrix(2, width)
    for echo in range(echoes):
        for y in range(width):
            gradient[0, y] += state.by_amplitude[echo, y] * state.residual[echo, y]
            gradient[1, y] += state.by_theta[echo, y] * state.residual[echo, y]
    add_prior_gradient(column.prior, state.x, gradient)
    return gradient


@kernel
def theta_damping(column: Column, x: Floats, gradient: Floats, damping: float) -> Floats:
    """[y]: `damping` times the squared amplitude, or enough to hold a pixel at its bound."""
    low, high = theta_range(column.curves)
    brakes = np.empty(x.shape[1])
    for y in range(x.shape[1]):
        room = x[1, y] - low if gradient[1, y] > 0 else high - x[1, y]
        brakes[y] = damping * (x[0, y] ** 2 + 1e-3) if room > 1e-5 else 1e6
    return brakes


@kernel
def factorised_hessian(
    column: Column, state: State, curvatures: Floats, damping: Floats, hessian: Floats
) -> bool:
    """Fill `hessian` with the Cholesky factor of data, prior and `damping` [y] on theta."""
    width = state.x.shape[1]
    matrices, patterns = column.matrices, column.pattern_of_echo
    fill_hessian(matrices, patterns, state.by_amplitude, state.by_theta, hessian)
    add_prior_hessian(column.prior, curvatures, hessian)
    for y in range(width):
        hessian[y, y] *= 1 + _ROUNDING
        hessian[width + y, width + y] = hessian[width + y, width + y] * (1 + _ROUNDING) + damping[y]
    return factorise(hessian)


@kernel
def _step_from(column: Column, x: Floats, gradient: Floats, factor: Floats) -> tuple[Floats, float]:
    """The next estimate, and the decrease that the quadratic model promises for it."""
    (low, high), width = theta_range(column.curves), x.shape[1]
    step = solve(factor, gradient.reshape(2 * width))
    moved, promised = zero_matrix(2, width), 0.0
    for y in range(len(column.curves.b1_index)):
        theta_step = min(max(step[width + y], -_LONGEST_THETA_STEP), _LONGEST_THETA_STEP)
        moved[0, y], moved[1, y] = x[0, y] - step[y], min(max(x[1, y] - theta_step, low), high)
        promised += 0.5 * (gradient[0, y] * step[y] + gradient[1, y] * step[width + y])
    return moved, promised


@kernel
def minimise(column: Column, start: Floats, tolerance: float) -> tuple[State, bool]:
    """Descend until a step promises less than `tolerance`; also whether that came.

    Near the solution the Hessian changes little, so its factor serves for as long as it works.
    """
    width = start.shape[1]
    state, factor = evaluate(column, start), empty_matrix(2 * width, 2 * width)
    damping, renew, last_promised = _FIRST_DAMPING, True, np.inf
    for _ in range(_MOST_STEPS):
        gradient = cost_gradient(column, state)
        if renew:
            curvatures = step_curvatures(column.prior, state.x, False)
            brakes = theta_damping(column, state.x, gradient, damping)
            if not factorised_hessian(column, state, curvatures, brakes, factor):
                damping = max(8 * damping, _FIRST_DAMPING)
                continue
        moved, promised = _step_from(column, state.x, gradient, factor)
        trial = evaluate(column, moved)
        gained = -_cost_change(state, trial)
        if gained > 0:
            state = trial
        if promised < tolerance:
            return state, True
        if renew and gained > 0:
            damping *= 0.2 if gained > 0.4 * promised else 1.5
        elif renew:
            damping = max(8 * damping, _FIRST_DAMPING)
        progressing = gained > 0.6 * promised and (renew or promised < 0.5 * last_promised)
        renew, last_promised = not progressing, promised
    return state, False

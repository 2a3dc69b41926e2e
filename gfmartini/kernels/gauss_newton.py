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


class Column(NamedTuple):
    """Arrays are padded to whole vectors; the data have unit noise variance times `variance`."""

    matrices: Floats  # see `pattern_matrices`
    pattern_of_echo: Ints
    data: Floats  # [echo, y], back-projected
    curves: Curves
    prior: Prior


class State(NamedTuple):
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
    penalty = prior_cost(column.prior, x, len(column.curves.b1_index))
    return State(x, values, slopes, images, misfit, penalty)


@kernel
def cost_change(old: State, new: State) -> float:
    """From differences, since the cost itself is far larger than float32 resolves its changes."""
    change = new.penalty - old.penalty
    for echo in range(len(old.images)):
        total = np.float32(0)
        for y in range(old.images.shape[1]):
            moved = new.images[echo, y] - old.images[echo, y]
            total += moved * (new.residual[echo, y] + old.residual[echo, y])
        change += 0.5 * total
    return change


@kernel
def cost_gradient(column: Column, state: State) -> Floats:
    echoes, width = column.data.shape
    gradient = zero_matrix(2, width)
    for echo in range(echoes):
        for y in range(width):
            gradient[0, y] += state.by_amplitude[echo, y] * state.residual[echo, y]
            gradient[1, y] += state.by_theta[echo, y] * state.residual[echo, y]
    add_prior_gradient(column.prior, state.x, len(column.curves.b1_index), gradient)
    return gradient


@kernel
def _descend(
    column: Column, state: State, damping: float, exactness: float, hessian: Floats, reach: float
) -> tuple[Floats, float]:
    """The next estimate, and the decrease that the quadratic model promises for it."""
    x, pixels, width = state.x, len(column.curves.b1_index), state.x.shape[1]
    low, high = theta_range(column.curves)
    gradient = cost_gradient(column, state)
    fill_hessian(
        column.matrices, column.pattern_of_echo, state.by_amplitude, state.by_theta, hessian
    )
    add_prior_hessian(column.prior, step_curvatures(column.prior, x, pixels, exactness), hessian)
    for y in range(width):
        hessian[y, y] *= 1 + 1e-5
        hessian[width + y, width + y] *= 1 + 1e-5
        hessian[width + y, width + y] += damping
        if (x[1, y] <= low + 1e-5 and gradient[1, y] > 0) or (
            x[1, y] >= high - 1e-5 and gradient[1, y] < 0
        ):
            hessian[width + y, width + y] += 1e6
    if not factorise(hessian):
        return x, np.nan
    step = solve(hessian, gradient.reshape(2 * width))
    moved, promised = zero_matrix(2, width), 0.0
    for y in range(pixels):
        moved[0, y] = x[0, y] - step[y]
        moved[1, y] = min(max(x[1, y] - min(max(step[width + y], -reach), reach), low), high)
        promised += 0.5 * (gradient[0, y] * step[y] + gradient[1, y] * step[width + y])
    return moved, promised


@kernel
def minimise(
    column: Column,
    start: Floats,
    tolerance: float,
    most_steps: int,
    damping: float,
    exact: float,
    reach: float,
    shrink: float,
) -> tuple[State, int]:
    state = evaluate(column, start)
    width = start.shape[1]
    hessian = zero_matrix(2 * width, 2 * width)
    for step in range(most_steps):
        moved, promised = _descend(
            column, state, damping, exact if step > 2 else 0.0, hessian, reach
        )
        trial = evaluate(column, moved)
        change = cost_change(state, trial)
        if change < 0:
            state = trial
            damping *= shrink if -change > 0.4 * promised else 1.5
        else:
            damping = max(8 * damping, 20 * column.prior.theta_anchor)
        if promised < tolerance:
            return state, step + 1
    return state, most_steps

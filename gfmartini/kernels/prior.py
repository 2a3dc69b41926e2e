"""The edge-preserving prior on the steps between neighbouring pixels of a column.

With q = sqrt(step of theta ^ 2 + coupling x step of amplitude ^ 2 + corner ^ 2), a step costs
weight x edge x ln(1 + q / edge): quadratic below the corner, linear above it as in Huber's penalty,
and ever flatter beyond `edge`, so that a clear border is hardly pulled on.
"""

from typing import NamedTuple

import numpy as np

from gfmartini.arrays import Floats
from gfmartini.kernels.jit import kernel


class Prior(NamedTuple):
    weight: Floats  # [y], of the step from y to y + 1
    coupling: Floats  # [y]
    anchors: Floats  # [amplitude or theta, y]: a faint pull to `centre`, for pixels without signal
    centre: tuple[float, float]
    corner: float
    edge: float


@kernel
def _step(prior: Prior, x: Floats, y: int) -> tuple[float, float, float]:
    da, dt = np.float64(x[0, y + 1] - x[0, y]), np.float64(x[1, y + 1] - x[1, y])
    return da, dt, np.sqrt(dt * dt + prior.coupling[y] * da * da + prior.corner**2)


@kernel
def prior_cost(prior: Prior, x: Floats) -> float:
    """`x` is [amplitude or theta, y]."""
    cost, pixels = 0.0, len(prior.weight)
    for part, y in np.ndindex(2, pixels):
        cost += 0.5 * prior.anchors[part, y] * (x[part, y] - prior.centre[part]) ** 2
    for y in range(pixels - 1):
        cost += prior.weight[y] * prior.edge * np.log1p(_step(prior, x, y)[2] / prior.edge)
    return cost


@kernel
def add_prior_gradient(prior: Prior, x: Floats, gradient: Floats) -> None:
    pixels = len(prior.weight)
    for part, y in np.ndindex(2, pixels):
        gradient[part, y] += prior.anchors[part, y] * (x[part, y] - prior.centre[part])
    for y in range(pixels - 1):
        da, dt, q = _step(prior, x, y)
        stiffness = prior.weight[y] / (q * (1 + q / prior.edge))
        for part, pull in enumerate((stiffness * prior.coupling[y] * da, stiffness * dt)):
            gradient[part, y] -= pull
            gradient[part, y + 1] += pull


@kernel
def step_curvatures(prior: Prior, x: Floats, exact: bool) -> Floats:
    """[step, (amplitude, mixed, theta)]: second derivatives of each step's cost.

    If `exact` they are the true ones, but for the concave tail. Otherwise they are those of a
    parabola above the cost, which is safe to descend on.
    """
    curvatures = np.empty((len(prior.weight) - 1, 3))
    for y in range(len(curvatures)):
        da, dt, q = _step(prior, x, y)
        stiffness = prior.weight[y] / (q * (1 + q / prior.edge))
        relief = stiffness / (q * q) if exact else 0.0
        da *= prior.coupling[y]
        curvatures[y, 0] = stiffness * prior.coupling[y] - relief * da * da
        curvatures[y, 1] = -relief * da * dt
        curvatures[y, 2] = stiffness - relief * dt * dt
    return curvatures


@kernel
def add_prior_hessian(prior: Prior, curvatures: Floats, hessian: Floats) -> None:
    """Add to the upper triangle of a matrix over [all amplitudes, all thetas]."""
    width = len(hessian) // 2
    for part, y in np.ndindex(2, width):
        padding = y >= len(prior.weight)
        hessian[part * width + y, part * width + y] += 1.0 if padding else prior.anchors[part, y]
    for y in range(len(curvatures)):
        for block, (i, j) in enumerate(((y, y), (y, width + y), (width + y, width + y))):
            hessian[i, j] += curvatures[y, block]
            hessian[i + 1, j + 1] += curvatures[y, block]
            hessian[i, j + 1] -= curvatures[y, block]
        hessian[y + 1, width + y] -= curvatures[y, 1]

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
    weight: float
    corner: float
    edge: float
    coupling: float
    theta_anchor: float  # a faint pull towards `theta_centre`, for pixels without signal
    theta_centre: float
    amplitude_anchor: float  # likewise towards zero


@kernel
def _step(prior: Prior, x: Floats, y: int) -> tuple[float, float, float]:
    da, dt = np.float64(x[0, y + 1] - x[0, y]), np.float64(x[1, y + 1] - x[1, y])
    return da, dt, np.sqrt(dt * dt + prior.coupling * da * da + prior.corner**2)


@kernel
def prior_cost(prior: Prior, x: Floats, pixels: int) -> float:
    """`x` is [amplitude or theta, y]."""
    cost = 0.0
    for y in range(pixels):
        cost += 0.5 * prior.amplitude_anchor * x[0, y] ** 2
        cost += 0.5 * prior.theta_anchor * (x[1, y] - prior.theta_centre) ** 2
    for y in range(pixels - 1):
        cost += prior.weight * prior.edge * np.log1p(_step(prior, x, y)[2] / prior.edge)
    return cost


@kernel
def add_prior_gradient(prior: Prior, x: Floats, pixels: int, gradient: Floats) -> None:
    for y in range(pixels):
        gradient[0, y] += prior.amplitude_anchor * x[0, y]
        gradient[1, y] += prior.theta_anchor * (x[1, y] - prior.theta_centre)
    for y in range(pixels - 1):
        da, dt, q = _step(prior, x, y)
        stiffness = prior.weight / (q * (1 + q / prior.edge))
        for part, pull in enumerate((stiffness * prior.coupling * da, stiffness * dt)):
            gradient[part, y] -= pull
            gradient[part, y + 1] += pull


@kernel
def step_curvatures(prior: Prior, x: Floats, pixels: int, exact: bool) -> Floats:
    """[step, (amplitude, mixed, theta)]: second derivatives of each step's cost.

    If `exact` they are the true ones, but for the concave tail. Otherwise they are those of a
    parabola above the cost, which is safe to descend on.
    """
    curvatures = np.empty((pixels - 1, 3))
    for y in range(pixels - 1):
        da, dt, q = _step(prior, x, y)
        stiffness = prior.weight / (q * (1 + q / prior.edge))
        relief = stiffness / (q * q) if exact else 0.0
        da *= prior.coupling
        curvatures[y, 0] = stiffness * prior.coupling - relief * da * da
        curvatures[y, 1] = -relief * da * dt
        curvatures[y, 2] = stiffness - relief * dt * dt
    return curvatures


@kernel
def add_prior_hessian(prior: Prior, curvatures: Floats, hessian: Floats) -> None:
    """Add to the upper triangle of a matrix over [all amplitudes, all thetas]."""
    width = len(hessian) // 2
    for y in range(width):
        hessian[y, y] += prior.amplitude_anchor
        hessian[width + y, width + y] += prior.theta_anchor
    for y in range(len(curvatures)):
        for block, (i, j) in enumerate(((y, y), (y, width + y), (width + y, width + y))):
            hessian[i, j] += curvatures[y, block]
            hessian[i + 1, j + 1] += curvatures[y, block]
            hessian[i, j + 1] -= curvatures[y, block]
        hessian[y + 1, width + y] -= curvatures[y, 1]

"""How a solved column responds to noise, and to parameters that it shares with other columns."""

import numpy as np

from gfmartini.arrays import Floats
from gfmartini.kernels.cholesky import inverse_right_half
from gfmartini.kernels.gauss_newton import (
    Column,
    State,
    cost_gradient,
    factorised_hessian,
    theta_damping,
)
from gfmartini.kernels.jit import kernel
from gfmartini.kernels.prior import step_curvatures
from gfmartini.kernels.simd import zero_matrix


@kernel
def theta_variances(column: Column, state: State) -> Floats:
    """[spread or posterior, y], per unit of noise variance.

    With A the Hessian and P its part from the prior, repeated scans spread by A^-1 (A - P) A^-1.
    The posterior A^-1 also counts what the prior, not the data, decided.
    """
    pixels, width, prior = len(column.curves.b1_index), state.x.shape[1], column.prior
    curvatures = step_curvatures(prior, state.x, True)
    factor, variances = zero_matrix(2 * width, 2 * width), zero_matrix(2, width)
    if not factorised_hessian(column, state, curvatures, np.zeros(width), factor):
        variances.fill(np.inf)
        return variances
    inverse = inverse_right_half(factor)
    spread = variances[0]
    for y in range(pixels):
        variances[1, y] = inverse[width + y, y]
        spread[y] += variances[1, y]
        a, t, following = inverse[y], inverse[width + y], min(y + 1, pixels - 1)
        next_a, next_t, c = (
            inverse[following],
            inverse[width + following],
            curvatures[min(y, pixels - 2)],
        )
        aa, at, tt = np.float32(c[0]), np.float32(2 * c[1]), np.float32(c[2])
        anchors = np.float32(prior.anchors[0, y]), np.float32(prior.anchors[1, y])
        for j in range(np.uintp(pixels)):
            da, dt = next_a[j] - a[j], next_t[j] - t[j]
            spread[j] -= da * (aa * da + at * dt) + tt * dt * dt
            spread[j] -= anchors[0] * a[j] * a[j] + anchors[1] * t[j] * t[j]
    return variances


@kernel
def factor_at_solution(column: Column, state: State) -> Floats:
    """The upper triangle U with U'U = A; empty if A is not positive definite."""
    width = state.x.shape[1]
    curvatures = step_curvatures(column.prior, state.x, False)
    factor = zero_matrix(2 * width, 2 * width)
    damping = theta_damping(column, state.x, cost_gradient(column, state), 0.0)
    if not factorised_hessian(column, state, curvatures, damping, factor):
        return factor[:0]
    for i in range(2 * width):
        factor[i, i] = 1 / factor[i, i]
    return factor

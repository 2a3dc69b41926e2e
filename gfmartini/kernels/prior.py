"""The edge-preserving prior on the steps between neighbouring pixels of a column.

With q = sqrt(step of theta ^ 2 + coupling x step of amplitude ^ 2 + corner ^ 2), a step costs
weight x edge x ln(1 + q / edge): quadratic below the corner, linear above it as in Huber's penalty,
and ever flatter beyond `edge`, so that a clear border is hardly pulled on.
"""

import math
from typing import NamedTuple

from gfmartini.arrays import Floats
from gfmartini.kernels.jit import lean_kernel
from gfmartini.kernels.simd import LANES

_ROUNDING = 1e-5  # added to the diagonal, relatively, to keep float32 positive definite


class Prior(NamedTuple):
    weight: Floats  # [y], of the step from y to y + 1
    coupling: Floats  # [y]
    anchors: Floats  # [amplitude or theta, y]: a faint pull to `centre`, for pixels without signal
    centre: float  # of theta; that of the amplitude is zero
    corner: float
    edge: float


@lean_kernel
def add_prior(prior: Prior, x: Floats, exact: bool, gradient: Floats, curvatures: Floats) -> float:
    """The cost at `x` [amplitude or theta, y]. Adds to `gradient`, and fills `curvatures`.

    Those are [y, (amplitude, mixed, theta)], the second derivatives of each step's cost. If `exact`
    they are the true ones, but for the concave tail. Otherwise they are those of a parabola above
    the cost, which is safe to descend on.
    """
    cost, pixels = 0.0, len(prior.weight)
    for y in range(pixels):
        off_a, off_t, after = float(x[0, y]), x[1, y] - prior.centre, min(y + 1, pixels - 1)
        pull_a, pull_t = prior.anchors[0, y] * off_a, prior.anchors[1, y] * off_t
        da, dt = float(x[0, after] - x[0, y]), float(x[1, after] - x[1, y])
        coupled, weight = prior.coupling[y] * da, prior.weight[y] * (after - y)
        q = math.sqrt(dt * dt + coupled * da + prior.corner * prior.corner)
        cost += 0.5 * (pull_a * off_a + pull_t * off_t)
        cost += weight * prior.edge * math.log(1 + q / prior.edge)
        stiffness = weight / (q * (1 + q / prior.edge))
        gradient[0, y] += pull_a - stiffness * coupled
        gradient[1, y] += pull_t - stiffness * dt
        gradient[0, after] += stiffness * coupled
        gradient[1, after] += stiffness * dt
        relief = stiffness / (q * q) if exact else 0.0
        curvatures[y, 0] = stiffness * prior.coupling[y] - relief * coupled * coupled
        curvatures[y, 1] = -relief * coupled * dt
        curvatures[y, 2] = stiffness - relief * dt * dt
    return cost


@lean_kernel
def add_prior_hessian(
    anchors: Floats, curvatures: Floats, damping: Floats, hessian: Floats
) -> None:
    """Add to the upper triangle that `fill_hessian` left, with `damping` [y] on theta."""
    pixels = anchors.shape[1]
    for y in range(len(hessian) >> 1):
        a = y + (y & -LANES)
        t = a + LANES
        if y >= pixels:
            hessian[a, a] = hessian[t, t] = 1
            continue
        if y + 1 < pixels:
            next_a = y + 1 + ((y + 1) & -LANES)
            next_t = next_a + LANES
            aa, at, tt = curvatures[y, 0], curvatures[y, 1], curvatures[y, 2]
            hessian[a, a] += aa
            hessian[a, t] += at
            hessian[t, t] += tt
            hessian[next_a, next_a] += aa
            hessian[next_a, next_t] += at
            hessian[next_t, next_t] += tt
            hessian[a, next_a] -= aa
            hessian[a, next_t] -= at
            hessian[min(next_a, t), max(next_a, t)] -= at
            hessian[t, next_t] -= tt
        hessian[a, a] = (hessian[a, a] + anchors[0, y]) * (1 + _ROUNDING)
        hessian[t, t] = (hessian[t, t] + anchors[1, y]) * (1 + _ROUNDING) + damping[y]

"""How a solved column responds to noise, and to parameters that it shares with other columns."""

import numpy as np

from gfmartini.arrays import Floats
from gfmartini.kernels.cholesky import TILE, factorise, substitute
from gfmartini.kernels.gauss_newton import Column, State, fill_damping
from gfmartini.kernels.jit import lean_kernel
from gfmartini.kernels.lookup import theta_range
from gfmartini.kernels.normal_equations import fill_hessian, in_tiles, taper
from gfmartini.kernels.prior import add_prior, add_prior_hessian
from gfmartini.kernels.simd import LANES, empty_array, zero_array

_COMB = 32  # pixels, several times the distance over which the default prior spreads an error


def theta_variances(column: Column, state: State, are_local: bool) -> Floats:
    """[spread or posterior, pixel], per unit of noise variance. Infinite if A is singular.

    With A the Hessian and P its part from the prior, repeated scans spread by A^-1 (A - P) A^-1.
    The posterior A^-1 also counts what the prior, not the data, decided. If errors `are_local`,
    one solution of A serves a whole comb of pixels.
    """
    pixels, width = len(column.prior.weight), state.x.shape[1]
    curvatures = np.empty((width, 3))
    add_prior(column.prior, state.x, True, np.zeros((2, width), np.float32), curvatures)
    factor = _factor(column, state, curvatures, np.zeros(width), column.band)
    if factor is None:
        return np.full((2, pixels), np.inf, np.float32)
    spacing = _COMB if are_local else -(-width // TILE) * TILE
    # By their amplitude, or the large response of a pixel without signal would swamp the others.
    teeth, y = np.abs(state.x[0, :pixels]) + np.float32(1e-3), np.arange(pixels)
    responses = zero_array(2 * width, spacing)
    responses[y + (y & -LANES) + LANES, y % spacing] = teeth
    substitute(factor, column.band, responses, False)
    substitute(factor, column.band, responses, True)
    variances = np.empty((2, pixels), np.float32)
    reach = spacing // 2 if are_local else pixels
    _fill_variances(responses, teeth, column.prior.anchors, curvatures, reach, variances)
    return variances


@lean_kernel
def _fill_variances(
    responses: Floats,
    teeth: Floats,
    anchors: Floats,
    curvatures: Floats,
    reach: int,
    variances: Floats,
) -> None:
    pixels = len(teeth)
    for y in range(pixels):
        side, by_prior = np.uintp(y % responses.shape[1]), 0.0
        for j in range(max(y - reach, 0), min(y + reach, pixels)):
            after = min(j + 1, pixels - 1)
            here, there = np.uintp(j + (j & -LANES)), np.uintp(after + (after & -LANES))
            a, t = responses[here, side], responses[here + np.uintp(LANES), side]
            da, dt = responses[there, side] - a, responses[there + np.uintp(LANES), side] - t
            k = np.uintp(j)
            by_prior += da * (curvatures[k, 0] * da + 2 * curvatures[k, 1] * dt)
            by_prior += curvatures[k, 2] * dt * dt + anchors[0, k] * a * a + anchors[1, k] * t * t
        variances[1, y] = posterior = responses[y + (y & -LANES) + LANES, side] / teeth[y]
        variances[0, y] = posterior - by_prior / (teeth[y] * teeth[y])


def factor_at_solution(column: Column, state: State) -> Floats:
    """The whole Hessian's Cholesky factor, for `divided_by`; empty if it is singular."""
    width = state.x.shape[1]
    point, curvatures, damping = zero_array(2, 2, width), np.empty((width, 3)), np.empty(width)
    point[0], point[1, 1] = state.x, np.einsum("ey,ey->y", state.by_theta, state.residual)
    add_prior(column.prior, state.x, False, point[1], curvatures)
    fill_damping(point, *theta_range(column.curves), 0.0, damping)
    factor = _factor(column, state, curvatures, damping, _whole_band(width))
    return empty_array(0, 0) if factor is None else factor


def divided_by(factor: Floats, pulls: Floats) -> Floats:
    """[unknown, pull]: U'^-1 times `pulls` [pull, amplitude or theta, y]."""
    sides = zero_array(len(factor), -(-len(pulls) // TILE) * TILE)
    sides[:, : len(pulls)] = in_tiles(pulls).T
    substitute(factor, _whole_band(pulls.shape[2]), sides, False)
    return sides[:, : len(pulls)]


def _whole_band(width: int) -> int:
    return width // LANES


def _factor(
    column: Column, state: State, curvatures: Floats, damping: Floats, band: int
) -> Floats | None:
    width = state.x.shape[1]
    factor, weights = empty_array(2 * width, 2 * width), taper(width, band)
    fill_hessian(column.encoding, state.by_amplitude, state.by_theta, weights, band, factor)
    add_prior_hessian(column.prior.anchors, curvatures, damping, factor)
    return factor if factorise(factor, band) else None

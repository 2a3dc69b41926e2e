"""How a solved column responds to noise, and to parameters that it shares with other columns."""

import numpy as np

from gfmartini.arrays import Floats
from gfmartini.kernels.cholesky import TILE, factorise, substitute
from gfmartini.kernels.gauss_newton import LONGEST_THETA_STEP, Column, State, fill_damping
from gfmartini.kernels.jit import lean_kernel
from gfmartini.kernels.lookup import theta_range
from gfmartini.kernels.normal_equations import Encoding, fill_hessian, in_tiles, taper
from gfmartini.kernels.prior import add_prior, add_prior_hessian
from gfmartini.kernels.simd import (
    LANES,
    add_product,
    empty_array,
    load,
    multiply,
    splat,
    store,
    zero_array,
)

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


def theta_by_data_alone(column: Column, state: State) -> Floats:
    """[step or variance, y]: one Newton step of each pixel on its own, without the prior."""
    sums = np.zeros((5, state.x.shape[1]), np.float32)
    _fill_steps(column.encoding, state.by_amplitude, state.by_theta, state.residual, sums)
    return sums[:2]


@lean_kernel
def _fill_steps(
    given: Encoding, by_a: Floats, by_t: Floats, residual: Floats, sums: Floats
) -> None:
    for echo in range(len(by_a)):
        # Coils have unit length, so all of H's diagonal is the share of rows that were measured.
        share = given.matrices[given.pattern_of_echo[echo] * by_a.shape[1], 0]
        for y in range(0, by_a.shape[1], LANES):
            a, t, r = load(by_a, echo, y), load(by_t, echo, y), load(residual, echo, y)
            ha, ht = multiply(a, splat(share)), multiply(t, splat(share))
            store(sums, 0, y, add_product(load(sums, 0, y), a, r))
            store(sums, 1, y, add_product(load(sums, 1, y), t, r))
            store(sums, 2, y, add_product(load(sums, 2, y), ha, a))
            store(sums, 3, y, add_product(load(sums, 3, y), ha, t))
            store(sums, 4, y, add_product(load(sums, 4, y), ht, t))
    for y in range(by_a.shape[1]):
        overlap = sums[3, y] / (sums[2, y] + 1e-20)
        variance = 1 / (abs(sums[4, y] - overlap * sums[3, y]) + 1e-12)
        step = (overlap * sums[0, y] - sums[1, y]) * variance
        sums[0, y], sums[1, y] = min(max(step, -LONGEST_THETA_STEP), LONGEST_THETA_STEP), variance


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

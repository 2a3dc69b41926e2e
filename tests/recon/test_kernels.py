"""The hand-vectorised kernels against plain NumPy."""

from functools import cache

import numpy as np
import pytest

from api_schemas.options import Options
from gfmartini.kernels import cholesky
from gfmartini.kernels.cholesky import TILE
from gfmartini.kernels.gauss_newton import evaluate, minimise
from gfmartini.kernels.normal_equations import (
    encoding,
    fill_hessian,
    in_tiles,
    patterns,
    residual,
    taper,
)
from gfmartini.kernels.prior import Prior, add_prior, add_prior_hessian
from gfmartini.kernels.sensitivity import theta_variances
from gfmartini.kernels.simd import LANES, padded
from gfmartini.recon.column import gauss_newton, kernel_column, pad_rows
from gfmartini.recon.pipeline import prepare
from gfmartini.recon.plan import plan
from gfmartini.simulation import simulate


def unknowns_in_order(width):
    return in_tiles(np.arange(2 * width).reshape(2, width))


@pytest.mark.parametrize(("tiles", "band"), [(1, 0), (3, 2), (5, 1), (6, 2), (4, 9)])
def test_cholesky_solves_and_reads_nothing_beyond_the_band(tiles, band):
    rng, size = np.random.default_rng(tiles), tiles * TILE
    tile = np.arange(size) // TILE
    ahead = tile - tile[:, None]
    root = np.triu(rng.normal(size=(size, size))) * (ahead <= band) / size**0.5 + 2 * np.eye(size)
    matrix, sides = root.T @ root, rng.normal(size=(size, 2 * TILE)).astype(np.float32)
    expected = np.linalg.solve(matrix, sides)
    factor = np.where((ahead >= 0) & (ahead <= band), matrix, np.nan).astype(np.float32)
    assert cholesky.factorise(factor, band)
    vectors = sides[:, :2].T.copy()
    cholesky.solve(factor, band, vectors)
    np.testing.assert_allclose(vectors[0], expected[:, 0], atol=1e-4)
    for backwards in (False, True):
        cholesky.substitute(factor, band, sides, backwards)
    np.testing.assert_allclose(sides, expected, atol=1e-4)


@pytest.mark.parametrize("pivot", [-1, 0, np.nan])
def test_cholesky_reports_a_matrix_that_is_not_positive_definite(pivot):
    matrix = np.eye(TILE, dtype=np.float32)
    matrix[5, 5] = pivot
    assert not cholesky.factorise(matrix, 0)


@pytest.mark.parametrize("complete", [False, True])
@pytest.mark.parametrize(("rows", "pixels"), [(32, 32), (37, 21), (20, 3), (90, 83)])
def test_normal_equations_equal_those_of_the_explicit_encoding_matrix(rows, pixels, complete):
    rng, echoes, width = np.random.default_rng(rows), 3, padded(pixels)
    coils = rng.normal(size=(2, 2 * pixels)).astype(np.float32).view(np.complex64)
    weights = np.outer([1, 2], np.ones(rows)) if complete else rng.integers(0, 3, (2, rows))
    pattern_of_echo = np.array([0, 1, 0])
    fourier = np.fft.fft(np.eye(rows), norm="ortho")[:, rows - pixels :]
    encodings = [np.vstack([np.sqrt(w)[:, None] * fourier * c for c in coils]) for w in weights]
    normal = [(encodings[p].conj().T @ encodings[p]).real for p in pattern_of_echo]
    given = encoding(coils, patterns(np.fft.ifft(weights).astype(np.complex64), pattern_of_echo))
    assert (given.reach == 0) == complete
    images, data, slopes = rng.normal(size=(3, echoes, pixels))

    found = residual(given, pad_rows(images), pad_rows(data))
    expected = np.einsum("eyz,ez->ey", normal, images) - data
    np.testing.assert_allclose(found[:, :pixels], expected, atol=1e-4)

    hessian, band = np.zeros((2 * width, 2 * width), np.float32), width // LANES
    fill_hessian(given, pad_rows(images), pad_rows(slopes), taper(width, band), band, hessian)
    whole, both = np.zeros((2, width, 2, width)), np.array([images, slopes])
    whole[:, :pixels, :, :pixels] = np.einsum("iey,eyz,jez->iyjz", both, normal, both)
    order = unknowns_in_order(width)
    expected = whole.reshape(hessian.shape)[np.ix_(order, order)]
    np.testing.assert_allclose(np.triu(hessian), np.triu(expected), atol=4e-4)


def prior_terms(prior, x, exact=False):
    gradient, curvatures = np.zeros_like(x), np.empty((x.shape[1], 3))
    return add_prior(prior, x, exact, gradient, curvatures), gradient, curvatures


def test_the_derivatives_of_the_prior_match_finite_differences():
    rng, pixels = np.random.default_rng(0), 2 * LANES
    prior = Prior(*rng.uniform(1, 2, (2, pixels)), rng.random((2, pixels)), 1.0, 0.2, 1e4)
    x = rng.normal(0, 0.3, (2, pixels)).astype(np.float32)
    _, gradient, curvatures = prior_terms(prior, x, exact=True)
    hessian = np.zeros((2 * pixels, 2 * pixels), np.float32)
    add_prior_hessian(prior.anchors, curvatures, np.zeros(pixels), hessian)
    steps = 0.002 * np.eye(2 * pixels, dtype=np.float32)[unknowns_in_order(pixels)]
    up, down = (
        [prior_terms(prior, x + sign * step.reshape(2, pixels)) for step in steps]
        for sign in (1, -1)
    )
    slopes = [(u[0] - d[0]) / 0.004 for u, d in zip(up, down, strict=True)]
    bends = [in_tiles(u[1] - d[1]) / 0.004 for u, d in zip(up, down, strict=True)]
    np.testing.assert_allclose(in_tiles(gradient), slopes, atol=1e-3)
    np.testing.assert_allclose(hessian, np.triu(bends), atol=5e-3)


@cache
def middle_column(acceleration, pattern="block", prior_weight=1, **changes):
    scan = simulate("head", acceleration, pattern=pattern, size=(128, 32), **changes).scan
    prepared = prepare(plan(scan, Options(prior_weight=prior_weight)).slice_input(0))
    problem = prepared.columns[len(prepared.columns) // 3]
    return prepared.context, problem, kernel_column(prepared.context, problem)


def test_the_solver_ends_where_no_small_step_lowers_the_cost():
    _, problem, column = middle_column(6)

    def cost(x):
        state = evaluate(column, x)
        data_term = (state.images * (state.residual - column.data)).sum(dtype=float) / 2
        return data_term + prior_terms(column.prior, x)[0]

    state, converged = minimise(column, pad_rows(problem.start), 1e-6)
    assert converged
    steps = np.random.default_rng(0).normal(0, 0.003, (20, *problem.start.shape))
    assert all(cost(state.x + pad_rows(step)) > cost(state.x) for step in steps)


@pytest.mark.parametrize("acceleration", [1, 4, 12])
def test_a_band_and_a_comb_give_what_the_whole_hessian_gives(acceleration):
    context, problem, column = middle_column(acceleration)
    whole = column._replace(band=column.data.shape[1] // LANES)
    assert column.band <= 16 // LANES < whole.band - 1
    state, expected = (gauss_newton(context, c, problem)[0] for c in (column, whole))
    tissue = np.flatnonzero(expected.x[0] > 0.5)
    assert np.abs(state.x - expected.x)[:, tissue].mean() < 0.002
    ratios = theta_variances(column, state, True) / theta_variances(whole, state, False)
    np.testing.assert_allclose(np.sqrt(ratios[:, tissue]), 1, atol=0.1)


@pytest.mark.parametrize(
    "changes",
    [
        {"pattern": "random"},
        {"pattern": "interleaved"},
        {"prior_weight": 0},
        {"grappa": 3, "reference": "separate"},
    ],
)
def test_the_whole_hessian_is_used_where_distant_pixels_matter(changes):
    _, _, column = middle_column(4, **changes)
    assert column.band == column.data.shape[1] // LANES

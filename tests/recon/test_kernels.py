"""The hand-vectorised kernels against plain NumPy."""

import numpy as np
import pytest

from gfmartini.kernels import cholesky
from gfmartini.kernels.gauss_newton import cost_gradient, evaluate
from gfmartini.kernels.normal_equations import fill_hessian, pattern_matrices, residual
from gfmartini.kernels.prior import Prior, add_prior_gradient, add_prior_hessian, step_curvatures
from gfmartini.kernels.simd import LANES, padded
from gfmartini.recon.column import kernel_column, pad_rows
from gfmartini.recon.pipeline import prepare
from gfmartini.recon.plan import plan
from tests.support.scans import small_simulation


@pytest.mark.parametrize("size", [2 * LANES, 6 * LANES, 8 * LANES])
def test_cholesky_solves_and_inverts(size):
    rng = np.random.default_rng(size)
    root = rng.normal(size=(size, 2 * size))
    matrix, right_side = root @ root.T / size, rng.normal(size=size).astype(np.float32)
    factor = np.triu(matrix).astype(np.float32)
    assert cholesky.factorise(factor)
    solved = cholesky.solve(factor, right_side)
    np.testing.assert_allclose(solved, np.linalg.solve(matrix, right_side), atol=1e-4)
    inverse = cholesky.inverse_right_half(factor)[:, : size // 2]
    np.testing.assert_allclose(inverse, np.linalg.inv(matrix)[:, size // 2 :], atol=1e-4)


@pytest.mark.parametrize("pivot", [-1, 0, np.nan])
def test_cholesky_reports_a_matrix_that_is_not_positive_definite(pivot):
    matrix = np.eye(2 * LANES, dtype=np.float32)
    matrix[5, 5] = pivot
    assert not cholesky.factorise(matrix)


@pytest.mark.parametrize(("rows", "pixels"), [(32, 32), (37, 21)])
def test_normal_equations_equal_those_of_the_explicit_encoding_matrix(rows, pixels):
    rng, echoes, width = np.random.default_rng(rows), 3, padded(pixels)
    coils = rng.normal(size=(2, 2 * pixels)).astype(np.float32).view(np.complex64)
    weights = rng.integers(0, 3, (2, rows)).astype(float)
    pattern_of_echo = np.array([0, 1, 0])
    fourier = np.fft.fft(np.eye(rows), norm="ortho")[:, rows - pixels :]
    encodings = [np.vstack([np.sqrt(w)[:, None] * fourier * c for c in coils]) for w in weights]
    normal = [(encodings[p].conj().T @ encodings[p]).real for p in pattern_of_echo]
    matrices = pattern_matrices(coils, np.fft.ifft(weights).astype(np.complex64))
    images, data, slopes = rng.normal(size=(3, echoes, pixels))

    found = residual(matrices, pattern_of_echo, pad_rows(images), pad_rows(data))
    expected = np.einsum("eyz,ez->ey", normal, images) - data
    np.testing.assert_allclose(found[:, :pixels], expected, atol=1e-4)

    hessian = np.zeros((2 * width, 2 * width), np.float32)
    fill_hessian(matrices, pattern_of_echo, pad_rows(images), pad_rows(slopes), hessian)
    for i, j in ((0, 0), (0, 1), (1, 1)):
        block = hessian[i * width :, j * width :][:pixels, :pixels]
        expected = np.einsum("ey,eyz,ez->yz", (images, slopes)[i], normal, (images, slopes)[j])
        wanted = np.triu if i == j else np.asarray
        np.testing.assert_allclose(wanted(block), wanted(expected), atol=2e-4)


def test_the_gradient_of_the_whole_cost_matches_finite_differences():
    simulation = small_simulation()
    prepared = prepare(plan(simulation.scan, simulation.options).slice_input(0))
    problem = prepared.columns[len(prepared.columns) // 2]
    column = kernel_column(prepared.context, problem)
    column = column._replace(
        prior=column.prior._replace(
            weight=0.3 * problem.brightness.astype(float),
            corner=0.1,
            anchors=1e4 * column.prior.anchors,
        )
    )
    rng = np.random.default_rng(0)
    x = pad_rows(problem.start + rng.normal(0, 0.1, problem.start.shape) - [[0], [0.4]])

    def cost(at):
        state = evaluate(column, at)
        return state.penalty + (state.images * (state.residual - column.data)).sum(dtype=float) / 2

    gradient = cost_gradient(column, evaluate(column, x))
    for _ in range(5):
        step = pad_rows(rng.normal(0, 0.002, problem.start.shape))
        expected = (cost(x + step) - cost(x - step)) / 2
        assert (gradient * step).sum() == pytest.approx(expected, rel=0.01, abs=2e-5)


def test_the_exact_curvature_of_the_prior_matches_finite_differences():
    rng, pixels = np.random.default_rng(0), LANES
    prior = Prior(*rng.uniform(1, 2, (2, pixels)), rng.random((2, pixels)), (0.0, 1.0), 0.2, 1e9)
    x = rng.normal(0, 0.3, (2, pixels)).astype(np.float32)

    def gradient(at):
        result = np.zeros_like(x)
        add_prior_gradient(prior, at, result)
        return result.ravel()

    hessian = np.zeros((2 * pixels, 2 * pixels), np.float32)
    add_prior_hessian(prior, step_curvatures(prior, x, True), hessian)
    steps = 0.002 * np.eye(2 * pixels, dtype=np.float32).reshape(-1, 2, pixels)
    expected = [(gradient(x + step) - gradient(x - step)) / 0.004 for step in steps]
    np.testing.assert_allclose(hessian, np.triu(expected), atol=5e-3)

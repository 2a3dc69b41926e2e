"""One column, from its problem to the fits of its pixels."""

import numpy as np

from gfmartini.arrays import Bools, Floats
from gfmartini.kernels.gauss_newton import Column, State, evaluate
from gfmartini.kernels.sensitivity import theta_by_data_alone, theta_variances
from gfmartini.kernels.simd import LANES
from gfmartini.problems import ColumnProblem, ColumnResult, SliceContext
from gfmartini.published import solve_column
from gfmartini.recon.column import (
    echo_model,
    error_variance,
    gauss_newton,
    has_usual_prior,
    kernel_column,
    measurements_per_row,
    pad_rows,
)
from gfmartini.recon.echo_estimates import seen_echoes
from gfmartini.recon.fourier import central

_FAINTEST_FIRST_ECHO = 0.04  # of the local brightness
_FAINTEST_IN_NOISE = 3.0
_FIRMER_ANCHORS = 100
_UNKNOWNS_PER_PIXEL = 1.3  # of the two, the prior takes up the rest


def solve(context: SliceContext, problem: ColumnProblem) -> ColumnResult:
    column, pixels = kernel_column(context, problem), len(problem.b1)
    # The residual is the default solver's for either method: it judges the data, not the solver.
    state, converged = gauss_newton(context, column, problem)
    unexplained = (state.images * (state.residual - column.data)).sum(dtype=float)
    if context.options.method == "cg-descent":
        reported, variances = _as_published(context, problem, column)
    else:
        reported, variances = state, _variances(context, column, state)
        converged = converged and bool(np.isfinite(variances).all())
    fits = _fits(context, problem, column, reported, variances)
    freedom = context.samples_per_column - _UNKNOWNS_PER_PIXEL * pixels
    return ColumnResult(
        column=problem.column,
        t2_ms=(echo_model(context).t2_ms(fits[1]) * (fits[0] > 0)).astype(np.float32),
        fits=fits,
        energy=problem.energy,
        misfit=problem.energy + float(unexplained),
        noise=freedom * context.noise_sd**2,
        converged=converged,
        first_row=problem.first_row,
        seen_echoes=seen_echoes(context, state, pixels),
    )


def _fits(
    context: SliceContext, problem: ColumnProblem, column: Column, state: State, variances: Floats
) -> Floats:
    """The arrays of `PixelFits`, on the rows of the maps."""
    whole, pixels = np.zeros((7, context.grid.encoded[0]), np.float32), len(problem.b1)
    run = whole[:, problem.rows]
    run[:2], run[2:4] = state.x[:, :pixels], variances
    run[4:6] = theta_by_data_alone(column, state)[:, :pixels]
    run[6] = error_variance(context, problem.brightness)
    run[:, ~_has_signal(context, problem, state)] = 0
    return whole[:, central(whole.shape[1], context.grid.shape[0])]


def _variances(context: SliceContext, column: Column, state: State) -> Floats:
    """Pixels without signal can make the Hessian singular in float32, and so void the column."""
    are_local = has_usual_prior(context) and (column.band + 1) * LANES < len(state.x[0])
    variances = theta_variances(column, state, are_local)
    if np.isfinite(variances).all():
        return variances
    firmer = column.prior._replace(anchors=_FIRMER_ANCHORS * column.prior.anchors)
    return theta_variances(column._replace(prior=firmer), state, are_local)


def _as_published(
    context: SliceContext, problem: ColumnProblem, column: Column
) -> tuple[State, Floats]:
    """The solution and its variances. Where it is not valid, the posterior is infinite."""
    model = echo_model(context)
    density, t2_ms, valid = solve_column(context, problem)
    t2_ms = np.clip(t2_ms.astype(float), *model.t2_range_ms)
    x = np.array([density * model.amplitude_per_density(t2_ms), model.theta(t2_ms)])
    without_prior = column._replace(prior=column.prior._replace(weight=0 * column.prior.weight))
    state = evaluate(without_prior, pad_rows(x))
    variances = theta_variances(without_prior, state, False)
    variances[1, ~valid] = np.inf
    return state, variances


def _has_signal(context: SliceContext, problem: ColumnProblem, state: State) -> Bools:
    amplitude, first_echo = state.x[0, : len(problem.b1)], state.images[0, : len(problem.b1)]
    noise_sd = context.noise_sd / measurements_per_row(context) ** 0.5
    above_ringing = first_echo > _FAINTEST_FIRST_ECHO * problem.brightness
    return np.asarray(above_ringing & (amplitude > _FAINTEST_IN_NOISE * noise_sd))

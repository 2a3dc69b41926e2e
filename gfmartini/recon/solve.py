"""One column, from its problem to its part of the maps."""

import numpy as np

from gfmartini.arrays import Bools, Floats
from gfmartini.kernels.gauss_newton import Column, State, evaluate
from gfmartini.kernels.sensitivity import theta_variances
from gfmartini.kernels.simd import LANES
from gfmartini.physics.echo_table import LONGEST_T2_MS
from gfmartini.problems import ColumnProblem, ColumnResult, SliceContext
from gfmartini.published import solve_column
from gfmartini.recon.apparent_t2 import with_early_gains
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
_LARGEST_RELATIVE_SD = 0.4
_FIRMER_ANCHORS = 100
_UNKNOWNS_PER_PIXEL = 1.3  # of the two, the prior takes up the rest


def solve(context: SliceContext, problem: ColumnProblem) -> ColumnResult:
    column = kernel_column(context, problem)
    # The residual is the default solver's for either method: it judges the data, not the solver.
    state, converged = gauss_newton(context, column, problem)
    unexplained = (state.images * (state.residual - column.data)).sum(dtype=float)
    if context.options.method == "cg-descent":
        values, is_posed = _as_published(context, problem, column), True
    else:
        variances = _variances(context, column, state)
        values = _map_values(context, problem, state, variances)
        is_posed = bool(np.isfinite(variances).all())
    whole = np.zeros((4, context.grid.encoded[0]), np.float32)
    whole[:, problem.rows] = values
    t2_ms, density, t2_sd_ms, determined = whole[:, central(whole.shape[1], context.grid.shape[0])]
    freedom = context.samples_per_column - _UNKNOWNS_PER_PIXEL * len(problem.b1)
    return ColumnResult(
        column=problem.column,
        t2_ms=t2_ms,
        spin_density=density,
        t2_sd_ms=t2_sd_ms,
        determined=determined,
        energy=problem.energy,
        misfit=problem.energy + float(unexplained),
        noise=freedom * context.noise_sd**2,
        converged=converged and is_posed,
        first_row=problem.first_row,
        seen_echoes=seen_echoes(context, state, len(problem.b1)),
    )


def _map_values(
    context: SliceContext, problem: ColumnProblem, state: State, variances: Floats
) -> Floats:
    """[T2, spin density, SD of T2 or determined; pixel]."""
    model, pixels = echo_model(context), len(problem.b1)
    amplitude, theta = state.x[:, :pixels]
    t2_ms = model.t2_ms(theta)
    variances = np.maximum(variances[:, :pixels], 1e-12)
    spread, posterior = np.sqrt(np.minimum(variances, 1e12)) * model.ln_t2_per_theta(t2_ms)
    determined = posterior < _LARGEST_RELATIVE_SD / np.sqrt(
        error_variance(context, problem.brightness)
    )
    determined &= (t2_ms > context.shortest_t2_ms) & (t2_ms < 0.95 * LONGEST_T2_MS)
    density = context.data_scale * amplitude / model.amplitude_per_density(t2_ms)
    if context.early_gains:
        t2_ms, density = _as_if_fully_sampled(context, t2_ms, density)
    t2_sd_ms = t2_ms * np.minimum(spread * context.noise_sd, 1)
    return np.where(_has_signal(context, problem, state), [t2_ms, density, t2_sd_ms, determined], 0)


def _variances(context: SliceContext, column: Column, state: State) -> Floats:
    """Pixels without signal can make the Hessian singular in float32, and so void the column."""
    are_local = has_usual_prior(context) and (column.band + 1) * LANES < len(state.x[0])
    variances = theta_variances(column, state, are_local)
    if np.isfinite(variances).all():
        return variances
    firmer = column.prior._replace(anchors=_FIRMER_ANCHORS * column.prior.anchors)
    return theta_variances(column._replace(prior=firmer), state, are_local)


def _as_if_fully_sampled(
    context: SliceContext, t2_ms: Floats, density: Floats
) -> tuple[Floats, Floats]:
    """Put the first echoes back as measured, and read the train as a fit of all echoes would.

    The gains are uncertain, but so they shift T2 only by what the pattern weighs differently.
    """
    t1_ms = float(np.median(context.t1_nodes_ms))
    ln_t2, found, scale = with_early_gains(echo_model(context), context.early_gains, t1_ms)
    return np.exp(np.interp(np.log(t2_ms), ln_t2, found)), density * np.interp(
        np.log(t2_ms), ln_t2, scale
    )


def _as_published(context: SliceContext, problem: ColumnProblem, column: Column) -> Floats:
    model = echo_model(context)
    density, t2_ms, valid = solve_column(context, problem)
    t2_ms = np.clip(t2_ms.astype(float), *model.t2_range_ms)
    x = np.array([density * model.amplitude_per_density(t2_ms), model.theta(t2_ms)])
    without_prior = column._replace(prior=column.prior._replace(weight=0 * column.prior.weight))
    state = evaluate(without_prior, pad_rows(x))
    values = _map_values(context, problem, state, theta_variances(without_prior, state, False))
    values[3] *= valid
    return values


def _has_signal(context: SliceContext, problem: ColumnProblem, state: State) -> Bools:
    amplitude, first_echo = state.x[0, : len(problem.b1)], state.images[0, : len(problem.b1)]
    noise_sd = context.noise_sd / np.sqrt(measurements_per_row(context))
    above_ringing = first_echo > _FAINTEST_FIRST_ECHO * problem.brightness
    return np.asarray(above_ringing & (amplitude > _FAINTEST_IN_NOISE * noise_sd))

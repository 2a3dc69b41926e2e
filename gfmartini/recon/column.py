"""A column problem in the form that the kernels take, and the default solver's settings."""

import numpy as np

from gfmartini.arrays import Floats
from gfmartini.kernels.gauss_newton import Column, State, minimise
from gfmartini.kernels.normal_equations import pattern_matrices
from gfmartini.kernels.prior import Prior
from gfmartini.kernels.simd import padded, zero_matrix
from gfmartini.physics.echo_table import EchoModel, TableSpan, curves
from gfmartini.problems import ColumnProblem, SliceContext

# In units of the local brightness.
_MODEL_ERROR_SD = 0.008
_REFERENCE_SD = 0.015  # an SNR of about 100
_PRIOR_WEIGHT = 50.0  # at that noise, in noise variances per unit step of theta
_TOLERANCE = 0.015  # of the cost, in noise variances per pixel


def echo_model(context: SliceContext) -> EchoModel:
    pulses = context.assumptions.pulses if context.options.model == "gf" else None
    return EchoModel(pulses, context.assumptions.echo_spacing_ms, len(context.pattern_of_echo))


def measurements_per_row(context: SliceContext) -> float:
    return float(context.point_spreads[context.pattern_of_echo, 0].real.sum())


def error_variance(context: SliceContext, brightness: Floats) -> Floats:
    """Noise, and the errors that remain without it: mixed voxels, ringing, imperfect coil maps."""
    # Unlike noise, those errors do not average out over the echoes at which a row is measured.
    model_error = _MODEL_ERROR_SD**2 * max(measurements_per_row(context) / 4, 1)
    return np.asarray(context.noise_sd**2 + model_error * brightness.astype(float) ** 2)


def typical_variance(context: SliceContext) -> float:
    return float(error_variance(context, np.ones(1))[0])


def kernel_column(context: SliceContext, problem: ColumnProblem) -> Column:
    # Copies, because numba would compile everything again for read-only arrays.
    matrices = pattern_matrices(problem.coils.copy(), context.point_spreads.copy())
    span, model = TableSpan(context.b1_nodes, context.t1_nodes_ms), echo_model(context)
    return Column(
        matrices=matrices,
        pattern_of_echo=context.pattern_of_echo.astype(np.intp),
        data=pad_rows(problem.data),
        curves=curves(model, span, problem.b1, problem.t1_ms),
        prior=_prior(context, model, problem.brightness),
    )


def gauss_newton(
    context: SliceContext, column: Column, problem: ColumnProblem
) -> tuple[State, bool]:
    """The solution, and whether the solver converged, if need be at a second attempt."""
    variance = error_variance(context, problem.brightness)
    tolerance = _TOLERANCE * len(problem.b1)
    state, converged = minimise(column, pad_rows(problem.start), tolerance * float(variance.min()))
    if converged:
        return state, True
    # Beside a surface coil, rounding in the bright pixels can exceed what the dim ones ask for.
    flat = np.array([problem.brightness, np.full(len(problem.b1), column.prior.centre[1])])
    return minimise(column, pad_rows(flat), 4 * tolerance * float(variance.mean()))


def pad_rows(values: Floats) -> Floats:
    matrix = zero_matrix(len(values), padded(values.shape[1]))
    matrix[:, : values.shape[1]] = values
    return matrix


def _prior(context: SliceContext, model: EchoModel, brightness: Floats) -> Prior:
    """Follows the local brightness, so that tissue far from a surface coil is treated alike."""
    variance, square = error_variance(context, brightness), brightness.astype(float) ** 2
    # Growing with the variance itself, the weight would flatten real contrast in noisy scans.
    weight = _PRIOR_WEIGHT * variance * (_REFERENCE_SD**2 * square / variance) ** 0.25
    return Prior(
        weight=weight * context.options.prior_weight,
        coupling=1.5 / square,
        anchors=0.04 * np.array([variance / np.maximum(square, variance), variance]),
        centre=(0.0, float(model.theta(np.array(0.4 * model.train_ms)))),
        corner=0.02,
        edge=0.2,
    )

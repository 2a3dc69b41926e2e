"""A column problem in the form that the kernels take, and the default solver's settings."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gfmartini.arrays import Floats
from gfmartini.kernels.gauss_newton import Column, State, minimise
from gfmartini.kernels.normal_equations import Encoding, Patterns, encoding, patterns
from gfmartini.kernels.prior import Prior
from gfmartini.kernels.simd import LANES, padded, zero_array
from gfmartini.physics.echo_table import EchoModel, TableSpan, curves
from gfmartini.problems import ColumnProblem, SliceContext

# In units of the local brightness.
_MODEL_ERROR_SD = 0.008
_REFERENCE_SD = 0.015  # an SNR of about 100
_PRIOR_WEIGHT = 50.0  # at that noise, in noise variances per unit step of theta
_TOLERANCE = 0.015  # of the cost, in noise variances per pixel
_BANDS = (16, 32)  # pixels
# The share of a row of H's energy that a band may leave out. Blocks up to R = 12 pass at 16 pixels,
# and take no more steps than with the whole Hessian; random patterns would diverge, and never pass.
_MOST_BEYOND_BAND = 0.09
_SAMPLED_ROWS = slice(4, None, 16)  # coil maps are smooth


class _Shared(NamedTuple):
    """What all columns of a slice take from its context."""

    model: EchoModel
    span: TableSpan
    patterns: Patterns
    measurements_per_row: float
    typical_theta: float


@lru_cache(maxsize=8)
def _shared(context: SliceContext) -> _Shared:
    pulses = context.assumptions.pulses if context.options.model == "gf" else None
    model = EchoModel(pulses, context.assumptions.echo_spacing_ms, len(context.pattern_of_echo))
    return _Shared(
        model=model,
        span=TableSpan(context.b1_nodes, context.t1_nodes_ms),
        patterns=patterns(context.point_spreads, context.pattern_of_echo),
        measurements_per_row=float(context.point_spreads[context.pattern_of_echo, 0].real.sum()),
        typical_theta=float(model.theta(np.array(0.4 * model.train_ms))),
    )


def echo_model(context: SliceContext) -> EchoModel:
    return _shared(context).model


def measurements_per_row(context: SliceContext) -> float:
    return _shared(context).measurements_per_row


def error_variance(context: SliceContext, brightness: Floats) -> Floats:
    """Noise, and the errors that remain without it: mixed voxels, ringing, imperfect coil maps."""
    # Unlike noise, those errors do not average out over the echoes at which a row is measured.
    model_error = _MODEL_ERROR_SD**2 * max(measurements_per_row(context) / 4, 1)
    return np.asarray(context.noise_sd**2 + model_error * np.square(brightness, dtype=float))


def typical_variance(context: SliceContext) -> float:
    return float(error_variance(context, np.ones(1))[0])


def kernel_column(context: SliceContext, problem: ColumnProblem) -> Column:
    shared, pixels = _shared(context), len(problem.b1)
    encoded = encoding(problem.coils, shared.patterns)
    return Column(
        encoding=encoded,
        data=pad_rows(problem.data),
        curves=curves(shared.model, shared.span, problem.b1, problem.t1_ms),
        prior=_prior(context, shared.typical_theta, problem.brightness),
        band=_band(encoded, pixels, has_usual_prior(context)),
    )


def has_usual_prior(context: SliceContext) -> bool:
    """With a weaker one the solution hangs on distant pixels; a stronger one spreads errors far."""
    return context.options.method == "gauss-newton" and 0.5 <= context.options.prior_weight <= 2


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
    flat = np.array([problem.brightness, np.full(len(problem.b1), column.prior.centre)])
    whole = column._replace(band=column.data.shape[1] // LANES)
    return minimise(whole, pad_rows(flat), 4 * tolerance * float(variance.mean()))


def pad_rows(values: Floats) -> Floats:
    matrix = zero_array(len(values), padded(values.shape[1]))
    matrix[:, : values.shape[1]] = values
    return matrix


def _band(encoded: Encoding, pixels: int, may_taper: bool) -> int:
    """The narrowest band of the Hessian that holds nearly all of H, in vectors of pixels."""
    width: int = encoded.matrices.shape[1]
    if encoded.reach == 0:
        return 1  # the prior joins neighbours
    if may_taper and width > 2 * _BANDS[0]:
        rows = encoded.matrices.reshape(-1, width, width)[:, :pixels][:, _SAMPLED_ROWS]
        energy = np.einsum("pyj,pyj->yj", rows, rows)
        excess = (_beyond_bands(width)[:, : len(energy)] * energy).sum(axis=2).max(axis=1)
        for band, beyond in zip(_BANDS, excess.tolist(), strict=True):
            if beyond <= 0:
                return band // LANES
    return width // LANES


@lru_cache(maxsize=128)
def _beyond_bands(width: int) -> Floats:
    """[band, sampled row, y']: weights that sum a row's energy to over zero if it is too wide."""
    distance = np.abs(np.arange(width) - np.arange(width)[_SAMPLED_ROWS, None])
    return np.array([(distance > band) - _MOST_BEYOND_BAND for band in _BANDS], np.float32)


def _prior(context: SliceContext, typical_theta: float, brightness: Floats) -> Prior:
    """Follows the local brightness, so that tissue far from a surface coil is treated alike."""
    variance, square = error_variance(context, brightness), np.square(brightness, dtype=float)
    # Growing with the variance itself, the weight would flatten real contrast in noisy scans.
    weight = variance * (_REFERENCE_SD**2 * square / variance) ** 0.25
    return Prior(
        weight=weight * (_PRIOR_WEIGHT * context.options.prior_weight),
        coupling=1.5 / square,
        anchors=0.04 * np.array([variance / np.maximum(square, variance), variance]),
        centre=typical_theta,
        corner=0.02,
        edge=0.2,
    )

"""From the fits of a slice's pixels to T2, spin density, deviation and validity."""

from collections.abc import Sequence

import numpy as np

from gfmartini.arrays import Bools, Floats
from gfmartini.physics.echo_table import LONGEST_T2_MS
from gfmartini.problems import ColumnResult, PixelFits, SliceContext
from gfmartini.recon.apparent_t2 import with_early_gains
from gfmartini.recon.column import echo_model
from gfmartini.recon.coupling import couple_columns

_CLEAR_SIGNAL = 0.3  # spin density, in units of typical tissue
_LARGEST_RELATIVE_SD = 0.4
_VARIANCE_RANGE = (1e-12, 1e12)


def pixel_maps(context: SliceContext, columns: Sequence[ColumnResult]) -> Floats:
    """[T2, spin density, SD of T2 or determined; phase, read], zero where there is no signal."""
    maps = np.zeros((4, *context.grid.shape), np.float32)
    values = np.zeros((len(PixelFits._fields), *context.grid.shape), np.float32)
    converged = np.zeros(context.grid.shape, bool)
    for c in columns:
        values[:, :, c.column], converged[:, c.column] = c.fits, c.converged
    if values[0].any():
        box = _box(values[0] > 0)
        maps[:, *box] = _maps(context, _tidied(context, values[:, *box]), converged[box])
    return maps


def _box(signal: Bools) -> tuple[slice, slice]:
    """The rows and columns with signal, and a margin."""
    rows, columns = (np.flatnonzero(signal.any(axis=axis)) for axis in (1, 0))
    return np.s_[max(rows[0] - 2, 0) : rows[-1] + 3, max(columns[0] - 2, 0) : columns[-1] + 3]


def _tidied(context: SliceContext, values: Floats) -> PixelFits:
    """With numbers that are safe to compute with, also where there is no signal."""
    model, fits = echo_model(context), PixelFits(*np.ascontiguousarray(values))
    empty = fits.amplitude == 0
    fits.theta[empty] = model.theta(np.array(model.train_ms))
    for variance in (fits.spread, fits.posterior, fits.data_variance, fits.error_variance):
        variance[empty] = 1
        np.fmax(np.fmin(variance, _VARIANCE_RANGE[1]), _VARIANCE_RANGE[0], out=variance)
    return fits


def _maps(context: SliceContext, fits: PixelFits, converged: Bools) -> Floats:
    model, options = echo_model(context), context.options
    t2_ms = model.t2_ms(fits.theta)
    density: Floats = fits.amplitude / model.amplitude_per_density(t2_ms)
    signal = (density > 0) & _without_specks(density > 0, density > _CLEAR_SIGNAL)
    uncertainty = np.sqrt(fits.posterior * fits.error_variance) * model.ln_t2_per_theta(t2_ms)
    determined = converged & (uncertainty < _LARGEST_RELATIVE_SD) & _is_in_reach(context, t2_ms)
    if options.method == "gauss-newton" and options.prior_weight > 0:
        fits = couple_columns(fits, signal & determined, options.prior_weight)
        t2_ms = model.t2_ms(fits.theta.clip(*model.theta(np.array(model.t2_range_ms))))
        density = fits.amplitude / model.amplitude_per_density(t2_ms)
        determined &= _is_in_reach(context, t2_ms)
    relative_sd = context.noise_sd * np.sqrt(fits.spread) * model.ln_t2_per_theta(t2_ms)
    if context.early_gains:
        t2_ms, density = _as_if_fully_sampled(context, t2_ms, density)
    found = t2_ms, context.data_scale * density, t2_ms * np.minimum(relative_sd, 1), determined
    return np.array(found, np.float32) * signal


def _is_in_reach(context: SliceContext, t2_ms: Floats) -> Bools:
    return (t2_ms > context.shortest_t2_ms) & (t2_ms < 0.95 * LONGEST_T2_MS)


def _without_specks(signal: Bools, clear: Bools) -> Bools:
    """Faint signal counts only in patches of 2 x 2 pixels; ringing and noise are thinner."""
    patches = np.pad(signal[:-1, :-1] & signal[:-1, 1:] & signal[1:, :-1] & signal[1:, 1:], 1)
    return clear | patches[:-1, :-1] | patches[:-1, 1:] | patches[1:, :-1] | patches[1:, 1:]


def _as_if_fully_sampled(
    context: SliceContext, t2_ms: Floats, density: Floats
) -> tuple[Floats, Floats]:
    """Put the first echoes back as measured, and read the train as a fit of all echoes would.

    An error in the gains then shifts T2 only as far as the pattern weighs the echoes unevenly.
    """
    t1_ms = float(np.median(context.t1_nodes_ms))
    nodes, found, scale = with_early_gains(echo_model(context), context.early_gains, t1_ms)
    ln_t2 = np.log(t2_ms)
    return np.exp(np.interp(ln_t2, nodes, found)), density * np.interp(ln_t2, nodes, scale)

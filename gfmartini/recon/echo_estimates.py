"""Each echo as the data show it: the measured rows of k-space in place of the model's."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gfmartini.arrays import Floats, Ints
from gfmartini.echo_data import (
    EchoData,
    compact,
    one_if_uniform,
    outlasts_train,
    residual_percent,
    signal_pixels,
)
from gfmartini.kernels.gauss_newton import State
from gfmartini.maps import SliceMaps
from gfmartini.physics.echo_table import TableSpan, pixel_trains
from gfmartini.problems import ColumnResult, SliceContext
from gfmartini.recon.column import echo_model, measurements_per_row
from gfmartini.recon.fourier import central


def seen_echoes(context: SliceContext, state: State, pixels: int) -> Floats:
    """[echo, pixel]: the back-projected misfit, plus the solved image where contrast was seen."""
    coverage = context.coverage
    seen = state.residual * -coverage.step
    seen += state.images * coverage.shows_contrast
    return np.asarray(seen[:, :pixels])


def with_echo_data(
    maps: SliceMaps, context: SliceContext, columns: Sequence[ColumnResult]
) -> SliceMaps:
    """Add the residual, the long T2 and the echoes. `columns` are in order.

    The gaps are taken to the train of the maps as reported, and without the early echoes' gains,
    so that they also show pulses that are wrong.
    """
    model, where = echo_model(context), signal_pixels(maps.t2_ms)
    t2_ms, central_echoes = maps.t2_ms[where], context.coverage.shows_contrast[:, 0] > 0
    b1, t1_ms = _field_values(context, where)
    span = TableSpan(context.b1_nodes, context.t1_nodes_ms)
    density = maps.spin_density[where] / np.float32(context.data_scale)
    trains = pixel_trains(model, span, t2_ms, density, b1, t1_ms)
    gaps, at_centre = _gathered(context, columns, where), trains[central_echoes]
    gaps[: len(context.early_gains)] *= np.array(context.early_gains, np.float32)[:, None]
    gaps[central_echoes] -= at_centre
    residual, long_t2 = np.zeros_like(maps.t2_ms), np.zeros_like(maps.valid)
    residual[where] = residual_percent(gaps, at_centre)
    noise_sd = context.noise_sd / np.sqrt(measurements_per_row(context))
    long_t2[where] = outlasts_train(t2_ms, model.train_ms, trains, noise_sd)
    long_t2[:, [c.column for c in columns if not c.converged]] = False
    echoes = EchoData(
        *compact(np.add(trains, gaps, out=gaps), context.data_scale),
        times_ms=model.spacing_ms * np.arange(1.0, model.echoes + 1),
        coverage=context.coverage.share,
        has_centre=context.coverage.has_centre,
        fitted=context.coverage.share > 0,
        b1=one_if_uniform(b1),
        t1_ms=one_if_uniform(t1_ms),
    )
    long_t2 &= ~maps.valid
    return replace(maps, residual=residual, long_t2=long_t2, train_ms=model.train_ms, echoes=echoes)


def _field_values(context: SliceContext, where: tuple[Ints, Ints]) -> tuple[Floats, Floats]:
    """B1 and T1 of these pixels."""
    b1 = context.given_b1 if context.estimated_b1 is None else context.estimated_b1
    t1_ms, ones = context.given_t1_ms, np.ones(len(where[0]), np.float32)
    return (
        ones if b1 is None else b1[where],
        context.options.t1_ms * ones if t1_ms is None else t1_ms[where],
    )


def _gathered(
    context: SliceContext, columns: Sequence[ColumnResult], where: tuple[Ints, Ints]
) -> Floats:
    """[echo, pixel]: `seen_echoes` of these pixels, out of the runs of all columns."""
    if not columns:
        return np.zeros((len(context.pattern_of_echo), 0), np.float32)
    lengths = np.array([c.seen_echoes.shape[1] for c in columns])
    top = central(context.grid.encoded[0], context.grid.shape[0]).start
    place_of_row_0 = np.zeros(context.grid.shape[1], np.intp)
    place_of_row_0[[c.column for c in columns]] = (
        np.cumsum(lengths) - lengths + top - [c.first_row for c in columns]
    )
    runs = np.concatenate([c.seen_echoes for c in columns], axis=1)
    return runs.take(place_of_row_0[where[1]] + where[0], axis=1)

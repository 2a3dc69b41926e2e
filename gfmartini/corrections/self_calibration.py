"""Corrections to a prepared slice that are estimated from the slice itself."""

from dataclasses import replace

import numpy as np

from gfmartini.arrays import Floats
from gfmartini.corrections.b1_estimation import estimate_b1
from gfmartini.corrections.early_echoes import measure_early_echoes
from gfmartini.physics.echo_table import b1_nodes
from gfmartini.recon.fourier import central
from gfmartini.recon.problems import PreparedSlice
from gfmartini.recon.sampling import LEAST_CHECKED_ECHOES

_SUSPICIOUS_MISMATCH = 0.035


def self_calibrate(prepared: PreparedSlice, energy: Floats) -> PreparedSlice:
    """`energy` is that of the measured lines, [echo, column]."""
    options = prepared.context.options
    if options.estimate_b1:
        prepared = _with_estimated_b1(prepared)
    if not prepared.columns or options.model != "gf" or len(energy) < LEAST_CHECKED_ECHOES:
        return prepared
    early = measure_early_echoes(prepared.context, prepared.columns)
    if abs(early.mismatch) > max(_SUSPICIOUS_MISMATCH, 4 * early.mismatch_sd):
        prepared = _warn(
            prepared,
            f"The first echo is {'stronger' if early.mismatch > 0 else 'weaker'} than the assumed "
            "pulses and B1 predict, which leaves a residual and may bias T2 by 10% or more. Check "
            "the pulses (gfmartini calibrate derives them) and the echo times, or give a B1 map.",
        )
    # Pulses that the user stated are taken at their word, and the published method stays as it is.
    if prepared.context.assumptions.pulses_are_default and options.method == "gauss-newton":
        return _levelled(prepared, early.gains, energy)
    return prepared


def _warn(prepared: PreparedSlice, warning: str) -> PreparedSlice:
    context = replace(prepared.context, warnings=(*prepared.context.warnings, warning))
    return replace(prepared, context=context)


def _levelled(prepared: PreparedSlice, gains: Floats, energy: Floats) -> PreparedSlice:
    totals = (energy / gains.astype(float)[:, None] ** 2).sum(axis=0)
    columns = tuple(
        replace(c, data=c.data / gains[:, None], energy=float(totals[c.column]))
        for c in prepared.columns
    )
    return PreparedSlice(replace(prepared.context, energy=float(totals.sum())), columns)


def _with_estimated_b1(prepared: PreparedSlice) -> PreparedSlice:
    context, shape = prepared.context, prepared.context.grid.shape
    b1 = estimate_b1(context, prepared.columns) if prepared.columns else None
    if b1 is None:
        nominal = replace(context, estimated_b1=np.ones(shape, np.float32))
        return _warn(
            replace(prepared, context=nominal),
            "The data do not determine B1, so nominal B1 was used. That is usual with "
            "refocusing pulses near 180 degrees, where B1 also matters least.",
        )
    context = replace(
        context,
        b1_nodes=b1_nodes(b1),
        estimated_b1=b1[central(len(b1), shape[0])],
    )
    columns = tuple(replace(c, b1=b1[c.rows, c.column]) for c in prepared.columns)
    return PreparedSlice(context, columns)

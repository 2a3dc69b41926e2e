"""Corrections to the echo model that are estimated from the slice itself: B1 and the pulses."""

from dataclasses import replace

import numpy as np

from gfmartini.arrays import Floats
from gfmartini.corrections.b1_estimation import estimate_b1
from gfmartini.corrections.early_echoes import measure_early_gains
from gfmartini.corrections.probe import solve_probe, spread_over
from gfmartini.corrections.pulse_check import check_pulses
from gfmartini.physics.echo_table import b1_nodes
from gfmartini.problems import PreparedSlice
from gfmartini.recon.fourier import central
from gfmartini.recon.sampling import LEAST_CHECKED_ECHOES
from gfmartini.recon.split import Draft

_PROBES = 8


def self_calibrate(draft: Draft) -> PreparedSlice:
    prepared, energy = PreparedSlice(draft.context, draft.columns()), draft.energy
    options = prepared.context.options
    if options.estimate_b1:
        prepared = _with_estimated_b1(prepared)
    if not prepared.columns or options.model != "gf" or len(energy) < LEAST_CHECKED_ECHOES:
        return prepared
    context = prepared.context
    probes = [solve_probe(context, problem) for problem in spread_over(prepared.columns, _PROBES)]
    prepared = _warn(prepared, *check_pulses(context, probes, draft.contrast_error))
    # Pulses that the user stated are taken at their word, and the published method stays as it is.
    guessed = context.assumptions.pulses_are_default and options.method == "gauss-newton"
    if guessed and len(context.point_spreads) > 1:
        return _levelled(prepared, measure_early_gains(context, probes), energy)
    return prepared


def _warn(prepared: PreparedSlice, *warnings: str) -> PreparedSlice:
    context = replace(prepared.context, warnings=(*prepared.context.warnings, *warnings))
    return replace(prepared, context=context)


def _levelled(prepared: PreparedSlice, gains: Floats, energy: Floats) -> PreparedSlice:
    """`energy` is that of the measured lines, [echo, column]."""
    totals = (energy / gains.astype(float)[:, None] ** 2).sum(axis=0)
    columns = tuple(
        replace(c, data=c.data / gains[:, None], energy=float(totals[c.column]))
        for c in prepared.columns
    )
    early_gains = tuple(gains[:2].tolist())
    context = replace(prepared.context, energy=float(totals.sum()), early_gains=early_gains)
    return PreparedSlice(context, columns)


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

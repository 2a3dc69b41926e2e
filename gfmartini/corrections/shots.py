"""Shots that do not fit the others: how badly, and whether a larger shift would mend them."""

from dataclasses import replace

import numpy as np

from gfmartini.arrays import Bools, Floats, Ints
from gfmartini.corrections.line_errors import LineErrors, turns
from gfmartini.corrections.look import Look, power
from gfmartini.recon.sampling import mirrored

_SPOILT = 3.0  # times the misfit of the usual shot; clean scans stay under 2
_HARMLESS = 0.015  # of the amplitude of all lines
_MOST_DROPPED = 0.12
_WORTH_SEARCHING = 2.0
_READ_STEPS = np.arange(-8.0, 9)  # pixels
_PHASE_STEPS = np.arange(-8, 8.1, 0.25)


def shot_misfit(look: Look) -> Floats:
    """[shot], near one for a sound one. Its worst lines are left out, as they may hold a spike."""
    measured = look.probes.table.weights > 0
    total = np.sort(look.outlier, axis=0)[: -look.spike_lines].sum(axis=0)
    return np.asarray(total / np.maximum(measured.sum(axis=0) - look.spike_lines, 1))


def spoilt(look: Look) -> Bools:
    """[shot]: those that fit badly, and hold enough signal for that to matter."""
    excess = ((look.misfit - 1) * look.expected_misfit * (look.probes.table.weights > 0)).sum(
        axis=0
    )
    return np.asarray((shot_misfit(look) > _SPOILT) & (excess > _HARMLESS**2 * look.energy))


def trust(look: Look) -> Floats:
    """[echo, shot]: keeps a spoilt shot or line from bending the model that it is judged by."""
    by_shot = (_SPOILT / np.maximum(shot_misfit(look), _SPOILT)) ** 2
    return np.asarray(by_shot * np.where(look.lone_outliers, 0.01, 1)).clip(1e-3)


def can_spare(dropped: Bools, before: Bools, after: Bools, coils: int) -> bool:
    """`dropped` is [shot]; `before` and `after` are the patterns [echo, row]."""
    lost = np.flatnonzero(before.any(axis=0) & ~after.any(axis=0))
    covered, centre = np.asarray(after.any(axis=0)), before.shape[1] // 2
    # A row that is lost at every echo must come from its mirror image, or through the coils.
    recovered = mirrored(covered)[lost] & (lost != centre)
    if coils >= 4:
        recovered |= np.roll(covered, 1)[lost] | np.roll(covered, -1)[lost]
    return bool(dropped.mean() <= _MOST_DROPPED and recovered.all())


def search_shifts(look: Look, errors: LineErrors) -> LineErrors:
    """`errors`, with the best shift and phase on a grid for each shot that these clearly mend.

    Gauss-Newton steps reach about two pixels; this reaches eight.
    """
    shots = np.flatnonzero(look.misfit.mean(axis=0) > _WORTH_SEARCHING)
    if not len(shots):
        return errors
    cost, phase, present = _costs(look, errors, shots)
    # A blocked pattern cannot tell a shift by R pixels from a phase: prefer the smaller of both.
    total_phase = errors.shot_phase[shots, None, None] + phase
    cost *= 1 + 0.02 * total_phase**2 + 0.002 * _PHASE_STEPS**2
    read, along = np.unravel_index(cost.reshape(len(cost), -1).argmin(axis=1), cost.shape[1:])
    best = np.arange(len(shots)), read, along
    # One row matches some shift by chance more easily, and so does a prediction lost in the noise.
    better = cost[best] < np.where(look.probes.table.has_one_row[shots], 0.25, 0.6) * present
    better &= (look.signal / look.expected_misfit)[:, shots].mean(axis=0) > 3
    changes = np.zeros((3, len(errors.shot_phase)))
    changes[:, shots] = better * np.array([phase[best], _PHASE_STEPS[along], _READ_STEPS[read]])
    return errors._replace(
        shot_phase=errors.shot_phase + changes[0],
        phase_shift=errors.phase_shift + changes[1],
        read_shift=errors.read_shift + changes[2],
    )


def _costs(look: Look, errors: LineErrors, shots: Ints) -> tuple[Floats, Floats, Floats]:
    """The misfit [shot, read step, phase step] at the best phase, that phase, and that of now."""
    table = look.probes.table.only(shots)
    probes = replace(look.probes, table=table, samples=look.probes.samples[shots])
    own = errors._replace(
        shot_phase=errors.shot_phase[shots], phase_shift=errors.phase_shift[shots]
    )
    weights, predicted = (
        (table.weights > 0) / look.expected_misfit[:, shots],
        look.predicted[:, :, shots],
    )
    energies, products, predicted_power = [], [], power(predicted)
    for step in _READ_STEPS:
        lines = probes.lines(own._replace(read_shift=errors.read_shift[shots] + step))
        energies.append((weights * (power(lines) + predicted_power)).sum(axis=0))
        products.append(weights * np.vecdot(predicted, lines).sum(axis=0))
    ramps = turns(2 * np.pi * table.cycles.T[:, :, None] * _PHASE_STEPS)
    energy, overlap = np.transpose(energies)[:, :, None], np.transpose(products, (2, 0, 1)) @ ramps
    present = (energy - 2 * overlap.real)[:, len(_READ_STEPS) // 2, len(_PHASE_STEPS) // 2]
    return energy - 2 * np.abs(overlap), np.angle(overlap), present

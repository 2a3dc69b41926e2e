"""Coil images of uniform contrast, from rows that were each measured at different echoes.

Averaging a row over its echoes would give every row another contrast, and the image a false phase.
Instead each row is interpolated in time, with the model's own echo trains as the prior.
"""

from dataclasses import dataclass

import numpy as np

from gfmartini.arrays import Bools, Complexes, Floats
from gfmartini.physics.echo_table import LONGEST_T2_MS, EchoModel
from gfmartini.recon.fourier import to_image
from gfmartini.recon.grappa import fill_rows
from gfmartini.recon.hybrid import HybridLines
from gfmartini.recon.sampling import central_run, comb_step, gapless_radius, reference_only

_EXAMPLE_T2_IN_TRAINS = np.geomspace(0.1, 4, 12)
_TYPICAL_T2_IN_TRAINS = np.array([0.2, 0.4, 1, 4])
_SLACK = 5e-3
# The two contrasts are means of the echoes whose weights decay within these shares of the train.
_LATENESS = np.array([0.2, 0.7])


@dataclass(frozen=True)
class Composite:
    """Images [coil, y, x], blurred to the part of k-space that has no gaps."""

    early: Complexes  # also shows tissue of short T2
    late: Complexes  # the easier to interpolate, so its phase is truer
    early_noise_sd: float
    contrast_error: float = 0.0  # rows of unequal contrast give ghosts, and a false phase


def composite(lines: HybridLines, model: EchoModel) -> Composite:
    sampled, rows = lines.weights > 0, lines.weights.shape[1]
    shares = echo_shares(sampled, model, targets(model.echoes))
    present = np.asarray(sampled.any(axis=0))
    if comb_step(sampled) > 1:
        hybrid, present = _with_skipped_rows(lines, combine_rows(lines, shares))
        hybrid *= taper(present)[:, None, None]
    else:
        hybrid = combine_rows(lines, shares * taper(present))
    early, late = to_image(hybrid, 1, overwrite=True).transpose(0, 2, 1, 3)
    # A filled row is about as noisy as a measured one.
    variance = ((shares[0] * taper(present)) ** 2).sum() * present.sum() / sampled.any(axis=0).sum()
    noise_sd = lines.noise_sd * float(np.sqrt(variance / rows))
    return Composite(early, late, noise_sd, _contrast_error(sampled, shares[0], model))


def _contrast_error(sampled: Bools, early_shares: Floats, model: EchoModel) -> float:
    """The relative error of the early image's rows, for typical tissue. Central rows count most."""
    trains, _ = model.trains(model.train_ms * _TYPICAL_T2_IN_TRAINS, 1.0, 1000.0)
    errors = trains @ early_shares / (trains @ targets(model.echoes)[:1].T) - 1
    trusted, rows = sampled.any(axis=0) & ~reference_only(sampled), np.arange(sampled.shape[1])
    weights = trusted / (2 + np.abs(rows - len(rows) // 2)) ** 2
    return float(np.sqrt(errors**2 @ weights / weights.sum()).mean())


def taper(present: Bools) -> Floats:
    """[row]: falls smoothly from the centre of k-space to its first gap."""
    distance = np.abs(np.arange(len(present)) - len(present) // 2) / (gapless_radius(present) + 1)
    return np.where(distance < 1, np.cos(np.pi / 2 * distance) ** 2, 0).astype(np.float32)


def _with_skipped_rows(lines: HybridLines, hybrid: Complexes) -> tuple[Complexes, Bools]:
    """Reference rows of few echoes cannot be interpolated in time, so they are filled anew too."""
    sampled = lines.weights > 0
    trusted = sampled.any(axis=0) & ~reference_only(sampled)
    echo = max(range(len(sampled)), key=lambda e: len(central_run(sampled[e])))
    run = central_run(sampled[echo])
    if lines.reference is not None and len(lines.reference) > len(run):
        return fill_rows(hybrid, trusted, lines.reference)
    if len(central_run(trusted)) >= len(run):
        return fill_rows(hybrid, trusted, hybrid[0, central_run(trusted)])
    chosen = np.flatnonzero((lines.echo == echo) & np.isin(lines.row, run))
    return fill_rows(hybrid, trusted, lines.samples[chosen[np.argsort(lines.row[chosen])]])


def combine_rows(lines: HybridLines, shares: Floats) -> Complexes:
    """[contrast, row, coil, x]: each row's lines, summed with `shares` [contrast, echo, row]."""
    line_shares = shares[:, lines.echo, lines.row].astype(np.float32)
    samples = lines.samples.reshape(len(lines.row), -1).view(np.float32)
    kspace = np.zeros((len(shares), shares.shape[2], samples.shape[1]), np.float32)
    by_row = np.argsort(lines.row, kind="stable")
    bounds = np.searchsorted(lines.row[by_row], np.arange(shares.shape[2] + 1)).tolist()
    for row in np.flatnonzero(shares.any(axis=(0, 1))).tolist():
        chosen = by_row[bounds[row] : bounds[row + 1]]
        kspace[:, row] = line_shares[:, chosen] @ samples[chosen]
    return kspace.view(np.complex64).reshape(*kspace.shape[:2], *lines.samples.shape[1:])


def first_guess(early: Floats, late: Floats, model: EchoModel, faint: Floats) -> Floats:
    """[amplitude or theta, y, x] from the two real images. Signal below `faint` says little."""
    t2_ms = model.train_ms * np.geomspace(0.06, 4, 16).clip(max=LONGEST_T2_MS / model.train_ms)
    trains = model.trains(t2_ms, 1.0, 1000.0)[0] / model.amplitude_per_density(t2_ms)[:, None]
    early_means, late_means = targets(model.echoes) @ trains.T
    ratios = np.maximum.accumulate(late_means / early_means)
    ratio = (late * early + np.median(ratios) * faint**2) / (early**2 + faint**2)
    amplitude = early / np.interp(ratio, ratios, early_means)
    return np.array([amplitude, np.interp(ratio, ratios, model.theta(t2_ms))], np.float32)


def targets(echoes: int) -> Floats:
    """[early or late, echo]: the weights of the means that the composite images show."""
    weights = np.exp(-np.arange(echoes) / (_LATENESS[:, None] * echoes))
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def echo_shares(sampled: Bools, model: EchoModel, means: Floats) -> Floats:
    """[contrast, echo, row]: the best linear estimate of `means @ echoes` from a row's own."""
    trains, _ = model.trains(model.train_ms * _EXAMPLE_T2_IN_TRAINS, 1.0, 1000.0)
    trains = trains / np.linalg.norm(trains, axis=1, keepdims=True)
    covariance = trains.T @ trains / len(trains)
    wanted = covariance @ means.T
    covariance += _SLACK * covariance.diagonal().mean() * np.eye(len(covariance))
    shares = np.zeros((len(means), *sampled.shape))
    solved: dict[bytes, Floats] = {}
    for row, pattern in enumerate(sampled.T):
        if (key := pattern.tobytes()) not in solved:
            solved[key] = np.linalg.solve(covariance[np.ix_(pattern, pattern)], wanted[pattern]).T
        shares[:, pattern, row] = solved[key]
    return shares

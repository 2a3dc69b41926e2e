"""Coil images of uniform contrast, from rows that were each measured at different echoes.

Averaging a row over its echoes would give every row another contrast, and the image a false phase.
Instead each row is interpolated in time, with the model's own echo trains as the prior.
"""

from dataclasses import dataclass

import numpy as np

from gfmartini.arrays import Bools, Complexes, Floats
from gfmartini.physics.echo_table import LONGEST_T2_MS, EchoModel
from gfmartini.recon.fourier import to_image
from gfmartini.recon.hybrid import HybridLines
from gfmartini.recon.sampling import calibration_radius

_EXAMPLE_T2_IN_TRAINS = np.geomspace(0.1, 4, 12)
_SLACK = 5e-3
# The two contrasts are means of the echoes whose weights decay within these shares of the train.
_LATENESS = np.array([0.2, 0.7])


@dataclass(frozen=True)
class Composite:
    """Images [coil, y, x], blurred to the part of k-space that has no gaps."""

    early: Complexes  # also shows tissue of short T2
    late: Complexes  # the easier to interpolate, so its phase is truer
    early_noise_sd: float


def composite(lines: HybridLines, model: EchoModel) -> Composite:
    sampled, rows = lines.weights > 0, lines.weights.shape[1]
    distance = np.abs(np.arange(rows) - rows // 2) / (calibration_radius(sampled) + 1)
    window = np.where(distance < 1, np.cos(np.pi / 2 * distance) ** 2, 0)
    shares = echo_shares(sampled, model, _targets(model.echoes)) * window
    images = to_image(combine_rows(lines, shares), 1, overwrite=True)
    early, late = images.transpose(0, 2, 1, 3)
    return Composite(early, late, lines.noise_sd * float(np.sqrt((shares[0] ** 2).sum() / rows)))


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
    early_means, late_means = _targets(model.echoes) @ trains.T
    ratios = np.maximum.accumulate(late_means / early_means)
    ratio = (late * early + np.median(ratios) * faint**2) / (early**2 + faint**2)
    amplitude = early / np.interp(ratio, ratios, early_means)
    return np.array([amplitude, np.interp(ratio, ratios, model.theta(t2_ms))], np.float32)


def _targets(echoes: int) -> Floats:
    weights = np.exp(-np.arange(echoes) / (_LATENESS[:, None] * echoes))
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def echo_shares(sampled: Bools, model: EchoModel, targets: Floats) -> Floats:
    """[contrast, echo, row]: the best linear estimate of `targets @ echoes` from a row's own."""
    trains, _ = model.trains(model.train_ms * _EXAMPLE_T2_IN_TRAINS, 1.0, 1000.0)
    trains = trains / np.linalg.norm(trains, axis=1, keepdims=True)
    covariance = trains.T @ trains / len(trains)
    wanted = covariance @ targets.T
    covariance += _SLACK * covariance.diagonal().mean() * np.eye(len(covariance))
    shares = np.zeros((len(targets), *sampled.shape))
    solved: dict[bytes, Floats] = {}
    for row, pattern in enumerate(sampled.T):
        if (key := pattern.tobytes()) not in solved:
            solved[key] = np.linalg.solve(covariance[np.ix_(pattern, pattern)], wanted[pattern]).T
        shares[:, pattern, row] = solved[key]
    return shares

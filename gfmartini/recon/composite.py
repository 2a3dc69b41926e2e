"""Coil images of one contrast, from rows that were each measured at different echoes.

Averaging a row over its echoes would give every row another contrast, and the image a false phase.
Instead each row is interpolated in time, with the model's own echo trains as the prior.
"""

import numpy as np

from gfmartini.arrays import Bools, Complexes, Floats
from gfmartini.physics.echo_table import EchoModel
from gfmartini.recon.fourier import to_image
from gfmartini.recon.hybrid import HybridLines
from gfmartini.recon.sampling import calibration_radius

_EXAMPLE_T2_IN_TRAINS = np.geomspace(0.1, 4, 12)
_SLACK = 5e-3


def composite_images(
    lines: HybridLines, model: EchoModel, lateness: float
) -> tuple[Complexes, float]:
    """[coil, y, x], blurred to the part of k-space that has no gaps, and the SD of their noise.

    The contrast is a mean of the echoes whose weights decay within `lateness` times the train.
    """
    sampled, rows = lines.weights > 0, lines.weights.shape[1]
    trains, _ = model.trains(model.train_ms * _EXAMPLE_T2_IN_TRAINS, 1.0, 1000.0)
    distance = np.abs(np.arange(rows) - rows // 2) / (calibration_radius(sampled) + 1)
    target = np.exp(-np.arange(model.echoes) / (lateness * model.echoes))
    shares = (
        _echo_shares(sampled, trains, target / target.sum())
        * np.cos(np.pi / 2 * np.minimum(distance, 1)) ** 2
    )
    line_shares = shares[lines.echo, lines.row].astype(np.float32)
    kspace = np.zeros((rows, *lines.samples.shape[1:]), np.complex64)
    for row in np.flatnonzero(distance < 1):
        chosen = np.flatnonzero(lines.row == row)
        kspace[row].flat = line_shares[chosen] @ lines.samples[chosen].reshape(len(chosen), -1)
    images = np.ascontiguousarray(to_image(kspace, 0).transpose(1, 0, 2))
    return images, lines.noise_sd * float(np.sqrt((shares**2).sum() / rows))


def _echo_shares(sampled: Bools, trains: Floats, target: Floats) -> Floats:
    """[echo, row]: the best linear estimate of the target contrast from each row's own echoes."""
    trains = trains / np.linalg.norm(trains, axis=1, keepdims=True)
    covariance = trains.T @ trains / len(trains)
    wanted = covariance @ target
    covariance += _SLACK * covariance.diagonal().mean() * np.eye(len(covariance))
    shares = np.zeros(sampled.shape)
    solved: dict[bytes, Floats] = {}
    for row, pattern in enumerate(sampled.T):
        if (key := pattern.tobytes()) not in solved:
            solved[key] = np.linalg.solve(covariance[np.ix_(pattern, pattern)], wanted[pattern])
        shares[pattern, row] = solved[key]
    return shares

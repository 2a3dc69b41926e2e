"""Coil images of one contrast, from rows that were each measured at different echoes.

Averaging a row over its echoes would give every row another contrast, and the image a false phase.
Instead each row is interpolated in time, with the model's own echo trains as the prior.
"""

import numpy as np

from gfmartini.arrays import Bools, Complexes, Floats


def combination_weights(sampled: Bools, trains: Floats, targets: Floats) -> Floats:
    """[target, echo, row]: the best linear estimate of `targets @ echoes` from each row's echoes.

    `sampled` is [echo, row], `trains` [example, echo] and `targets` [target, echo].
    """
    covariance = trains.T @ trains / len(trains)
    slack = 2e-3 * covariance.diagonal().mean()
    weights = np.zeros((len(targets), *sampled.shape))
    patterns, pattern_of_row = np.unique(sampled.T, axis=0, return_inverse=True)
    for index, pattern in enumerate(patterns):
        echoes = np.flatnonzero(pattern)
        known = covariance[np.ix_(echoes, echoes)] + slack * np.eye(len(echoes))
        best = np.linalg.solve(known, covariance[echoes] @ targets.T).T
        rows = np.flatnonzero(pattern_of_row.ravel() == index)
        weights[:, echoes[:, None], rows] = best[:, :, None]
    return weights


def combine(hybrid: Complexes, line_weights: Floats, row: Floats, rows: int) -> Complexes:
    """[row, coil, x]: the weighted sum of the lines [line, coil, x] that lie in each row."""
    from scipy import sparse

    lines = np.arange(len(row))
    summing = sparse.csr_array((line_weights.astype(np.float32), (row, lines)), (rows, len(row)))
    summed: Complexes = summing @ hybrid.reshape(len(row), -1).view(np.float32)
    return summed.view(np.complex64).reshape(rows, *hybrid.shape[1:])

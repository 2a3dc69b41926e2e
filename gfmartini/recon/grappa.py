"""Rows that parallel imaging left out, filled in from their neighbours to estimate the coils.

The weights depend on the coils alone, so a reference of any contrast, phase and scale gives them.
The maps themselves are never made from filled rows.
"""

import numpy as np
from scipy.linalg import blas

from gfmartini.arrays import Bools, Complexes, Ints
from gfmartini.recon.fourier import to_kspace
from gfmartini.recon.sampling import WIDEST_COMB
from gfmartini.scan import ReferenceScan

_SAMPLE_OFFSETS = np.arange(-2, 3)
_TRAINING_SAMPLES = 64
_RIDGE = 1e-4  # of the mean power; holds back the noise gain of the weights


def fill_rows(hybrid: Complexes, measured: Bools, reference: Complexes) -> tuple[Complexes, Bools]:
    """`hybrid` [contrast, row, coil, x] with its narrow gaps filled, and the rows that it now has.

    `reference` is [row, coil, x] without gaps.
    """
    size, reference, present = hybrid.shape[3], to_kspace(reference, 2), measured.copy()
    # Along the readout the kernel is a convolution, which here is a product in each column.
    cycles = np.outer(np.arange(size) - size // 2, _SAMPLE_OFFSETS) / size
    ramps = np.exp(-2j * np.pi * cycles).astype(np.complex64)
    by_column = np.ascontiguousarray(hybrid.transpose(3, 0, 1, 2))
    for offsets, rows in _gaps_by_neighbours(measured, len(reference)).items():
        weights = ramps @ _train(reference, np.array(offsets)).reshape(len(_SAMPLE_OFFSETS), -1)
        sources = np.take(by_column, np.add.outer(rows, offsets), axis=2)
        sources = sources.reshape(size, len(hybrid) * len(rows), -1)
        filled = sources @ weights.reshape(size, sources.shape[2], -1)
        by_column[:, :, rows] = filled.reshape(size, len(hybrid), len(rows), -1)
        present[rows] = True
    return np.ascontiguousarray(by_column.transpose(1, 2, 3, 0)), present


def reference_in_hybrid_space(
    reference: ReferenceScan, mixing: Complexes, columns: int
) -> Complexes:
    """[row, virtual coil, x], with the scan's spacing of rows and its `columns` encoded columns."""
    samples = mixing @ (reference.samples / max(np.abs(reference.samples).max(), 1e-30))
    (rows, _, length), (phase_ratio, read_ratio) = samples.shape, reference.field_of_view
    wanted = max(int(rows / phase_ratio), 1)
    places = (np.arange(wanted) - wanted // 2) * phase_ratio + rows // 2
    samples = np.tensordot(np.sinc(places[:, None] - np.arange(rows)), samples, 1)
    x = (np.arange(columns) - columns // 2) / (columns * read_ratio)  # in its own fields of view
    cycles = np.arange(length) - length // 2
    resolved = np.abs(cycles[:, None]) <= columns * read_ratio / 2
    synthesis = np.exp(2j * np.pi * np.outer(cycles, x)) * resolved * (np.abs(x) <= 0.5)
    hybrid = samples @ synthesis
    return np.asarray(hybrid / max(np.abs(hybrid).max(), 1e-30), np.complex64)


def _gaps_by_neighbours(measured: Bools, reference_rows: int) -> dict[tuple[int, ...], list[int]]:
    """The missing rows, by the offsets of up to two measured rows on either side."""
    rows, gaps = np.flatnonzero(measured), dict[tuple[int, ...], list[int]]()
    for row in np.flatnonzero(~measured).tolist():
        after = int(np.searchsorted(rows, row))
        if not 0 < after < len(rows) or rows[after] - rows[after - 1] > WIDEST_COMB:
            continue
        offsets = rows[max(after - 2, 0) : after + 2] - row
        if 2 * np.ptp(offsets) > reference_rows:
            offsets = rows[after - 1 : after + 1] - row
        if np.ptp(offsets) < reference_rows:
            gaps.setdefault(tuple(offsets.tolist()), []).append(row)
    return gaps


def _train(reference: Complexes, offsets: Ints) -> Complexes:
    """[source, coil]. Strong samples get less weight, or the few central ones would decide."""
    peak = int(np.argmax((np.abs(reference) ** 2).sum(axis=(0, 1))))
    reference = reference[:, :, max(peak - _TRAINING_SAMPLES // 2, 0) :][:, :, :_TRAINING_SAMPLES]
    rows = np.arange(-offsets[0], len(reference) - offsets[-1])
    sources, targets = (
        part[:, :, 2:-2].transpose(1, 0, 2).reshape(part.shape[1], -1)
        for part in (_neighbourhoods(reference, rows, offsets), reference[rows])
    )
    length = np.linalg.norm(sources, axis=0)
    roots = np.maximum(length, 1e-6 * length.max() + 1e-30) ** -0.5
    sources, targets = sources * roots, targets * roots
    upper = blas.cherk(1, sources.T, trans=2)
    normal = (upper + np.triu(upper, 1).conj().T).astype(complex)
    normal += (_RIDGE * normal.diagonal().real.mean() + 1e-30) * np.eye(len(normal))
    return np.asarray(np.linalg.solve(normal, sources.conj() @ targets.T), np.complex64)


def _neighbourhoods(kspace: Complexes, rows: Ints, offsets: Ints) -> Complexes:
    """[row, source, sample]."""
    near = kspace[rows[:, None] + offsets].reshape(len(rows), -1, kspace.shape[2])
    return np.concatenate([np.roll(near, -step, axis=2) for step in _SAMPLE_OFFSETS], axis=1)

"""The Fourier transform between a column's pixels and its measured lines."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from gfmartini.arrays import Complexes, Floats, Ints
from gfmartini.corrections.line_errors import ShotTable
from gfmartini.recon.fourier import analysis_matrix


@dataclass(frozen=True)
class LineEncoding:
    """Lines carry the square roots of their weights. Their last axis is coils or the like."""

    table: ShotTable
    pixels: slice

    def forward(self, images: Floats | Complexes) -> Complexes:
        """[echo, shot, k] from [echo, k, pixel]."""
        table = self.table
        whole = np.zeros((*images.shape[:2], table.rows), np.complex64)
        whole[:, :, self.pixels] = images
        kspace = fft.fft(whole, overwrite_x=True)
        lines: Complexes = kspace[np.c_[: len(images)], :, self._frequencies]
        lines *= self._factors[:, :, None]
        return lines

    def adjoint(self, lines: Complexes) -> Complexes:
        """[echo, k, pixel] from [echo, shot, k]."""
        table, measured = self.table, self.table.weights > 0
        kspace = np.zeros((len(lines), lines.shape[2], table.rows), np.complex64)
        weighted = lines * self._factors.conj()[:, :, None]
        kspace[np.nonzero(measured)[0], :, self._frequencies[measured]] = weighted[measured]
        return np.asarray(fft.ifft(kspace, norm="forward", overwrite_x=True)[:, :, self.pixels])

    def matrices(self) -> Complexes:
        """[echo, shot, pixel]: the lines of each pixel."""
        matrices = analysis_matrix(self.table.rows)[self.table.row, self.pixels]
        matrices.view(np.float32)[:] *= np.sqrt(self.table.weights)[:, :, None]
        return matrices

    @property
    def _frequencies(self) -> Ints:
        return self.table.row - self.table.rows // 2

    @cached_property
    def _factors(self) -> Complexes:
        """[echo, shot]: the lines of pixel 0, which an FFT takes for the centre."""
        first = analysis_matrix(self.table.rows)[self.table.row, 0]
        return np.asarray(first * np.sqrt(self.table.weights))

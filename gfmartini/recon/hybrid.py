"""Lines after the transform along the readout, where every image column is on its own."""

from dataclasses import dataclass, replace

import numpy as np

from gfmartini.arrays import Complexes, Floats, Ints
from gfmartini.recon.fourier import central, synthesis_matrix, to_image
from gfmartini.recon.grappa import reference_in_hybrid_space
from gfmartini.recon.noise import virtual_coils
from gfmartini.scan import Grid, SliceLines


@dataclass(frozen=True)
class HybridLines:
    samples: Complexes  # [line, virtual coil, x], whitened
    echo: Ints  # [line]
    row: Ints
    shot: Ints | None
    weights: Floats  # [echo, row], the number of averages; zero where nothing was measured
    noise_sd: float  # of the real part of a sample of weight one
    unit: float  # of `samples`, in the units of the raw data
    reference: Complexes | None  # [row, virtual coil, x], of a separate scan

    def cropped(self, columns: int) -> "HybridLines":
        """Without the readout oversampling."""
        kept = np.s_[:, :, central(self.samples.shape[2], columns)]
        reference = None if self.reference is None else self.reference[kept]
        return replace(self, samples=np.ascontiguousarray(self.samples[kept]), reference=reference)


def to_hybrid(lines: SliceLines, echoes: int, grid: Grid) -> HybridLines:
    mixing, noise_sd, unit = virtual_coils(lines, grid.shape[1])
    weights = np.zeros((echoes, grid.encoded[0]), np.float32)
    weights[lines.echo, lines.row] = lines.averages
    samples = to_image(mixing @ lines.samples, 2, overwrite=True)
    reference = None
    if lines.reference is not None:
        reference = reference_in_hybrid_space(lines.reference, mixing, grid.encoded[1])
    return HybridLines(
        samples, lines.echo, lines.row, lines.shot, weights, noise_sd, unit, reference
    )


def back_project(lines: HybridLines, coils: Complexes, scale: float) -> tuple[Floats, Floats]:
    """Real coil-combined images [echo, y, x] of the lines, and their energy [echo, x]."""
    count, rows, columns = coils.shape
    pairs = np.ascontiguousarray(coils.transpose(1, 0, 2)).view(np.float32)
    data = np.zeros((len(lines.weights), rows, columns), np.float32)
    energy = np.zeros((len(lines.weights), columns))
    synthesis = np.float32(scale) * synthesis_matrix(rows)
    images = np.empty((rows, count * columns), np.complex64)
    for echo, row_weights in enumerate(lines.weights):
        chosen = np.flatnonzero(lines.echo == echo)
        samples, weights = lines.samples[chosen], row_weights[lines.row[chosen]]
        chosen_rows = synthesis[:, lines.row[chosen]] * weights
        np.matmul(chosen_rows, samples.reshape(len(chosen), count * columns), out=images)
        products = np.einsum("ycx,ycx->yx", images.view(np.float32).reshape(pairs.shape), pairs)
        np.add(products[:, ::2], products[:, 1::2], out=data[echo])
        parts = samples.view(np.float32)
        power = weights.astype(float) @ np.einsum("lcx,lcx->lx", parts, parts)
        energy[echo] = power[::2] + power[1::2]
    return data, energy * scale**2

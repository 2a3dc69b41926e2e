"""Lines after the transform along the readout, where every image column is on its own."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from gfmartini.arrays import Complexes, Floats, Ints
from gfmartini.recon.fourier import central, to_image
from gfmartini.recon.grappa import reference_in_hybrid_space
from gfmartini.recon.noise import virtual_coils
from gfmartini.scan import Grid, SliceLines

_CACHED_BYTES = 2**19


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


def batches(samples: Complexes) -> list[slice]:
    """Runs of lines that are short enough to stay in the processor's cache between steps."""
    step = max(_CACHED_BYTES // samples[0].nbytes, 1)
    return [slice(start, start + step) for start in range(0, len(samples), step)]


def to_hybrid(lines: SliceLines, echoes: int, grid: Grid) -> HybridLines:
    mixing, noise_sd, unit = virtual_coils(lines, grid.shape[1])
    weights = np.zeros((echoes, grid.encoded[0]), np.float32)
    weights[lines.echo, lines.row] = lines.averages
    samples = np.empty((len(lines.row), len(mixing), lines.samples.shape[2]), np.complex64)
    for batch in batches(samples):
        mixed = np.matmul(mixing, lines.samples[batch], out=samples[batch])
        samples[batch] = to_image(mixed, 2, overwrite=True)
    reference = None
    if lines.reference is not None:
        reference = reference_in_hybrid_space(lines.reference, mixing, grid.encoded[1])
    return HybridLines(
        samples, lines.echo, lines.row, lines.shot, weights, noise_sd, unit, reference
    )


def back_project(lines: HybridLines, coils: Complexes, scale: float, columns: slice) -> Floats:
    """Real coil-combined images [echo, y, x] of the lines, in these columns only."""
    rows, centre = coils.shape[1], coils.shape[1] // 2
    # The FFT has its centre at index 0. Moving the coils there spares shifting every image.
    shifted = np.roll(coils[:, :, columns].transpose(1, 0, 2), -centre, axis=0)
    pairs = np.ascontiguousarray(shifted * np.float32(scale / np.sqrt(rows))).view(np.float32)
    data = np.empty((len(lines.weights), rows, shifted.shape[2]), np.float32)
    kspace = np.empty(shifted.shape, np.complex64)
    for echo, row_weights in enumerate(lines.weights):
        chosen = np.flatnonzero(lines.echo == echo)
        samples, weights = lines.samples[chosen, :, columns], row_weights[lines.row[chosen]]
        if (weights != 1).any():
            samples *= weights[:, None, None]
        if len(chosen) < rows:
            kspace.view(np.uint8).fill(0)  # as bytes, for the speed of memset
        kspace[lines.row[chosen] - centre] = samples
        images = fft.ifft(kspace, None, 0, "forward", overwrite_x=True)
        products = np.einsum("ycx,ycx->yx", images.view(np.float32), pairs)
        data[echo] = np.roll(products[:, ::2] + products[:, 1::2], centre, axis=0)
    return data


def line_energy(lines: HybridLines) -> Floats:
    """[echo, x]: the weighted energy of the lines."""
    parts = lines.samples.view(np.float32)
    weights = lines.weights[:, lines.row] * (lines.echo == np.c_[: len(lines.weights)])
    energy = (weights @ np.einsum("lcx,lcx->lx", parts, parts)).astype(float)
    return np.asarray(energy[:, ::2] + energy[:, 1::2])

"""Receive coils: what they see of an object, and the noise that they add."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from gfmartini.arrays import Bools, Complexes, Floats
from gfmartini.simulation.fourier import middle, to_image, to_kspace


def ring(coils: int, y: Floats, x: Floats) -> Complexes:
    """Large loops around the object, [coil, y, x], with a root sum of squares of 1."""
    number = np.arange(coils)[:, None, None]
    angle = 0.4 + 2 * np.pi * number / coils
    to_y, to_x = y - 1.5 * np.sin(angle), x - 1.5 * np.cos(angle)
    height = 0.3 + 0.25 * (number % 3)
    fields = (to_x + 1j * to_y) / (to_x**2 + to_y**2 + height**2) ** 1.5
    # Only a relative phase, so that a single coil sees the object exactly as it is.
    fields *= np.exp(-1j * np.angle(fields[0]) + 1j * (coils > 1) * (0.9 * x - 0.7 * y * y))
    normalised: Complexes = fields / np.linalg.norm(fields, axis=0)
    return normalised.astype(np.complex64)


def helmet(coils: int, y: Floats, x: Floats) -> Complexes:
    """Small loops just off the head phantom's scalp, which they see several times brighter."""
    angle = 0.4 + 2 * np.pi * np.arange(coils)[:, None, None] / coils
    to_y, to_x = y - 1.02 * np.sin(angle), x - 0.9 * np.cos(angle)
    squared = to_x**2 + to_y**2
    wave = np.exp(1j * (np.arctan2(to_y, to_x) + 2 * np.sqrt(squared)))
    fields: Complexes = wave * np.sqrt(squared) / (squared + 0.06) ** 1.5
    return np.asarray(fields / np.sqrt(coils), np.complex64)


COIL_ARRAYS = {"ring": ring, "helmet": helmet}


def measure(images: Iterable[Complexes], coils: Complexes, sampling: Bools, read: int) -> Complexes:
    """The sampled lines [line, coil, read], by echo and then by row.

    The images, one per echo, and the coils are on a matrix somewhat larger than the scan's,
    because the coils move signal into the measured k-space from just beyond its edge.
    """
    _, fine_rows, fine_columns = coils.shape
    rows, lines = sampling.shape[1], []
    for image, sampled in zip(images, sampling, strict=True):
        hybrid = to_kspace(coils * image, (1,))[:, middle(rows, fine_rows)][:, sampled]
        lines.append(to_kspace(hybrid, (2,))[..., middle(read, fine_columns)].swapaxes(0, 1))
    kept = rows * read / (fine_rows * fine_columns)
    return np.asarray(np.concatenate(lines) * kept**0.5)


def oversample(lines: Complexes, factor: int) -> Complexes:
    """The same lines with a field of view `factor` times as wide along the readout."""
    if factor == 1:
        return lines
    wide = np.zeros((*lines.shape[:2], factor * lines.shape[2]), np.complex64)
    wide[..., middle(lines.shape[2], wide.shape[2])] = to_image(lines, (2,))
    return to_kspace(wide, (2,))


def shift(lines: Complexes, pixels: float) -> Complexes:
    """Move the image along the readout."""
    size = lines.shape[2]
    ramp = np.exp(-2j * np.pi * pixels * (np.arange(size) - size // 2) / size)
    return np.asarray(lines * ramp.astype(np.complex64))


@dataclass(frozen=True)
class Noise:
    sd: float  # of the real and of the imaginary part
    correlation: float  # between neighbouring coils; it falls geometrically with distance
    seed: int

    def draw(self, shape: tuple[int, ...], stream: int) -> Complexes:
        """Noise [line, coil, read], the same for the same `stream`."""
        if self.sd == 0:
            return np.zeros(shape, np.complex64)
        rng = np.random.default_rng([self.seed, stream])
        noise = rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]
        carried, fresh = complex(self.correlation * np.exp(0.5j)), (1 - self.correlation**2) ** 0.5
        for coil in range(1, shape[1] if self.correlation else 0):
            noise[:, coil] = carried * noise[:, coil - 1] + fresh * noise[:, coil]
        return np.float32(self.sd) * noise

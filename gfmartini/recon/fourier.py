"""Centred, orthonormal Fourier transforms."""

import numpy as np
from scipy import fft

from gfmartini.arrays import Complexes, Ints


def central(size: int, kept: int) -> slice:
    """The `kept` indices around the centre, which is at size // 2 before and kept // 2 after."""
    start = size // 2 - kept // 2
    return slice(start, start + kept)


def to_image(kspace: Complexes, axis: int) -> Complexes:
    shifted = fft.ifftshift(kspace, axis)
    image: Complexes = fft.fftshift(fft.ifft(shifted, None, axis, "ortho", overwrite_x=True), axis)
    return image


def to_kspace(image: Complexes, axis: int) -> Complexes:
    return to_image(image.conj(), axis).conj()


def synthesis_matrix(size: int, rows: Ints) -> Complexes:
    """[y, row]: the image of each of these rows of k-space."""
    turns = np.outer(np.arange(size) - size // 2, rows - size // 2) % size
    roots = np.exp(2j * np.pi * np.arange(size) / size) / np.sqrt(size)
    return np.asarray(roots.astype(np.complex64)[turns])

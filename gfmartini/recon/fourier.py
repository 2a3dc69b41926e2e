"""Centred, orthonormal Fourier transforms."""

import numpy as np
from scipy import fft

from gfmartini.arrays import Complexes


def central(size: int, kept: int) -> slice:
    """The `kept` indices around the centre, which is at size // 2 before and kept // 2 after."""
    start = size // 2 - kept // 2
    return slice(start, start + kept)


def to_image(kspace: Complexes, axis: int, overwrite: bool = False) -> Complexes:
    """Phase ramps take the place of the two shifts, which would each copy the array."""
    size = kspace.shape[axis]
    shape = (size,) + (1,) * (kspace.ndim - 1 - axis % kspace.ndim)
    before, after = (
        np.exp(-2j * np.pi * (size // 2) * (np.arange(size) - start) / size).astype(kspace.dtype)
        for start in (0, size // 2)
    )
    turned = np.multiply(kspace, before.reshape(shape), out=kspace if overwrite else None)
    image: Complexes = fft.ifft(turned, None, axis, "ortho", overwrite_x=True)
    image *= after.reshape(shape)
    return image


def to_kspace(image: Complexes, axis: int) -> Complexes:
    return to_image(np.conj(image), axis, overwrite=True).conj()


def synthesis_matrix(size: int) -> Complexes:
    """[y, row]: the image of each row of k-space."""
    return to_image(np.eye(size, dtype=np.complex64), 0)

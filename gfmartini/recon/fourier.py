"""Centred, orthonormal Fourier transforms."""

from functools import lru_cache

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
    shape = (2, size) + (1,) * (kspace.ndim - 1 - axis % kspace.ndim)
    before, after = _centring_ramps(size, kspace.dtype.name).reshape(shape)
    turned = np.multiply(kspace, before, out=kspace if overwrite else None)
    image: Complexes = fft.ifft(turned, None, axis, "forward", overwrite_x=True)
    image *= after
    return image


def to_kspace(image: Complexes, axis: int) -> Complexes:
    return to_image(np.conj(image), axis, overwrite=True).conj()


@lru_cache(maxsize=4)
def analysis_matrix(size: int) -> Complexes:
    """[row, y]: the k-space of each pixel. Read-only, since callers share it."""
    matrix = to_kspace(np.eye(size, dtype=np.complex64), 0)
    matrix.flags.writeable = False
    return matrix


@lru_cache(maxsize=16)
def _centring_ramps(size: int, dtype: str) -> Complexes:
    """[before or after the FFT, index]. The second also makes the transform orthonormal."""
    places = np.arange(size) - np.c_[[0, size // 2]]
    ramps = np.exp(-2j * np.pi * (size // 2) * places / size)
    return np.asarray(ramps / np.c_[[1, np.sqrt(size)]], dtype)

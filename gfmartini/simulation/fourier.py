"""Unitary Fourier transforms and crops that keep the centre at index n // 2."""

import numpy as np

from gfmartini.arrays import Complexes, Floats


def to_kspace(image: Floats | Complexes, axes: tuple[int, ...]) -> Complexes:
    return np.fft.fftshift(np.fft.fftn(np.fft.ifftshift(image, axes), None, axes, "ortho"), axes)


def to_image(kspace: Complexes, axes: tuple[int, ...]) -> Complexes:
    return np.fft.fftshift(np.fft.ifftn(np.fft.ifftshift(kspace, axes), None, axes, "ortho"), axes)


def middle(part: int, whole: int) -> slice:
    """The central `part` entries of an axis of length `whole`."""
    start = whole // 2 - part // 2
    return slice(start, start + part)


def coordinates(shape: tuple[int, int]) -> tuple[Floats, Floats]:
    """Pixel centres y [rows, 1] and x [1, columns], from -1 to 1 across the field of view."""
    y, x = ((np.arange(size) - size // 2) / (size / 2) for size in shape)
    return y[:, None], x[None, :]

"""Coil sensitivities, which also carry the image phase, so that the unknowns are real.

Each coil image is modelled as a smooth spline times one real image, and the two are fitted in turn.
Unlike dividing blurred images, that does not bend the sensitivities at the object's edge.
"""

import numpy as np

from gfmartini.arrays import Complexes, Floats
from gfmartini.recon.splines import roughness, spline_basis

_KNOTS, _STIFFNESS = 14, 1e-2
_FINE_KNOTS, _FINE_STIFFNESS = 24, 1e-3  # follow loops that touch the skin, but also more noise


def sensitivities(images: Complexes) -> Complexes:
    """[coil, y, x], of unit length in each pixel, from coil images of the same shape."""
    ramp = _phase_ramp(images := np.ascontiguousarray(images))
    flat = images * ramp.conj()
    coils = _fit_smooth(flat, np.sqrt(combine(images, images)), _KNOTS, _STIFFNESS)
    return _fit_smooth(flat, combine(coils, flat), _KNOTS, _STIFFNESS) * ramp


def fine_sensitivities(images: Complexes, coarse: Complexes) -> Complexes:
    """The same on finer splines, starting from `coarse` maps."""
    ramp, image = _phase_ramp(images), combine(coarse, images)
    return _fit_smooth(images * ramp.conj(), image, _FINE_KNOTS, _FINE_STIFFNESS) * ramp


def combine(coils: Complexes, images: Complexes) -> Floats:
    """[y, x]: the real part of the sum of conj(coils) x images, both complex64 [coil, y, x]."""
    products = np.einsum("cyx,cyx->yx", coils.view(np.float32), images.view(np.float32))
    return np.asarray(products[:, ::2] + products[:, 1::2])


def _phase_ramp(images: Complexes) -> Complexes:
    """An echo off the centre of k-space leaves more phase cycles than a spline can follow."""
    per_row = np.angle(np.vecdot(images[:, :-1], images[:, 1:]).sum())
    per_column = np.angle(np.vecdot(images[:, :, :-1], images[:, :, 1:]).sum())
    down, across = (
        np.exp(1j * step * np.arange(size)).astype(np.complex64)
        for step, size in zip((per_row, per_column), images.shape[1:], strict=True)
    )
    return np.outer(down, across)


def _fit_smooth(images: Complexes, image: Floats, knots: int, stiffness: float) -> Complexes:
    down, across = (spline_basis(size, knots).astype(np.float32) for size in image.shape)
    down_pairs, across_pairs = (
        (b[:, :, None] * b[:, None]).reshape(len(b), -1) for b in (down, across)
    )
    normal = (down_pairs.T @ image**2 @ across_pairs).astype(float).reshape((knots,) * 4)
    normal = normal.transpose(0, 2, 1, 3).reshape(knots**2, -1)
    level = max(normal.diagonal().mean(), 1e-20)
    normal += level * (stiffness * roughness(knots) + 1e-7 * np.eye(knots**2))
    # Real matrices act on real and imaginary parts alike, at half the cost of complex ones.
    summed = (down.T @ (images * image).view(np.float32)).view(np.complex64)
    projected = (summed @ across).reshape(len(images), -1)
    parts = np.linalg.solve(normal, np.concatenate([projected.real, projected.imag]).T).T
    coefficients = (parts[: len(images)] + 1j * parts[len(images) :]).astype(np.complex64)
    along_rows = coefficients.reshape(-1, knots, knots) @ across.T
    coils: Complexes = (down @ along_rows.view(np.float32)).view(np.complex64)
    coils *= 1 / np.maximum(np.sqrt(combine(coils, coils)), 1e-20)
    return coils

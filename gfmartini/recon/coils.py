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
    ramp = _phase_ramp(images)
    flat = images * ramp.conj()
    coils = _fit_smooth(flat, np.sqrt((np.abs(images) ** 2).sum(axis=0)), _KNOTS, _STIFFNESS)
    return _fit_smooth(flat, (coils.conj() * flat).real.sum(axis=0), _KNOTS, _STIFFNESS) * ramp


def fine_sensitivities(images: Complexes, coarse: Complexes) -> Complexes:
    """The same on finer splines, starting from `coarse` maps."""
    ramp, image = _phase_ramp(images), (coarse.conj() * images).real.sum(axis=0)
    return _fit_smooth(images * ramp.conj(), image, _FINE_KNOTS, _FINE_STIFFNESS) * ramp


def _phase_ramp(images: Complexes) -> Complexes:
    """An echo off the centre of k-space leaves more phase cycles than a spline can follow."""
    per_row = np.angle(np.vdot(images[:, :-1], images[:, 1:]))
    per_column = np.angle(np.vdot(images[:, :, :-1], images[:, :, 1:]))
    down, across = (np.arange(size) for size in images.shape[1:])
    return np.outer(np.exp(1j * per_row * down), np.exp(1j * per_column * across)).astype(
        images.dtype
    )


def _fit_smooth(images: Complexes, image: Floats, knots: int, stiffness: float) -> Complexes:
    down, across = (spline_basis(size, knots).astype(np.float32) for size in image.shape)
    down_pairs, across_pairs = (
        (b[:, :, None] * b[:, None]).reshape(len(b), -1) for b in (down, across)
    )
    normal = (down_pairs.T @ image**2 @ across_pairs).astype(float).reshape((knots,) * 4)
    normal = normal.transpose(0, 2, 1, 3).reshape(knots**2, -1)
    level = max(normal.diagonal().mean(), 1e-20)
    normal += level * (stiffness * roughness(knots) + 1e-7 * np.eye(knots**2))
    projected = (down.T @ (images * image) @ across).reshape(len(images), -1)
    parts = np.linalg.solve(normal, np.concatenate([projected.real, projected.imag]).T).T
    coefficients = (parts[: len(images)] + 1j * parts[len(images) :]).astype(np.complex64)
    coils = down @ coefficients.reshape(-1, knots, knots) @ across.T
    length = np.sqrt((np.abs(coils) ** 2).sum(axis=0))
    return np.asarray(coils * (1 / np.maximum(length, 1e-20)))

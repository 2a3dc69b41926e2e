"""Coil sensitivities, which also take up all of the image's phase.

Each coil image is modelled as a smooth spline times one real image, and the two are fitted in turn.
Unlike dividing blurred images, that does not bend the sensitivities at the object's edge.
"""

import numpy as np

from gfmartini.arrays import Complexes, Floats
from gfmartini.recon.splines import roughness, spline_basis

_KNOTS = 14
_STIFFNESS = 1e-2


def sensitivities(images: Complexes) -> Complexes:
    """[coil, y, x], of unit length in each pixel, from coil images of the same shape."""
    ramp = _phase_ramp(images)
    flat = images * ramp.conj()
    image = np.sqrt((np.abs(images) ** 2).sum(axis=0))
    coils = _fit_smooth(flat, image)
    return _fit_smooth(flat, (coils.conj() * flat).real.sum(axis=0)) * ramp


def _phase_ramp(images: Complexes) -> Complexes:
    """An echo off the centre of k-space leaves more phase cycles than a spline can follow."""
    per_row = np.angle(np.vdot(images[:, :-1], images[:, 1:]))
    per_column = np.angle(np.vdot(images[:, :, :-1], images[:, :, 1:]))
    down, across = (np.arange(size) for size in images.shape[1:])
    return np.outer(np.exp(1j * per_row * down), np.exp(1j * per_column * across)).astype(
        images.dtype
    )


def _fit_smooth(images: Complexes, image: Floats) -> Complexes:
    down, across = (spline_basis(size, _KNOTS).astype(np.float32) for size in image.shape)
    down_pairs, across_pairs = (
        (b[:, :, None] * b[:, None]).reshape(len(b), -1) for b in (down, across)
    )
    normal = (down_pairs.T @ image**2 @ across_pairs).astype(float).reshape((_KNOTS,) * 4)
    normal = normal.transpose(0, 2, 1, 3).reshape(_KNOTS**2, -1)
    level = max(normal.diagonal().mean(), 1e-20)
    normal += level * (_STIFFNESS * roughness(_KNOTS) + 1e-7 * np.eye(_KNOTS**2))
    projected = (down.T @ (images * image) @ across).reshape(len(images), -1)
    parts = np.linalg.solve(normal, np.concatenate([projected.real, projected.imag]).T).T
    coefficients = (parts[: len(images)] + 1j * parts[len(images) :]).astype(np.complex64)
    coils = down @ coefficients.reshape(-1, _KNOTS, _KNOTS) @ across.T
    length = np.sqrt((np.abs(coils) ** 2).sum(axis=0))
    return np.asarray(coils * (1 / np.maximum(length, 1e-20)))

"""Smooth fields as sums of cubic B-splines."""

from functools import cache, lru_cache

import numpy as np

from gfmartini.arrays import Floats


@lru_cache(maxsize=256)
def spline_basis(size: int, knots: int) -> Floats:
    """[pixel, spline]: uniform cubic B-splines."""
    distance = np.abs(np.linspace(1, knots - 2, size)[:, None] - np.arange(knots))
    outer, inner = np.maximum(2 - distance, 0), np.maximum(1 - distance, 0)
    basis: Floats = (outer**3 - 4 * inner**3) / 6
    basis.flags.writeable = False  # callers share it
    return basis


@cache
def roughness(knots: int) -> Floats:
    """The thin-plate energy of a square grid of spline coefficients, as a matrix."""
    same = np.eye(knots)
    slope, bend = (np.diff(same, order, axis=0) for order in (1, 2))
    slope, bend = slope.T @ slope, bend.T @ bend
    return np.kron(bend, same) + np.kron(same, bend) + 2 * np.kron(slope, slope)

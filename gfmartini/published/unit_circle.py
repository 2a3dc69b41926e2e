"""Echo amplitudes as published: the generating function on the unit circle, then a DFT.

With N samples, echo n comes out with echoes n + N, n + 2N, ... added, which spoils long T2.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numba
import numpy as np

from gfmartini.arrays import Complexes, Floats
from gfmartini.kernels.jit import F, kernel

_inlined: Callable[[F], F] = numba.njit(inline="always")  # a call keeps a loop from vectorising


@dataclass(frozen=True)
class SampledTrains:
    """The echo trains of some pixels, as a function of their k2 = exp(-spacing / T2)."""

    k1: Floats  # [pixel], exp(-spacing / T1)
    cosines: Floats  # [position in the slice, pixel], of the refocusing angle
    weights: Floats  # likewise
    samples: int
    echoes: int

    def __call__(self, k2: Floats) -> tuple[Floats, Floats]:
        """[echo, pixel] at unit spin density, and the derivatives by k2."""
        points, transform = _half_circle(self.samples, self.echoes)
        spectra = _spectra(points, self.k1, k2, self.cosines, self.weights)
        values, slopes = transform @ spectra.reshape(2, -1, len(k2))
        return values, slopes


@lru_cache(maxsize=8)
def _half_circle(samples: int, echoes: int) -> tuple[Complexes, Floats]:
    """Points z, and the DFT [echo, real then imaginary parts]. Real echoes need only half."""
    index = np.arange(samples // 2 + 1)
    copies = np.where(2 * index % samples == 0, 1, 2)
    phase = 2 * np.pi * np.outer(np.arange(1, echoes + 1), index) / samples
    transform = np.hstack([copies * np.cos(phase), copies * np.sin(phase)]) / samples
    return np.exp(2j * np.pi * index / samples), transform


@kernel
def _spectra(points: Complexes, k1: Floats, k2: Floats, cosines: Floats, weights: Floats) -> Floats:
    """[value or derivative by k2, real or imaginary part, point, pixel], by the paper's appendix.

    The constant 1/2 is left out, as it adds only to echo 0.
    """
    pixels = len(k2)
    spectra = np.empty((2, 2, len(points), pixels))
    value_re, value_im = np.empty(pixels), np.empty(pixels)
    slope_re, slope_im = np.empty(pixels), np.empty(pixels)
    for j in range(len(points)):
        z = points[j]
        for y in range(pixels):
            value_re[y] = value_im[y] = slope_re[y] = slope_im[y] = 0
        for q in range(len(cosines)):
            for y in range(pixels):
                value, slope = _root_and_slope(z, k1[y], k2[y], cosines[q, y])
                share = weights[q, y] / 2
                value_re[y] += share * value.real
                value_im[y] += share * value.imag
                slope_re[y] += share * slope.real
                slope_im[y] += share * slope.imag
        for y in range(pixels):
            spectra[0, 0, j, y], spectra[0, 1, j, y] = value_re[y], value_im[y]
            spectra[1, 0, j, y], spectra[1, 1, j, y] = slope_re[y], slope_im[y]
    return spectra


@_inlined
def _root_and_slope(z: complex, k1: float, k2: float, cosine: float) -> tuple[complex, complex]:
    """sqrt(l1 l2 / (l3 l4)) and its derivative by k2, without branches so that it vectorises.

    For |k2| < 1 the true root has a positive real part all round the circle, so it is the principal
    root of the whole ratio. Dividing the roots of its parts would flip the sign in places.
    """
    l5 = _scaled(z * z, k1) - _scaled(z, cosine)
    zk2, mixed, l5k2 = _scaled(z, k2), _scaled(z, k1 * cosine), _scaled(l5, k2)
    l1, l2, l3, l4 = zk2 + 1, l5k2 - mixed + 1, zk2 - 1, l5k2 + mixed - 1
    below = l3 * l4
    inverse = _scaled(below.conjugate(), 1 / (below.real**2 + below.imag**2))
    ratio = l1 * l2 * inverse
    ratio_slope = (l2 * z + l1 * l5 - ratio * (z * l4 + l3 * l5)) * inverse
    size = math.sqrt(ratio.real**2 + ratio.imag**2)
    larger = math.sqrt((size + abs(ratio.real)) / 2)
    smaller = abs(ratio.imag) / (2 * larger)
    right = ratio.real >= 0
    real, imaginary = larger if right else smaller, smaller if right else larger
    root = complex(real, math.copysign(imaginary, ratio.imag))
    return root, _scaled(ratio_slope * root.conjugate(), 0.5 / size)


@_inlined
def _scaled(number: complex, factor: float) -> complex:
    return complex(number.real * factor, number.imag * factor)

"""Echo amplitudes as the Taylor coefficients of the generating function."""

import numpy as np

from gfmartini.arrays import Complexes, Floats
from gfmartini.kernels.jit import lean_kernel


def weighted_echoes(
    k1: float, k2: Complexes, angles_rad: Floats, weights: Floats, echoes: int
) -> Complexes:
    """[k2, echo]: the weighted sum over refocusing angles of the amplitudes of echoes 1, 2, ..."""
    total, scratch = np.zeros((len(k2), echoes), complex), np.ones((3, echoes + 7), complex)
    _add_echoes(k1, k2, np.cos(angles_rad), 0.5 * weights, scratch, total)
    return total


@lean_kernel
def _add_echoes(
    k1: float, k2: Complexes, cosines: Floats, weights: Floats, scratch: Complexes, total: Complexes
) -> None:
    """f = sqrt(N / D) obeys a f' = b f, with the polynomials a = 2 N D and b = N'D - N D'."""
    a, b, f = scratch[0], scratch[1], scratch[2]
    for position in range(len(cosines)):
        for i in range(len(k2)):
            k, cosine = k2[i], cosines[position]
            both, plus, minus = k1 * k, (k1 + k) * cosine, (k1 - k) * cosine
            numerator = (1 + 0j, k - plus, both - k * plus, k * both)
            denominator = (1 + 0j, -k - minus, k * minus - both, k * both)
            for m in range(7):
                a[m] = b[m] = 0j
            for m in range(4):
                for j in range(4):
                    term = numerator[m] * denominator[j]
                    a[m + j] += term + term
                    if m != j:
                        b[m + j - 1] += (m - j) * term
            for n in range(total.shape[1]):
                value = 0j
                for j in range(min(n + 1, 6)):
                    value += (b[j] - (n - j) * a[j + 1]) * f[n - j]
                f[n + 1] = value * (0.5 / (n + 1))
                total[i, n] += weights[position] * f[n + 1]

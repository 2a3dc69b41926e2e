"""Echo amplitudes as the Taylor coefficients of the generating function."""

import numpy as np

from gfmartini.arrays import Complexes, Floats
from gfmartini.kernels.jit import kernel


@kernel
def _recurrence(k1: float, k2: complex, cosine: float, a: Complexes, b: Complexes) -> None:
    """Fill a = 2 N D and b = N'D - N D', the polynomials in a f' = b f for f = sqrt(N / D)."""
    both, total, gap = k1 * k2, (k1 + k2) * cosine, (k1 - k2) * cosine
    numerator = (1 + 0j, k2 - total, both - k2 * total, k2 * both)
    denominator = (1 + 0j, -k2 - gap, k2 * gap - both, k2 * both)
    a.fill(0)
    b.fill(0)
    for i in range(4):
        for j in range(4):
            term = numerator[i] * denominator[j]
            a[i + j] += 2 * term
            if i != j:
                b[i + j - 1] += (i - j) * term


@kernel
def weighted_echoes(
    k1: float, k2: Complexes, angles_rad: Floats, weights: Floats, echoes: int
) -> Complexes:
    """[k2, echo]: the weighted sum over refocusing angles of the amplitudes of echoes 1, 2, ..."""
    total = np.zeros((len(k2), echoes), np.complex128)
    a, b = np.empty(7, np.complex128), np.empty(6, np.complex128)
    f = np.ones(echoes + 1, np.complex128)
    for position in range(len(angles_rad)):
        for i in range(len(k2)):
            _recurrence(k1, k2[i], np.cos(angles_rad[position]), a, b)
            for n in range(echoes):
                value = 0j
                for j in range(min(n + 1, 6)):
                    value += (b[j] - (n - j) * a[j + 1]) * f[n - j]
                f[n + 1] = value * (0.5 / (n + 1))
                total[i, n] += 0.5 * weights[position] * f[n + 1]
    return total

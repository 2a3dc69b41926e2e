"""The extended phase graph of a CPMG train.

At the pulses only odd orders of dephasing occur, so index j stands for order 2 j + 1. The states
are F(+order), the conjugate of F(-order), and Z(order).
"""

import numpy as np

from gfmartini.arrays import Complexes, Floats
from gfmartini.kernels.jit import kernel


@kernel
def _turn(states: Complexes, orders: int, a: complex, b: complex) -> None:
    """Apply a pulse with the Cayley-Klein parameters a and b."""
    keep, swap, tip = a.conjugate() ** 2, -b * b, 2 * a.conjugate() * b
    store, stay = -a * b, abs(a) ** 2 - abs(b) ** 2
    for j in range(orders):
        plus, minus, z = states[0, j], states[1, j], states[2, j]
        states[0, j] = keep * plus + swap * minus + tip * z
        states[1, j] = swap.conjugate() * plus + keep.conjugate() * minus + tip.conjugate() * z
        states[2, j] = store.conjugate() * plus + store * minus + stay * z


@kernel
def _advance(states: Complexes, orders: int, k1: float, k2: float) -> None:
    """Relax and dephase from one pulse to the next."""
    rephased = states[1, 0].conjugate()
    for j in range(orders):
        states[0, orders - j] = k2 * states[0, orders - j - 1]
        states[1, j] = k2 * states[1, j + 1]
        states[2, j] *= k1
    states[0, 0] = k2 * rephased


@kernel
def summed_echoes(
    k1: float, k2: Floats, excited: Complexes, alpha: Complexes, beta: Complexes
) -> Floats:
    """[k2, echo]: the signal along the refocusing axis, summed over the positions.

    k1 and k2 are the decays over one echo spacing. `alpha` and `beta` are [echo, position].
    """
    echoes = len(alpha)
    total, states = np.zeros((len(k2), echoes)), np.empty((3, echoes + 1), np.complex128)
    for position in range(len(excited)):
        for i in range(len(k2)):
            states.fill(0)
            states[0, 0] = excited[position] * k2[i]  # decayed to the pulse, and on to the echo
            for n in range(echoes):
                orders = min(n + 1, echoes - n)  # higher ones cannot rephase before the end
                _turn(states, orders, alpha[n, position], beta[n, position])
                total[i, n] += states[1, 0].real
                _advance(states, orders, k1, k2[i])
    return total

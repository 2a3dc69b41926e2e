"""The extended phase graph of a CPMG train.

At the pulses only odd orders of dephasing occur, so index j stands for order 2 j + 1. The states
are F(+order), the conjugate of F(-order), and Z(order).
"""

import numpy as np

from gfmartini.arrays import Complexes, Floats, Ints
from gfmartini.kernels.jit import kernel


@kernel
def _mix(out: Complexes, rotation: Complexes, rate: float, sparing: Complexes) -> None:
    for row in range(3):
        for column in range(3):
            out[row, column] = rotation[row, column] + rate * sparing[row, column]


@kernel
def _turn(states: Complexes, orders: int, m: Complexes) -> None:
    for j in range(orders):
        plus, minus, z = states[0, j], states[1, j], states[2, j]
        for row in range(3):
            states[row, j] = m[row, 0] * plus + m[row, 1] * minus + m[row, 2] * z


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
    k1: float,
    k2: Floats,
    excess_rates: Floats,
    excited: Complexes,
    kind: Ints,
    rotations: Complexes,
    sparing: Complexes,
) -> Floats:
    """[k2, echo]: the signal along the refocusing axis, summed over the positions.

    k1 and k2 are the decays over one echo spacing, and `excess_rates` are 1 / T2 - 1 / T1. The
    other arguments are those of a `TrainProfile`.
    """
    echoes, pulse = len(kind), np.empty((3, 3), np.complex128)
    total, states = np.zeros((len(k2), echoes)), np.empty((3, echoes + 1), np.complex128)
    for p in range(len(excited)):
        for i in range(len(k2)):
            states.fill(0)
            states[0, 0] = excited[p] * k2[i]  # decayed to the pulse, and on to the echo
            for n in range(echoes):
                if n == 0 or kind[n] != kind[n - 1]:
                    _mix(pulse, rotations[kind[n], p], excess_rates[i], sparing[kind[n], p])
                orders = min(n + 1, echoes - n)  # higher ones cannot rephase before the end
                _turn(states, orders, pulse)
                total[i, n] += states[1, 0].real
                _advance(states, orders, k1, k2[i])
    return total

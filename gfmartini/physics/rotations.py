"""What a shaped pulse does to spins that precess by some cycles while it plays.

Precession before and after the pulse's peak is undone, as the rephasing gradients do. So a pulse
becomes an instant rotation at its peak.
"""

from typing import NamedTuple

import numpy as np

from gfmartini.arrays import Complexes, Floats

_MOST_TIME_STEPS = 256


class _Course(NamedTuple):
    """Cayley-Klein parameters [step, position], from the start to the end of each step."""

    alpha: Complexes
    beta: Complexes
    durations: Floats  # [step], as shares of the pulse
    peak: float


def rotate(
    amplitudes: tuple[float, ...], flip_rad: float, cycles: Floats
) -> tuple[Complexes, Complexes]:
    """Cayley-Klein parameters [position]."""
    course = _follow(amplitudes, flip_rad, cycles)
    return _rephased(course, cycles)


def as_matrices(alpha: Complexes, beta: Complexes) -> Complexes:
    """[..., 3, 3], acting on (Mx + i My, Mx - i My, Mz)."""
    a, b = alpha, beta
    rows = (
        (a.conj() ** 2, -(b**2), 2 * a.conj() * b),
        (-(b.conj() ** 2), a**2, 2 * a * b.conj()),
        (-(a * b).conj(), -a * b, abs(a) ** 2 - abs(b) ** 2),
    )
    return np.moveaxis(np.array(rows), (0, 1), (-2, -1)).copy()


def time_along_z(amplitudes: tuple[float, ...], flip_rad: float, cycles: Floats) -> Complexes:
    """[position, 3, 3]: the change of the rotation per duration x (1 / T2 - 1 / T1).

    While a pulse plays, the spins that it refocuses spend time along z, where they relax slowly.
    This is that effect to first order, less what an instant rotation has of it.
    """
    course = _follow(amplitudes, flip_rad, cycles)
    before = np.exp(1j * np.pi * cycles * course.peak)
    along_z = as_matrices(course.alpha * before, course.beta * before)[..., 2, :]
    along_z = np.concatenate([np.broadcast_to([0, 0, 1], along_z[:1].shape), along_z])
    # The trapezoid rule, less the time that an instant rotation spends at either end.
    weights = np.convolve(course.durations, [0.5, 0.5])
    weights[[0, -1]] -= course.peak, 1 - course.peak
    spent = np.einsum("s,spi,spj->pij", weights, along_z.conj() * [2, 2, 1], along_z)
    return np.asarray(as_matrices(*_rephased(course, cycles)) @ spent)


def _follow(amplitudes: tuple[float, ...], flip_rad: float, cycles: Floats) -> _Course:
    shape = np.array(amplitudes) / sum(amplitudes)
    group = -(-len(shape) // _MOST_TIME_STEPS)
    starts = np.arange(0, len(shape), group)
    durations = np.diff(starts, append=len(shape)) / len(shape)
    nutation = flip_rad * np.add.reduceat(shape, starts)[:, None]
    precession = 2 * np.pi * durations[:, None] * cycles
    angle = np.hypot(nutation, precession)
    half_sine = np.sinc(angle / (2 * np.pi)) / 2
    alpha, beta = np.cos(angle / 2) - 1j * precession * half_sine, -1j * nutation * half_sine
    for n in range(1, len(starts)):
        a, b = alpha[n], beta[n]
        alpha[n], beta[n] = (
            a * alpha[n - 1] - b.conj() * beta[n - 1],
            b * alpha[n - 1] + a.conj() * beta[n - 1],
        )
    peak = (np.flatnonzero(shape >= 0.999 * shape.max()).mean() + 0.5) / len(shape)
    return _Course(alpha, beta, durations, float(peak))


def _rephased(course: _Course, cycles: Floats) -> tuple[Complexes, Complexes]:
    half_turns = 1j * np.pi * cycles
    alpha, beta = course.alpha[-1], course.beta[-1]
    return alpha * np.exp(half_turns), beta * np.exp(half_turns * (2 * course.peak - 1))

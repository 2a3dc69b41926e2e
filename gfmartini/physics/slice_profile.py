"""What the pulses do across the slice, simulated anew at each B1."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from api_schemas.pulses import Pulses, Waveforms
from gfmartini.arrays import Complexes, Floats

_GAUSSIAN_POINTS = 16
_POSITIONS = 40  # on half the slice; real waveforms act symmetrically about its centre
_MOST_TIME_STEPS = 256


@dataclass(frozen=True)
class SliceProfile:
    """Per position in the slice. At nominal B1 the weights sum to one."""

    weights: Floats  # the excited signal along the refocusing axis
    refocusing_rad: Floats


@lru_cache(maxsize=512)
def slice_profile(pulses: Pulses, b1: float = 1.0) -> SliceProfile:
    weights, angles = _excite_and_refocus(pulses, b1)
    total = weights.sum() if b1 == 1 else _nominal_signal(pulses)
    return SliceProfile(weights / total, angles)


@lru_cache(maxsize=16)
def _nominal_signal(pulses: Pulses) -> float:
    return float(_excite_and_refocus(pulses, 1.0)[0].sum())


def _excite_and_refocus(pulses: Pulses, b1: float) -> tuple[Floats, Floats]:
    centre_rad = b1 * np.radians(pulses.refocusing_deg)
    if pulses.shape == "ideal":
        return np.sin([b1 * np.pi / 2]), np.array([centre_rad])
    if pulses.shape == "gaussian":
        sigmas = 2 * (np.arange(_GAUSSIAN_POINTS) + 0.5) / _GAUSSIAN_POINTS
        return np.ones(_GAUSSIAN_POINTS), centre_rad * np.exp(-(sigmas**2) / 2)
    if pulses.profile is not None:
        excitation, refocusing = pulses.profile.excitation_deg, pulses.profile.refocusing_deg
        weights = np.sin(b1 * np.radians(excitation))
        weights[[0, -1]] /= 2  # the trapezoid rule, so that half a slice counts its centre once
        return weights, b1 * np.radians(refocusing)
    waveforms = pulses.waveforms or _hann_sinc(pulses.time_bandwidth)
    return _simulate(waveforms, b1 * np.pi / 2, centre_rad, pulses.width_ratio)


def _hann_sinc(time_bandwidth: float) -> Waveforms:
    steps = 16 * int(np.ceil(max(time_bandwidth, 4)))
    time = (np.arange(steps) + 0.5) / steps - 0.5
    shape = tuple(np.sinc(time_bandwidth * time) * (1 + np.cos(2 * np.pi * time)))
    return Waveforms(
        excitation=shape,
        refocusing=shape,
        excitation_time_bandwidth=time_bandwidth,
        refocusing_time_bandwidth=time_bandwidth,
    )


def _simulate(
    waveforms: Waveforms, excitation_rad: float, refocusing_rad: float, width_ratio: float
) -> tuple[Floats, Floats]:
    bandwidth = waveforms.excitation_time_bandwidth
    reach = 0.5 + 2.7 / bandwidth  # in slice widths: the pass band and its transition
    positions = reach * (np.arange(_POSITIONS) + 0.5) / _POSITIONS
    alpha, beta = _rotate(waveforms.excitation, excitation_rad, bandwidth * positions)
    excited = 2j * alpha.conj() * beta
    cycles = waveforms.refocusing_time_bandwidth * positions / width_ratio
    _, beta = _rotate(waveforms.refocusing, refocusing_rad, cycles)
    axis = np.exp(1j * np.angle(-(beta**2)) / 2)
    weights = (excited * axis.conj()).real * axis.real
    return weights, 2 * np.arcsin(np.minimum(np.abs(beta), 1))


def _rotate(
    amplitudes: tuple[float, ...], flip_rad: float, cycles: Floats
) -> tuple[Complexes, Complexes]:
    """Cayley-Klein parameters for spins that precess by `cycles` during the pulse.

    Precession before and after the pulse's peak is undone, as the rephasing gradients do.
    """
    shape = np.array(amplitudes) / sum(amplitudes)
    group = -(-len(shape) // _MOST_TIME_STEPS)
    starts = np.arange(0, len(shape), group)
    durations = np.diff(starts, append=len(shape)) / len(shape)
    nutation = flip_rad * np.add.reduceat(shape, starts)[:, None]
    precession = 2 * np.pi * durations[:, None] * cycles
    angle = np.hypot(nutation, precession)
    half_sine = np.sinc(angle / (2 * np.pi)) / 2
    steps_a, steps_b = np.cos(angle / 2) - 1j * precession * half_sine, -1j * nutation * half_sine
    alpha, beta = np.ones(len(cycles), complex), np.zeros(len(cycles), complex)
    for a, b in zip(steps_a, steps_b, strict=True):
        alpha, beta = a * alpha - b.conj() * beta, b * alpha + a.conj() * beta
    peak = (np.flatnonzero(shape >= 0.999 * shape.max()).mean() + 0.5) / len(shape)
    return alpha * np.exp(1j * np.pi * cycles), beta * np.exp(1j * np.pi * cycles * (2 * peak - 1))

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


@dataclass(frozen=True)
class TrainProfile:
    """As `SliceProfile`, for refocusing pulses that differ, and so shift the phase differently."""

    excited: Complexes  # [position], transverse magnetisation; real along the refocusing axis
    alpha: Complexes  # [echo, position], Cayley-Klein parameters of the pulse before the echo
    beta: Complexes


@lru_cache(maxsize=512)
def slice_profile(pulses: Pulses, b1: float = 1.0) -> SliceProfile:
    """Of the pulses that have `refocusing_deg`."""
    weights, angles = _weights_and_angles(pulses, b1)
    total = weights.sum() if b1 == 1 else _nominal_signal(pulses)
    return SliceProfile(weights / total, angles)


@lru_cache(maxsize=64)
def train_profile(pulses: Pulses, b1: float, echoes: int) -> TrainProfile:
    angles_deg = pulses.refocusing_angles_deg(echoes)
    rotations = {angle: _refocus(pulses, b1, angle) for angle in set(angles_deg)}
    alpha, beta = (np.array([rotations[angle][i] for angle in angles_deg]) for i in (0, 1))
    return TrainProfile(_excite(pulses, b1) / _nominal_signal(pulses), alpha, beta)


@lru_cache(maxsize=16)
def _nominal_signal(pulses: Pulses) -> float:
    return float(_weights_and_angles(pulses, 1.0)[0].sum())


def _weights_and_angles(pulses: Pulses, b1: float) -> tuple[Floats, Floats]:
    alpha, beta = _refocus(pulses, b1, pulses.refocusing_deg)
    axis = np.exp(1j * np.angle(-(beta**2)) / 2)
    weights = (_excite(pulses, b1) * axis.conj()).real * axis.real
    return weights, 2 * np.arctan2(np.abs(beta), np.abs(alpha))


def _excite(pulses: Pulses, b1: float) -> Complexes:
    """[position]: the transverse magnetisation, times the position's share of the slice."""
    centre_rad = b1 * np.radians(pulses.excitation_deg)
    if pulses.shape == "ideal":
        return np.array([np.sin(centre_rad)], complex)
    if pulses.shape == "gaussian":
        return np.ones(_GAUSSIAN_POINTS, complex)
    if pulses.profile is not None:
        weights = np.sin(b1 * np.radians(pulses.profile.excitation_deg)).astype(complex)
        weights[[0, -1]] /= 2  # the trapezoid rule, so that half a slice counts its centre once
        return weights
    waveforms = pulses.waveforms or _hann_sinc(pulses.time_bandwidth)
    cycles = waveforms.excitation_time_bandwidth * _positions(waveforms)
    alpha, beta = _rotate(waveforms.excitation, centre_rad, cycles)
    return np.asarray(2j * alpha.conj() * beta)


def _refocus(pulses: Pulses, b1: float, angle_deg: float) -> tuple[Complexes, Complexes]:
    """Cayley-Klein parameters [position] of a refocusing pulse with this nominal angle."""
    centre_rad = b1 * np.radians(angle_deg)
    if pulses.shape == "ideal":
        angles = np.array([centre_rad])
    elif pulses.shape == "gaussian":
        sigmas = 2 * (np.arange(_GAUSSIAN_POINTS) + 0.5) / _GAUSSIAN_POINTS
        angles = centre_rad * np.exp(-(sigmas**2) / 2)
    elif pulses.profile is not None:
        angles = b1 * np.radians(pulses.profile.refocusing_deg)
    else:
        waveforms = pulses.waveforms or _hann_sinc(pulses.time_bandwidth)
        cycles = waveforms.refocusing_time_bandwidth * _positions(waveforms) / pulses.width_ratio
        return _rotate(waveforms.refocusing, centre_rad, cycles)
    return np.cos(angles / 2).astype(complex), -1j * np.sin(angles / 2)


@lru_cache(maxsize=16)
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


def _positions(waveforms: Waveforms) -> Floats:
    """In widths of the excited slice: over the pass band and its transition."""
    reach = 0.5 + 2.7 / waveforms.excitation_time_bandwidth
    return reach * (np.arange(_POSITIONS) + 0.5) / _POSITIONS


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

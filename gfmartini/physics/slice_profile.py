"""What the pulses do across the slice, simulated anew at each B1."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from api_schemas.pulses import Pulses, Waveforms
from gfmartini.arrays import Complexes, Floats, Ints
from gfmartini.physics.rotations import as_matrices, rotate, time_along_z

_GAUSSIAN_POINTS = 16
_POSITIONS = 40  # on half the slice; real waveforms act symmetrically about its centre


@dataclass(frozen=True)
class SliceProfile:
    """Per position in the slice. At nominal B1 the weights sum to one."""

    weights: Floats  # the excited signal along the refocusing axis
    refocusing_rad: Floats


@dataclass(frozen=True)
class TrainProfile:
    """As `SliceProfile`, with all that the closed form leaves out.

    Matrices are [kind of pulse, position, 3, 3], and act on (Mx + i My, Mx - i My, Mz).
    """

    excited: Complexes  # [position], transverse magnetisation; real along the refocusing axis
    kind: Ints  # [echo], of the pulse before it
    rotations: Complexes
    sparing_ms: Complexes  # what a rotation gains per 1 / T2 - 1 / T1, as spins pass by z in it


@lru_cache(maxsize=512)
def slice_profile(pulses: Pulses, b1: float = 1.0) -> SliceProfile:
    """Of the pulses that have `refocusing_deg`."""
    weights, angles = _weights_and_angles(pulses, b1)
    total = weights.sum() if b1 == 1 else _nominal_signal(pulses)
    return SliceProfile(weights / total, angles)


@lru_cache(maxsize=128)
def train_profile(pulses: Pulses, b1: float, echoes: int) -> TrainProfile:
    angles_deg, kind = np.unique(pulses.refocusing_angles_deg(echoes), return_inverse=True)
    rotations = np.array([as_matrices(*_refocus(pulses, b1, angle)) for angle in angles_deg])
    sparing_ms = np.zeros_like(rotations)
    if (waveforms := pulses.waveforms) and waveforms.refocusing_duration_ms:
        cycles = _refocusing_cycles(pulses, waveforms)
        for matrices, angle_rad in zip(sparing_ms, b1 * np.radians(angles_deg), strict=True):
            share = time_along_z(waveforms.refocusing, angle_rad, cycles)
            matrices[:] = waveforms.refocusing_duration_ms * share
    return TrainProfile(_excite(pulses, b1) / _nominal_signal(pulses), kind, rotations, sparing_ms)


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
    alpha, beta = rotate(waveforms.excitation, centre_rad, cycles)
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
        return rotate(waveforms.refocusing, centre_rad, _refocusing_cycles(pulses, waveforms))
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


def _refocusing_cycles(pulses: Pulses, waveforms: Waveforms) -> Floats:
    return waveforms.refocusing_time_bandwidth * _positions(waveforms) / pulses.width_ratio

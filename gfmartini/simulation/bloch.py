"""Echo trains by brute force: rotate and relax isochromats, and add them up."""

from dataclasses import dataclass

import numpy as np

from api_schemas.pulses import Pulses
from gfmartini.arrays import Floats

_SINC_STEPS = 96
_POSITIONS = 48
_GAUSSIAN_POINTS = 16


@dataclass(frozen=True)
class SliceResponse:
    """What the two pulses do at each B1 value and position through the slice."""

    excitation: Floats  # [b1, position, 3, 3], tips z towards x
    refocusing: Floats  # [pulse, b1, position, 3, 3], about x; the last pulse repeats
    weight: Floats  # [position], such that a perfectly excited slice gives 1


def slice_response(pulses: Pulses, b1: Floats) -> SliceResponse:
    """`b1` is a vector of amplitudes, as fractions of nominal."""
    # Of each refocusing pulse, relative to the last.
    scales = np.array([*pulses.first_refocusing_deg, pulses.refocusing_deg]) / pulses.refocusing_deg
    if pulses.shape in ("sinc", "waveforms"):
        return _shaped_pulses(pulses, b1, scales)
    excitation_rad, refocusing_rad, weight = _tabulated_angles(pulses)
    excitation_b1 = np.ones_like(b1) if pulses.shape == "gaussian" else b1
    return SliceResponse(
        excitation=_rotation(y=np.outer(excitation_b1, excitation_rad)),
        refocusing=_rotation(x=scales[:, None, None] * np.outer(b1, refocusing_rad)),
        weight=weight / (weight @ np.sin(excitation_rad)),
    )


def echo_train(
    response: SliceResponse, t2_ms: float, t1_ms: float, spacing_ms: float, echoes: int
) -> Floats:
    """Echo amplitudes [b1, echo] for unit spin density.

    Magnetisation that the excitation leaves along z, or that recovers, is crushed before it can
    reach an echo, so it is left out. The rest dephases by even orders up to twice the echo number,
    which `echoes + 1` isochromats over half a turn cancel exactly.
    """
    crusher = _rotation(z=np.pi * np.arange(echoes + 1) / (echoes + 1))
    relaxation = np.exp(-spacing_ms / 2 / np.array([t2_ms, t2_ms, t1_ms]))
    half_interval = relaxation[:, None] * crusher
    spins = response.excitation[:, :, None, :, 2] * [1, 1, 0]
    train = np.empty((len(spins), echoes))
    for echo in range(echoes):
        if echo < len(response.refocusing):
            interval = half_interval @ response.refocusing[echo, :, :, None] @ half_interval
        spins = np.einsum("...ij,...j->...i", interval, spins)
        train[:, echo] = spins[..., 0].mean(axis=2) @ response.weight
    return train


def _tabulated_angles(pulses: Pulses) -> tuple[Floats, Floats, Floats]:
    """Excitation angle, refocusing angle and relative thickness of each layer of the slice."""
    if pulses.profile is not None:
        weight = np.ones(len(pulses.profile.excitation_deg))
        weight[[0, -1]] = 0.5
        profile = pulses.profile
        return np.radians(profile.excitation_deg), np.radians(profile.refocusing_deg), weight
    shape = np.ones(1)
    if pulses.shape == "gaussian":
        shape = np.exp(-0.5 * (2 * (np.arange(_GAUSSIAN_POINTS) + 0.5) / _GAUSSIAN_POINTS) ** 2)
    flat = np.ones_like(shape)
    return np.radians(pulses.excitation_deg) * flat, np.radians(pulses.refocusing_deg) * shape, flat


def _shaped_pulses(pulses: Pulses, b1: Floats, scales: Floats) -> SliceResponse:
    """Real waveforms act alike on both halves of the slice, so only one half is simulated."""
    if (given := pulses.waveforms) is not None:
        first, second = np.array(given.excitation), np.array(given.refocusing)
        cycles = given.excitation_time_bandwidth, given.refocusing_time_bandwidth
    else:
        time = np.linspace(-0.5, 0.5, 2 * _SINC_STEPS + 1)[1::2]
        hann = 0.5 + 0.5 * np.cos(2 * np.pi * time)
        first = second = hann * np.sinc(pulses.time_bandwidth * time)
        cycles = pulses.time_bandwidth, pulses.time_bandwidth
    step = (1 + 2.5 / cycles[0]) / _POSITIONS
    position = step * (np.arange(_POSITIONS) + 0.5)  # in widths of the excited slice
    refocusing_rad = np.radians(pulses.refocusing_deg) * b1
    offsets = cycles[1] * position / pulses.width_ratio
    return SliceResponse(
        excitation=_play(first, "y", np.radians(pulses.excitation_deg) * b1, cycles[0] * position),
        refocusing=np.array([_play(second, "x", s * refocusing_rad, offsets) for s in scales]),
        weight=np.full(_POSITIONS, 2 * step),
    )


def _play(waveform: Floats, axis: str, flip_rad: Floats, offset_cycles: Floats) -> Floats:
    """The rotation [flip, offset, 3, 3] by a pulse whose gradient is balanced about its centre."""
    share = waveform / waveform.sum()
    precession = 2 * np.pi * offset_cycles
    centre = share @ (np.arange(share.size) + 0.5) / share.size
    total = _rotation(z=-centre * precession)
    for part in share:
        total = _rotation(**{axis: part * flip_rad[:, None]}, z=precession / share.size) @ total
    return _rotation(z=(centre - 1) * precession) @ total


def _rotation(x: Floats | float = 0.0, y: Floats | float = 0.0, z: Floats | float = 0.0) -> Floats:
    """Matrices [..., 3, 3] for rotation vectors in radians, by Rodrigues' formula."""
    vector = np.stack(np.broadcast_arrays(x, y, z), axis=-1)
    turns = np.linalg.norm(vector, axis=-1)[..., None, None] / (2 * np.pi)
    skew = np.cross(np.eye(3), vector[..., None, :])
    matrices: Floats = np.eye(3) + np.sinc(2 * turns) * skew + np.sinc(turns) ** 2 / 2 * skew @ skew
    return matrices

"""What scanners and patients do to a scan. The head moves, and the coils stay where they are."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from gfmartini.arrays import Complexes, Floats, Ints
from gfmartini.errors import InputError
from gfmartini.simulation.fourier import coordinates, to_image, to_kspace

# Each flaw's usual size. The units are in docs/simulation.md.
USUAL_SIZES = {
    "odd-even": 15.0,
    "first-echo": 15.0,
    "phase-drift": 2.0,
    "shot-phase": 8.0,
    "spikes": 3.0,
    "slip": 1.5,
    "drift": 2.0,
    "spoilt-shot": 1.0,
    "rotation": 3.0,
    "through-plane": 4.0,
    "fat": 60.0,
}
_LARGEST_SIZE = 360
_LATE = 0.7  # the share of the scan after which a sudden movement happens
_DIRECTION = np.array([0.8, 0.6])  # of a translation, as (phase, read)
_SAMPLES_PER_DEGREE = 0.1 / 15  # eddy currents move an echo as they turn it
_SPIKE_HEIGHT = 0.3  # of the peak of k-space
_FAT_SHIFT_PIXELS = 2

# Lines [line, coil, read] of the object after a change of its image, with the coils moved by
# (phase, read) pixels.
Measure = Callable[[Callable[[Complexes], Complexes], Floats], Complexes]


@dataclass(frozen=True)
class Schedule:
    """When and where each line is measured."""

    echo: Ints
    row: Ints
    shot: Ints
    rows: int


def check_flaws(flaws: Mapping[str, float]) -> None:
    for name, size in flaws.items():
        if name not in USUAL_SIZES:
            raise InputError(f"There is no flaw {name!r}. Choose from: {', '.join(USUAL_SIZES)}.")
        if not 0 <= size <= _LARGEST_SIZE:
            raise InputError(f"The size of the flaw {name} must be from 0 to {_LARGEST_SIZE}.")


def shifted_fat(fraction: Complexes, phase_deg: float, columns: int) -> Complexes:
    """A tissue's share [y, x], out of phase, and moved along a readout of `columns` pixels."""
    cycles = np.arange(fraction.shape[1]) - fraction.shape[1] // 2
    turn = np.radians(phase_deg) - 2 * np.pi * cycles * _FAT_SHIFT_PIXELS / columns
    return to_image(to_kspace(fraction, (1,)) * np.exp(1j * turn), (1,))


def with_motion(measure: Measure, schedule: Schedule, flaws: Mapping[str, float]) -> Complexes:
    time = schedule.shot / max(int(schedule.shot.max()), 1)
    pixels = flaws.get("slip", 0) * (time > _LATE) + flaws.get("drift", 0) * (time - 0.5)
    farthest = float(np.abs(pixels).max())

    def translated(change: Callable[[Complexes], Complexes]) -> Complexes:
        lines = measure(change, 0 * _DIRECTION)
        if not farthest:
            return lines
        # Seen from the head the coils move, which changes the lines almost linearly.
        moved = measure(change, -farthest * _DIRECTION)
        lines = lines + (pixels / farthest)[:, None, None] * (moved - lines)
        along = _DIRECTION[0] * (schedule.row - schedule.rows // 2) / schedule.rows
        across = _DIRECTION[1] * coordinates((1, lines.shape[2]))[1] / 2
        cycles = pixels[:, None] * (along[:, None] + across)
        return np.asarray(lines * np.exp(-2j * np.pi * cycles)[:, None], np.complex64)

    lines = translated(lambda image: image)
    angle, shrunk = np.radians(flaws.get("rotation", 0)), flaws.get("through-plane", 0) / 100
    if angle or shrunk:
        lines[time > _LATE] = translated(lambda image: _warped(image, angle, shrunk))[time > _LATE]
    return lines


def with_line_errors(
    lines: Complexes, schedule: Schedule, flaws: Mapping[str, float], seed: int
) -> Complexes:
    """The flaws that need no new image."""
    rng, echo, shots = np.random.default_rng([seed, 7]), schedule.echo, schedule.shot.max() + 1
    odd_even = flaws.get("odd-even", 0) * (-1.0) ** echo
    degrees = odd_even + flaws.get("first-echo", 0) * (echo == 0)
    degrees += flaws.get("phase-drift", 0) * echo
    degrees += flaws.get("shot-phase", 0) * rng.normal(size=shots)[schedule.shot]
    if degrees.any():
        slope = (
            np.pi * _SAMPLES_PER_DEGREE * odd_even[:, None] * coordinates((1, lines.shape[2]))[1]
        )
        turn = np.exp(1j * (np.radians(degrees)[:, None] + slope))[:, None]
        lines = to_kspace(to_image(lines, (2,)) * turn, (2,)).astype(np.complex64)
    lines, peak = lines.copy(), np.abs(lines).max()
    for shot in rng.permutation(shots)[: int(flaws.get("spoilt-shot", 0))]:
        # Movement within the train dephases it: each echo loses signal and gets a phase at random.
        count = np.count_nonzero(schedule.shot == shot)
        factors = rng.uniform(0.2, 0.7, count) * np.exp(2j * np.pi * rng.random(count))
        lines[schedule.shot == shot] *= factors[:, None, None]
    for _ in range(int(flaws.get("spikes", 0))):
        burst = _SPIKE_HEIGHT * peak * np.exp(2j * np.pi * rng.random(lines.shape[1]))
        lines[rng.integers(len(lines)), :, rng.integers(lines.shape[2])] += burst
    return lines


def _warped(image: Complexes, angle: float, shrunk: float) -> Complexes:
    """Turned about its centre; and smaller, as a head is in the next slice up."""
    from scipy import ndimage

    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    matrix, centre = turn * (1 + shrunk), np.array(image.shape) // 2
    return np.asarray(ndimage.affine_transform(image, matrix, centre - matrix @ centre, order=5))

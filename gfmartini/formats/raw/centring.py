"""Where each line and sample lies on the encoded grid.

A centre that is slightly off only puts a phase ramp on the image, which the coil sensitivities
absorb. One that is far off would mislead their estimate, so the header is held against the data.
"""

from dataclasses import dataclass

import numpy as np

from gfmartini.arrays import Floats, Ints
from gfmartini.errors import InputError
from gfmartini.formats.limits import MAX_READ_SAMPLES, MAX_ROWS
from gfmartini.formats.raw.energy import Energy, sample_span
from gfmartini.formats.raw.header import Header, Node
from gfmartini.formats.raw.records import Flag, Records, flagged
from gfmartini.formats.raw.spaces import Axis

_STRONG = 0.25  # of the peak's energy
_SURPLUS = 2  # lines or samples beyond the matrix that may be dropped


@dataclass(frozen=True)
class Columns:
    first: Ints  # [line], the column of its first kept sample
    read_range: tuple[int, int]  # the columns that every line has


def place_rows(
    lines: Records, header: Header, encoding: Node, phase: Axis, energy: Energy, warnings: list[str]
) -> tuple[Ints, Axis]:
    """Each line's row, and the axis that holds them. A surplus line at the edge lies outside it."""
    steps = lines["kspace_encode_step_1"].astype(np.int64)
    stated = _stated_centre(lines, header, encoding)
    centre = phase.encoded // 2 if stated is None else stated
    found = _checked_centre(centre, energy.by_step)
    if found != centre and stated is not None:
        warnings.append(
            f"The header puts the centre of k-space at line {centre}, but the signal peaks at "
            f"line {found}, which was used instead."
        )
    start, stop = int(steps.min()), int(steps.max()) + 1
    phase = _with_room_for_partial_fourier(phase, start, stop, found)
    return steps + _offset(start, stop, found, phase.encoded, "lines"), phase


def _with_room_for_partial_fourier(phase: Axis, start: int, stop: int, centre: int) -> Axis:
    """A matrix of the acquired lines alone is too small to have the centre in its middle."""
    size, needed = phase.encoded, 2 * max(centre - start, stop - centre)
    is_partial = start <= centre < stop and stop - start <= size + _SURPLUS
    if not (is_partial and size + max(size // 16, 2 * _SURPLUS) < needed <= MAX_ROWS):
        return phase
    return Axis(needed, round(phase.kept * needed / size), phase.pixel_mm * size / needed)


def _stated_centre(lines: Records, header: Header, encoding: Node) -> int | None:
    siemens_centre = int(lines["user"][0, 5])  # right even where partial Fourier fools the header
    if header.is_from("siemens") and siemens_centre:
        return siemens_centre
    return encoding.limit("kspace_encoding_step_1").centre


def place_columns(lines: Records, size: int, energy: Energy, warnings: list[str]) -> Columns:
    start, stop = sample_span(lines)
    reverse = flagged(lines, Flag.REVERSE)
    if _mirrored_one_too_far(start[~reverse], start[reverse], energy.by_sample):
        start, stop = start - reverse, stop - reverse
    low, high = int(start.max()), int(stop.min())
    profile = energy.by_sample.sum(axis=0)[MAX_READ_SAMPLES + low : MAX_READ_SAMPLES + high]
    centre = _checked_centre(-low, profile) + low
    if centre:
        warnings.append(
            f"The echo peaks {centre:+d} samples from center_sample; the peak was used instead."
        )
    offset = _offset(low, high, centre, size, "samples in a line")
    read_range = max(0, low + offset), min(size, high + offset)
    if 4 * (read_range[1] - read_range[0]) < size:
        raise InputError(
            f"The lines share only {high - low} of the {size} readout samples in the header's "
            "matrix. Check the converter's matrix size and center_sample."
        )
    return Columns(start + offset, read_range)


def _mirrored_one_too_far(forward: Ints, reverse: Ints, by_sample: Floats) -> bool:
    """A converter may state samples / 2 for both directions, though mirroring moves the centre."""
    if not (len(forward) and len(reverse) and by_sample.any(axis=1).all()):
        return False
    peaks = (by_sample / by_sample.max(axis=1, keepdims=True)) ** 2
    centroids = peaks @ np.arange(peaks.shape[1]) / peaks.sum(axis=1)
    return bool(reverse[0] == forward[0] + 1 and centroids[1] - centroids[0] > 0.5)


def _checked_centre(stated: int, energy: Floats) -> int:
    """The stated centre, unless the energy clearly peaks elsewhere. NaN marks a gap."""
    measured = np.flatnonzero(~np.isnan(energy))
    peak = int(np.nanargmax(energy))
    near = energy[measured[np.abs(measured - stated) <= 1]]
    if len(near):
        return stated if near.max() >= _STRONG * energy[peak] else peak
    # With the centre left out, the strongest line is merely the one next to the gap.
    sides = np.count_nonzero(measured < peak), np.count_nonzero(measured > peak)
    return stated if measured[0] < stated < measured[-1] or min(sides) < 3 else peak


def _offset(start: int, stop: int, centre: int, size: int, what: str) -> int:
    """What moves `centre` to size // 2, or as close as keeps start to stop on the grid."""
    if stop - start > size + _SURPLUS:
        raise InputError(
            f"The data span {stop - start} {what}, but the header's encoded matrix has {size}. "
            "Check the converter's matrix size and counters."
        )
    low, high = sorted((-start, size - stop))
    return min(max(size // 2 - centre, low), high)

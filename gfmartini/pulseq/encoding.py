"""Where each line lies, in k-space and along the slice axis, by the gradients that were played."""

from dataclasses import dataclass

import numpy as np

from gfmartini.arrays import Bools, Floats, Ints
from gfmartini.errors import InputError
from gfmartini.formats.limits import MAX_READ_SAMPLES, MAX_ROWS, MAX_SLICES, require_at_most
from gfmartini.pulseq.events import Events
from gfmartini.pulseq.trains import Trains, not_a_train

_OFF_GRID = 0.1  # of a step in k-space
_SAME_LINE_PER_M = 0.05  # a step for a field of view of 20 m; above the file's rounding
_SAME_SLICE_M = 2e-5
_CARTESIAN = "Only Cartesian scans with evenly spaced samples can be reconstructed."


@dataclass(frozen=True)
class Encoding:
    axes: Floats  # [read or phase or slice, the sequence's x or y or z]
    read_fov_m: float  # oversampling included
    phase_fov_m: float
    step: Ints  # [line], rows from the centre of k-space
    centre_sample: Ints  # [line]
    is_reversed: Bools  # [line]
    slice_k: Floats  # [line], dephasing through the slice, in cycles per metre
    slice: Ints  # [shot]
    slice_positions_m: Floats  # [slice], rising


def find_encoding(events: Events, trains: Trains) -> Encoding:
    readouts, line = events.readouts, trains.readout
    samples = readouts.samples[line]
    require_at_most(int(samples.max()), MAX_READ_SAMPLES, "samples in a line")
    start, end = (_k(events, trains, share) for share in (0.0, 1.0))
    selection = events.gradients.strength(events.rf.centre_s[trains.excitation])
    axes = _axes(end[0] - start[0], selection[0])
    stride = (end - start) / samples[:, None] @ axes.T
    _check_straight(events, trains, start, end, stride)
    (read_k, phase_k, slice_k), read_step = axes @ start.T, stride[:, 0]
    step, phase_step = _steps(phase_k)
    positions_m, number = _slices(events.rf.frequency_hz[trains.excitation], selection @ axes[2])
    return Encoding(
        axes=axes,
        read_fov_m=1 / float(np.abs(read_step).mean()),
        phase_fov_m=1 / phase_step,
        step=step,
        centre_sample=_centre_samples(read_k, read_step, samples),
        is_reversed=read_step < 0,
        slice_k=slice_k,
        slice=number,
        slice_positions_m=positions_m,
    )


def _k(events: Events, trains: Trains, share: float) -> Floats:
    """[line, axis] in cycles per metre, at this share of each readout.

    It follows the echo that the last pulse alone refocuses. In a CPMG train all others agree.
    """
    area, centre_s, first = events.gradients.area, events.rf.centre_s, trains.excitation
    dephased = area(centre_s[first + 1]) - area(centre_s[first])
    time_s = (events.readouts.start_s + share * events.readouts.duration_s)[trains.readout]
    return area(time_s) - area(centre_s[trains.pulse_before_line]) - dephased[trains.shot]


def _axes(read: Floats, selection: Floats) -> Floats:
    """Unit vectors, each towards the positive side of the sequence's axis that it is nearest to."""
    if np.linalg.norm(read) < _SAME_LINE_PER_M:
        raise not_a_train("its readouts cross no k-space")
    read = read / np.linalg.norm(read)
    if np.linalg.norm(selection) < 1:  # no slice is selected
        selection = np.eye(3)[2 - np.abs(read[::-1]).argmin()]
        selection = selection - (selection @ read) * read
    normal = selection / np.linalg.norm(selection)
    if abs(read @ normal) > 0.01:
        raise InputError(f"The sequence's readout does not lie in its slice. {_CARTESIAN}")
    axes = np.array([read, np.cross(normal, read), normal])
    return np.asarray(axes * np.sign(axes[np.arange(3), np.abs(axes).argmax(axis=1)])[:, None])


def _check_straight(
    events: Events, trains: Trains, start: Floats, end: Floats, stride: Floats
) -> None:
    """`stride` is [line, read or phase or slice], from one sample to the next."""
    size, samples = abs(stride[0, 0]), events.readouts.samples[trains.readout]
    drift = np.abs(np.abs(stride) - [size, 0, 0]).max(axis=1) * samples
    if drift.max() > 2 * _OFF_GRID * size:
        raise InputError(
            "The sequence's readouts differ in direction or in field of view, as radial ones do. "
            + _CARTESIAN
        )
    for share in (0.1, 0.5, 0.9):
        if (
            np.abs(_k(events, trains, share) - start - share * (end - start)).max()
            > _OFF_GRID * size
        ):
            raise InputError(
                "The sequence's gradient changes during the readout, as with ramp sampling or "
                f"spirals. {_CARTESIAN}"
            )


def _steps(phase_k: Floats) -> tuple[Ints, float]:
    """Each line's row, counted from the centre, and the distance between rows."""
    ordered = np.sort(phase_k)
    gaps = np.diff(ordered)[np.diff(ordered) > _SAME_LINE_PER_M]
    if not len(gaps):
        raise not_a_train("it has no phase encoding, so it gives no image")
    size = float(gaps[gaps < 1.5 * gaps.min()].mean())
    require_at_most(round(np.ptp(phase_k) / size), MAX_ROWS, "phase-encoding steps in its sequence")
    # A grid may miss the centre by half a step. That only puts a phase ramp on the image.
    nearest = phase_k[np.abs(phase_k / size - _OFF_GRID).argmin()]
    exact = (phase_k - nearest) / size + np.ceil(nearest / size - 0.5 - _OFF_GRID)
    step = np.rint(exact).astype(np.int64)
    if np.abs(exact - step).max() > _OFF_GRID:
        raise InputError(f"The sequence's phase-encoding steps lie on no even grid. {_CARTESIAN}")
    if not step.min() <= 0 <= step.max():
        raise InputError("The sequence's phase encoding never crosses the centre of k-space.")
    return step, size


def _centre_samples(start_k: Floats, step_k: Floats, samples: Ints) -> Ints:
    """Samples lie in the middle of their dwell time. Of two equally near, that at +k counts."""
    centre = np.rint(-start_k / step_k - 0.5 + _OFF_GRID * np.sign(step_k))
    if ((centre < 1) | (centre >= samples)).any():
        raise InputError(
            "Some readouts of the sequence miss their echo. Check that the prephaser has half "
            "the readout's area, and that the readout gradient is the same at every echo."
        )
    return np.asarray(centre, np.int64)


def _slices(frequency_hz: Floats, selection: Floats) -> tuple[Floats, Ints]:
    """The distinct positions, and each shot's number among them."""
    position_m = frequency_hz / np.where(np.abs(selection) < 1, np.inf, selection)
    ordered = np.sort(position_m)
    distinct = ordered[np.diff(ordered, prepend=-np.inf) > _SAME_SLICE_M]
    require_at_most(len(distinct), MAX_SLICES, "slices")
    return distinct, np.searchsorted(distinct, position_m, "right") - 1

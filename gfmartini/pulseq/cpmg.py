"""Does a train meet the CPMG conditions? The model rests on them, and T2 reads low without them."""

import numpy as np

from gfmartini.arrays import Floats
from gfmartini.errors import InputError
from gfmartini.pulseq.encoding import Encoding
from gfmartini.pulseq.events import Events, distinct_rows
from gfmartini.pulseq.trains import Trains

# Between the magnetisation and the refocusing axis. See docs/pulseq.md for what these cost.
_DOUBTFUL_DEG, _WRONG_DEG = 10.0, 35.0
_REACH = 1 / 3  # of the field of view or the slice, from its centre: where most tissue ends
_OFF_CENTRE_DOUBTFUL, _OFF_CENTRE_WRONG = 0.1, 0.3  # in slice thicknesses


def check_cpmg(events: Events, trains: Trains, encoding: Encoding, thickness_m: float) -> list[str]:
    """Refuses a train that breaks them. Returns warnings for one that bends them."""
    reach_m = _REACH * np.array([encoding.phase_fov_m, encoding.phase_fov_m, thickness_m])
    unbalanced = _unbalanced_area(events, trains) @ encoding.axes.T
    if np.ptp(encoding.slice_k) * thickness_m > 0.5 > np.abs(unbalanced[:, 2]).max() * thickness_m:
        raise InputError(
            "The sequence encodes along the slice axis too, and 3D sequences are not read. "
            "Reconstruct the scan by its counters, without the sequence."
        )
    angles_deg = {
        f"its gradients along the {name} axis do not have the same area between all refocusing "
        "pulses, and half of it before the first (rewind the phase encoding; keep the crushers "
        "constant)": 360 * float(np.abs(area).max()) * reach
        for name, area, reach in zip(("read", "phase", "slice"), unbalanced.T, reach_m, strict=True)
    }
    angles_deg[
        "its refocusing pulses are not all 90 degrees in phase from the excitation (off centre, "
        "each pulse needs a phase of -2 pi x its frequency offset x its centre time)"
    ] = _phase_error_deg(events, trains, encoding, unbalanced[:, 2])
    angles_deg["its receiver phase does not follow the excitation's"] = _receiver_error_deg(
        events, trains, encoding
    )
    return _judged(angles_deg) + _about_slabs(events, trains, encoding, thickness_m)


def _judged(angles_deg: dict[str, float]) -> list[str]:
    cause, angle = max(angles_deg.items(), key=lambda item: item[1])
    if angle > _WRONG_DEG:
        raise InputError(f"The sequence is not a CPMG train, so T2 would be wrong: {cause}.")
    doubt = f"The sequence is {angle:.0f} degrees off a CPMG train, so T2 may read low: {cause}."
    return [doubt] if angle > _DOUBTFUL_DEG else []


def _unbalanced_area(events: Events, trains: Trains) -> Floats:
    """[refocusing pulse, axis]: how far the spin echo's path lies from the stimulated echoes'."""
    area, centre_s = events.gradients.area, events.rf.centre_s
    between = area(centre_s[trains.refocusing]) - area(centre_s[trains.refocusing - 1])
    is_first = trains.refocusing_echo == 0
    halves = np.where(is_first[:, None], between, between / 2)
    return np.asarray(halves[is_first][trains.refocusing_shot] - halves)


def _phase_error_deg(events: Events, trains: Trains, encoding: Encoding, slice_k: Floats) -> float:
    """In the middle of the slice."""
    phase, shot = events.rf.phase_rad, trains.refocusing_shot
    first = trains.excitation[shot]
    position_m = encoding.slice_positions_m[encoding.slice[shot]]
    error = phase[first] + np.pi / 2 - phase[trains.refocusing] + 2 * np.pi * slice_k * position_m
    across = (
        _largest_deg(2 * error[trains.refocusing_echo > 0]) / 2
    )  # either end of the axis will do
    return max(across, _largest_deg(phase[trains.refocusing] - phase[first + 1]))


def _receiver_error_deg(events: Events, trains: Trains, encoding: Encoding) -> float:
    """Among the measurements of one line. A phase that follows the line shifts the image."""
    excited = events.rf.phase_rad[trains.excitation[trains.shot]]
    received = excited - events.readouts.phase_rad[trains.readout]
    place = np.c_[encoding.slice[trains.shot], encoding.step, encoding.is_reversed]
    first, kind = distinct_rows(place)
    return _largest_deg(received - received[first][kind])


def _largest_deg(angles_rad: Floats) -> float:
    return float(np.abs(np.angle(np.exp(1j * angles_rad), deg=True)).max())


def _about_slabs(
    events: Events, trains: Trains, encoding: Encoding, thickness_m: float
) -> list[str]:
    strength = events.gradients.strength(events.rf.centre_s[trains.refocusing]) @ encoding.axes.T
    if np.abs(strength[:, :2]).max() > 1 + 0.01 * np.abs(strength[:, 2]).max():
        raise InputError(
            "The sequence refocuses a slab across its slice, which the model does not cover. "
            "Select along the same axis with every pulse."
        )
    position_m = encoding.slice_positions_m[encoding.slice[trains.refocusing_shot]]
    selects = np.abs(strength[:, 2]) > 1
    refocused_m = events.rf.frequency_hz[trains.refocusing][selects] / strength[selects, 2]
    distance_m = np.abs(refocused_m - position_m[selects]).max(initial=0)
    cause = (
        f"The sequence refocuses up to {1e3 * distance_m:.3g} mm beside the slice that it excites, "
        "so T2 is off. Each pulse's frequency offset must follow its own slice gradient."
    )
    if distance_m > _OFF_CENTRE_WRONG * thickness_m:
        raise InputError(cause)
    return [cause] if distance_m > _OFF_CENTRE_DOUBTFUL * thickness_m else []

"""A sequence's RF pulses and slice gradients, in the terms of the echo model."""

from dataclasses import dataclass

import numpy as np
from pydantic import ValidationError

from api_schemas.pulses import Pulses
from gfmartini.arrays import Complexes, Floats, Ints
from gfmartini.pulseq.events import Events, distinct_rows
from gfmartini.pulseq.trains import Trains

_STEPS, _FINE_STEPS = 128, 4096
_MOST_KINDS = 256
_ALIKE = 0.02  # relative: far above a file's rounding, and too little to matter to T2
_SAME_ANGLE_DEG = 0.5
_WIDEST_RATIO, _LEAST_TIME_BANDWIDTH = 6.0, 0.5  # what `Pulses` can hold; as good as non-selective


class UnmodelledPulsesError(Exception):
    """The message completes "The sequence's pulses cannot be modelled: ..."."""


@dataclass(frozen=True)
class _Played:
    amplitudes: Complexes  # [step], over even steps of the gradient's area; they sum to one
    cycles_per_m: float  # that area; zero for a pulse that selects no slice
    duration_s: float

    @property
    def time_bandwidth(self) -> float:
        """The full width at half height of its small-angle profile, in cycles over the pulse."""
        profile = np.abs(np.fft.fft(self.amplitudes, 64 * _STEPS))[: 32 * _STEPS]
        inside = int(np.argmax(profile < 0.5)) or len(profile) - 1
        edge = np.interp(0.5, profile[[inside, inside - 1]], [inside, inside - 1])
        return float(2 * edge / 64)


def slice_thickness_m(events: Events, trains: Trains) -> float | None:
    """None if the excitation selects no slice."""
    played = _played(events, int(trains.excitation[0]))
    return played.time_bandwidth / played.cycles_per_m if played.cycles_per_m else None


def find_pulses(events: Events, trains: Trains) -> Pulses:
    excitation = _one_kind(events, trains.excitation, "excitation")
    refocusing = _one_kind(events, trains.refocusing, "refocusing")
    try:
        return Pulses.model_validate(_angles(events, trains) | _profile(excitation, refocusing))
    except ValidationError as error:
        fault = error.errors()[0]
        name, reason = ".".join(map(str, fault["loc"])), fault["msg"].removeprefix("Value error, ")
        raise UnmodelledPulsesError(f"{name} is out of range ({reason.lower()})") from None


def _angles(events: Events, trains: Trains) -> dict[str, object]:
    flip_deg, echo = events.rf.flip_deg, trains.refocusing_echo
    by_echo = np.bincount(echo, flip_deg[trains.refocusing]) / np.bincount(echo)
    spread = np.abs(flip_deg[trains.refocusing] - by_echo[echo]).max()
    if max(spread, np.ptp(flip_deg[trains.excitation])) > _SAME_ANGLE_DEG:
        raise UnmodelledPulsesError("their angles differ from shot to shot")
    unlike_last = np.flatnonzero(np.abs(by_echo - by_echo[-1]) > 0.05)
    return {
        "excitation_deg": round(float(flip_deg[trains.excitation].mean()), 1),
        "refocusing_deg": round(float(by_echo[-1]), 1),
        "first_refocusing_deg": by_echo[: unlike_last.max(initial=-1) + 1].round(1).tolist(),
    }


def _profile(excitation: _Played, refocusing: _Played) -> dict[str, object]:
    if not excitation.cycles_per_m:
        if refocusing.cycles_per_m:
            raise UnmodelledPulsesError("only the refocusing pulses select a slice")
        return {"shape": "ideal"}
    # The model needs only the cycles that a spin at the slice's edge turns during each pulse.
    cycles = excitation.time_bandwidth * refocusing.cycles_per_m / excitation.cycles_per_m
    ratio = min(round(refocusing.time_bandwidth / max(cycles, 1e-9), 2), _WIDEST_RATIO)
    waveforms = {
        "excitation": _real(excitation),
        "refocusing": _real(refocusing),
        "excitation_time_bandwidth": round(excitation.time_bandwidth, 4),
        "refocusing_duration_ms": round(1e3 * refocusing.duration_s, 3),
        "refocusing_time_bandwidth": round(max(cycles * ratio, _LEAST_TIME_BANDWIDTH), 4),
    }
    return {"shape": "waveforms", "width_ratio": ratio, "waveforms": waveforms}


def _real(played: _Played) -> list[float]:
    if np.abs(played.amplitudes.imag).sum() > _ALIKE * np.abs(played.amplitudes).sum():
        raise UnmodelledPulsesError(
            "they are modulated in phase, as adiabatic and multiband ones are"
        )
    amplitudes: Floats = played.amplitudes.real / np.abs(played.amplitudes).max()
    return [float(value) + 0.0 for value in amplitudes.round(5)]


def _one_kind(events: Events, pulses: Ints, role: str) -> _Played:
    """The pulses may differ in amplitude and duration, which leave the slice as it is.

    The one returned is the commonest.
    """
    strength = np.linalg.norm(events.gradients.strength(events.rf.centre_s[pulses]), axis=1)
    level = np.rint(np.log1p(strength) / 0.005).astype(np.int64)
    firsts, kind = distinct_rows(np.c_[events.rf.shape[pulses], level])
    firsts = firsts[np.argsort(-np.bincount(kind), kind="stable")]
    one, *others = (_played(events, int(pulse)) for pulse in pulses[firsts[:_MOST_KINDS]])
    if len(firsts) > _MOST_KINDS or not all(_is_alike(one, other) for other in others):
        raise UnmodelledPulsesError(f"the {role} pulses differ in shape or in slice width")
    return one


def _is_alike(one: _Played, other: _Played) -> bool:
    difference = np.abs(one.amplitudes - other.amplitudes).sum() / np.abs(one.amplitudes).sum()
    same_width = abs(one.cycles_per_m - other.cycles_per_m) <= _ALIKE * one.cycles_per_m
    return bool(difference <= _ALIKE and same_width)


def _played(events: Events, pulse: int) -> _Played:
    """On resonance, a pulse under a changing gradient acts like a warped one under a steady one."""
    shape = events.rf.shapes[events.rf.shape[pulse]]
    time_s = np.linspace(shape.time_s[0], shape.time_s[-1], _FINE_STEPS + 1)
    steps = np.diff(events.gradients.area(events.rf.start_s[pulse] + time_s), axis=0)
    travelled = np.r_[0, np.cumsum(np.linalg.norm(steps, axis=1))]
    selects = travelled[-1] > 0.1  # a tenth of a cycle per metre
    progress = travelled if selects else time_s
    edges_s = np.interp(np.linspace(progress[0], progress[-1], _STEPS + 1), progress, time_s)
    edges_s[0] = time_s[0]
    area_s = np.interp(edges_s, shape.time_s, shape.area_s)
    return _Played(
        np.diff(area_s) / shape.area_s[-1], float(travelled[-1]) * selects, float(np.ptp(time_s))
    )

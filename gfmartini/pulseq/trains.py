"""Which pulses excite and which refocus, and so which echo of which shot each readout measures."""

from dataclasses import dataclass

import numpy as np

from gfmartini.arrays import Bools, Floats, Ints
from gfmartini.errors import InputError
from gfmartini.formats.limits import MAX_ECHOES, require_at_most
from gfmartini.pulseq.events import Events, RfPulses

_LARGEST_EXCITATION_DEG, _SMALLEST_REFOCUSING_DEG = 100, 29
_SILENT_AFTER_S, _SILENT_AFTER_DELAYS = 0.1, 5  # a readout later than both holds only noise
_TIME_TOLERANCE_S = 1e-4  # costs 4 degrees of the CPMG condition at 100 Hz off resonance
_NEEDED = "T2 mapping needs a multi-echo spin echo, such as `gfmartini sequence` writes."


@dataclass(frozen=True)
class Trains:
    """Pulses are given by their index. A line is a readout that measures an echo."""

    excitation: Ints  # [shot]
    refocusing: Ints  # [pulse], of all shots, up to the last line of each
    refocusing_shot: Ints
    readout: Ints  # [line]
    shot: Ints  # [line]
    echo: Ints  # [line], from 0
    is_noise: Bools  # [readout]

    @property
    def echoes(self) -> int:
        return int(self.echo.max()) + 1

    @property
    def refocusing_echo(self) -> Ints:
        return self.refocusing - self.excitation[self.refocusing_shot] - 1

    @property
    def pulse_before_line(self) -> Ints:
        return self.excitation[self.shot] + 1 + self.echo


def find_trains(events: Events) -> Trains:
    """Shots without a readout, and pulses that prepare the next shot, are left out."""
    rf, start_s = events.rf, events.readouts.start_s
    if not (len(rf.centre_s) and len(start_s)):
        raise not_a_train("it has no RF pulses or no readouts")
    before = np.searchsorted(rf.centre_s, start_s) - 1
    is_noise = _is_noise(np.where(before < 0, np.inf, start_s - rf.centre_s[before]))
    is_read = np.isin(np.arange(len(rf.centre_s)), before[~is_noise])
    starts = np.where(_is_excitation(rf, is_read), np.arange(len(is_read)), -1)
    excited_by = np.maximum.accumulate(starts)[before]
    readout: Ints = np.flatnonzero(~is_noise & (excited_by >= 0) & (before > excited_by))
    flips_deg = rf.flip_deg[np.r_[before[readout], excited_by[readout]]]
    if not len(readout) or (np.ptp(flips_deg) < 1 and ord("r") not in rf.use):
        raise not_a_train("no readout follows a refocusing pulse, as in a gradient echo")
    readout = _encoded(events, readout)
    excitation, shot = np.unique(excited_by[readout], return_inverse=True)
    echo = before[readout] - excitation[shot] - 1
    _check_echoes(shot, echo)
    lengths = np.zeros(len(excitation), np.int64)
    np.maximum.at(lengths, shot, echo + 1)
    of_shot = np.repeat(np.arange(len(lengths)), lengths)
    place = np.arange(len(of_shot)) - (np.cumsum(lengths) - lengths)[of_shot]
    return Trains(
        excitation, excitation[of_shot] + 1 + place, of_shot, readout, shot, echo, is_noise
    )


def not_a_train(cause: str) -> InputError:
    return InputError(f"The sequence is not a multi-echo spin echo: {cause}. {_NEEDED}")


def _is_noise(delays_s: Floats) -> Bools:
    """From each readout's delay after the last pulse."""
    late_s = max(_SILENT_AFTER_S, _SILENT_AFTER_DELAYS * float(delays_s.min()))
    return np.asarray(np.isinf(delays_s) | (delays_s > late_s))


def _is_excitation(rf: RfPulses, is_read: Bools) -> Bools:
    """Format 1.4 does not say, and 1.5 need not. `is_read` marks pulses that a readout follows."""
    gaps_s = np.diff(rf.centre_s, prepend=-np.inf, append=np.inf)
    within_train = is_read & (gaps_s[:-1] < 1.5 * gaps_s[1:])
    guess = (rf.flip_deg <= _LARGEST_EXCITATION_DEG) & ~within_train
    guess |= rf.flip_deg < _SMALLEST_REFOCUSING_DEG
    stated = rf.use == ord("e")
    return np.asarray(stated | (guess & (rf.use != ord("r"))) if stated.any() else guess)


def _encoded(events: Events, readout: Ints) -> Ints:
    """Those under a gradient. The others are navigators."""
    middle_s = (events.readouts.start_s + events.readouts.duration_s / 2)[readout]
    encoded = np.abs(events.gradients.strength(middle_s)).max(axis=1) > 1
    if not encoded.any():
        raise not_a_train("its readouts have no gradient, so they give no image")
    return np.asarray(readout[encoded])


def _check_echoes(shot: Ints, echo: Ints) -> None:
    if ((np.diff(shot) == 0) & (np.diff(echo) == 0)).any():
        raise not_a_train("it has several readouts after one refocusing pulse, as EPI and GRASE do")
    if len(shot) == shot.max() + 1:
        raise not_a_train("it measures one echo per excitation")
    require_at_most(int(echo.max()) + 1, MAX_ECHOES, "echoes")


def echo_spacing_s(rf: RfPulses, trains: Trains) -> float:
    """The time between refocusing pulses. The first must follow the excitation at half of it."""
    gaps_s: Floats = rf.centre_s[trains.refocusing] - rf.centre_s[trains.refocusing - 1]
    is_first = trains.refocusing_echo == 0
    spacing_s, later_s = float(np.median(gaps_s[~is_first])), gaps_s[~is_first]
    if np.abs(later_s - spacing_s).max() > _TIME_TOLERANCE_S:
        raise InputError(
            f"The sequence's refocusing pulses are {1e3 * later_s.min():.4g} to "
            f"{1e3 * later_s.max():.4g} ms apart, and the model needs one echo spacing, with the "
            "first echo time equal to it. Space them evenly."
        )
    first_s = gaps_s[is_first][np.abs(gaps_s[is_first] - spacing_s / 2).argmax()]
    if abs(first_s - spacing_s / 2) > _TIME_TOLERANCE_S:
        raise InputError(
            f"The sequence's first echo time is {2e3 * first_s:.4g} ms, but its echo spacing is "
            f"{1e3 * spacing_s:.4g} ms. Spin echoes and stimulated echoes then part, which the "
            "model does not cover. Make the two equal."
        )
    return spacing_s

"""All that a sequence says about its scan. It comes from the events, as labels differ by author."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np

from api_schemas.options import Options
from api_schemas.pulses import Pulses
from gfmartini.arrays import Floats
from gfmartini.errors import InputError
from gfmartini.formats.options_file import merge_options
from gfmartini.pulseq.cpmg import check_cpmg
from gfmartini.pulseq.encoding import Encoding, find_encoding
from gfmartini.pulseq.events import Events, Readouts, distinct_rows, read_events
from gfmartini.pulseq.text import SequenceText, read_text
from gfmartini.pulseq.trains import Trains, echo_spacing_s, find_trains, not_a_train
from gfmartini.pulseq.waveforms import UnmodelledPulsesError, find_pulses, slice_thickness_m

_NOMINAL_THICKNESS = 0.3  # a stated thickness may differ from the half-height width by this share


@dataclass(frozen=True)
class Layout:
    readouts: Readouts
    trains: Trains
    encoding: Encoding
    echo_spacing_ms: float
    repetition_time_ms: float | None
    kept_read_fov_mm: float  # without oversampling
    thickness_mm: float
    pulses: Pulses | str  # or why they cannot be modelled
    signature: str  # the hash that the file states, if any
    digests: frozenset[str]  # what its hash is in fact
    warnings: tuple[str, ...]

    def pulses_with(self, options: Options, warnings: list[str]) -> Pulses:
        """The sequence's pulses, unless the options adjust or replace them."""
        if isinstance(self.pulses, str):
            if options.pulses is not None or options.model == "exponential":
                return options.pulses or Pulses()
            raise InputError(
                f"The sequence's pulses cannot be modelled: {self.pulses}. Describe them with "
                "the option pulses, for instance as a profile."
            )
        if options.pulses is None:
            return self.pulses
        used = merge_options(Options(pulses=self.pulses), options).pulses or self.pulses
        is_calibrated = used.waveforms and options.pulses.waveforms == self.pulses.waveforms
        if used != self.pulses and not is_calibrated:
            warnings.append(
                f"The options override the sequence's pulses ({self.pulses.describe()}). "
                "Leave the pulses out of the options and the stored protocol to use those."
            )
        return used


def read_sequence(path: str | PathLike[str]) -> Layout:
    """Raises `InputError` for a file that is no multi-echo spin echo that the model covers."""
    text = read_text(Path(path))
    events = read_events(text)
    trains = find_trains(events)
    spacing_s = echo_spacing_s(events.rf, trains)
    encoding = find_encoding(events, trains)
    thickness_m = _thickness_m(text, slice_thickness_m(events, trains))
    _check_lines_repeat(trains, encoding)
    warnings = check_cpmg(events, trains, encoding, thickness_m)
    return Layout(
        readouts=events.readouts,
        trains=trains,
        encoding=encoding,
        echo_spacing_ms=round(1e3 * spacing_s, 6),
        repetition_time_ms=_repetition_time_ms(events.rf.centre_s[trains.excitation], encoding),
        kept_read_fov_mm=1e3 * _kept_read_fov_m(text, encoding),
        thickness_mm=float(f"{1e3 * thickness_m:.3g}"),
        pulses=_pulses(events, trains),
        signature=text.signature,
        digests=text.digests,
        warnings=(*warnings, *_about_soft_delays(text)),
    )


def _pulses(events: Events, trains: Trains) -> Pulses | str:
    try:
        return find_pulses(events, trains)
    except UnmodelledPulsesError as error:
        return str(error)


def _check_lines_repeat(trains: Trains, encoding: Encoding) -> None:
    if len(distinct_rows(np.c_[encoding.step, trains.echo])[0]) == len(np.unique(encoding.step)):
        raise not_a_train("it measures each line at one echo only, as a turbo spin echo does")


def _repetition_time_ms(excited_s: Floats, encoding: Encoding) -> float | None:
    gaps_s = np.diff(excited_s[encoding.slice == encoding.slice[0]])
    return round(1e3 * float(np.median(gaps_s)), 3) if len(gaps_s) else None


def _stated_fov_m(text: SequenceText) -> Floats | None:
    """Along x, y and z. Old toolboxes wrote mm."""
    values = np.array(text.definition("FOV"))
    return None if len(values) != 3 else values / (1e3 if values.max() > 2 else 1)


def _thickness_m(text: SequenceText, played_m: float | None) -> float:
    fov_m = _stated_fov_m(text)
    stated = [*text.definition("SliceThickness")[:1], *([] if fov_m is None else [fov_m.min()])]
    if played_m is None:
        return float(next(iter(stated), 0.01))
    near = (value for value in stated if abs(value / played_m - 1) < _NOMINAL_THICKNESS)
    return float(next(near, played_m))


def _kept_read_fov_m(text: SequenceText, encoding: Encoding) -> float:
    """Events cannot show oversampling. A stated field of view counts if they bear the rest out."""
    if (fov_m := _stated_fov_m(text)) is not None:
        read_m, phase_m = fov_m[np.abs(encoding.axes[:2]).argmax(axis=1)]
        factor = encoding.read_fov_m / float(read_m)
        if round(factor) <= 8 and abs(factor - round(factor)) < 0.01 * round(factor):
            return encoding.read_fov_m / round(factor)
        if 1 < factor < 8 and abs(phase_m / encoding.phase_fov_m - 1) < 0.01:
            return float(read_m)
    factor = next(iter(text.definition("ReadoutOversamplingFactor")), 1)
    return encoding.read_fov_m / (factor if 1 <= factor <= 8 else 1)


def _about_soft_delays(text: SequenceText) -> list[str]:
    hints = {
        value.split()[-1].upper() for value in text.entries("EXTENSION DELAYS").values() if value
    }
    if all(hint.startswith(("TR", "TI", "TD")) for hint in hints):
        return []
    return [
        "The sequence has soft delays, which can be changed on the scanner. The file's own echo "
        "times were used: if others were set, give echo_spacing_ms."
    ]

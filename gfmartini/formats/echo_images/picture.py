"""One 2D image of an export, with what its tags say about it, whatever the format."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from gfmartini.arrays import Bools, Floats
from gfmartini.scan import Grid, Identity, Vector

_NOT_MAGNITUDE = {"P", "PHASE", "R", "REAL", "I", "IMAGINARY", "LOCALIZER", "T2MAP", "R2", "R2MAP"}


class Pixels(NamedTuple):
    values: Floats  # [row, column], on a scale that all echoes share
    clipped: Bools | None = None  # at the most that the file can store, if the format says so


class Place(NamedTuple):
    """In patient (LPS) coordinates."""

    corner: Vector  # the centre of the first pixel, in mm
    across: Vector = (1, 0, 0)
    down: Vector = (0, 1, 0)


@dataclass(frozen=True, repr=False)
class Acquisition:
    """What the images of one scan share, even where they were exported as many series."""

    grid: Grid
    protocol_name: str = ""
    vendor: str = ""
    patient_position: str = ""
    repetition_time_ms: float | None = None
    field_strength_t: float | None = None
    identity: Identity = field(default_factory=Identity)
    subject: str = ""  # tells examinations apart where there is no identity
    is_gradient_echo: bool = False
    is_derived: bool = False
    has_geometry: bool = True
    bits_stored: int = 16
    table_position: Vector = (0, 0, 0)
    first_times_ms: tuple[float, ...] = ()  # a list of echo times that ends too soon
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, repr=False, eq=False)
class Picture:
    acquisition: Acquisition
    place: Place
    load: Callable[[], Pixels]
    series: str = ""  # any text that is unique to the series
    series_number: str = ""
    echo_time_ms: float | None = None
    echo_number: int | None = None
    repetition: tuple[float, ...] = ()  # counters that differ between repetitions
    instance: int = 0  # the order of export
    start_s: float | None = None  # the time of day of its measurement


def is_other_kind(words: Iterable[object]) -> bool:
    """Do these values of an image type name a phase image, a map or the like?"""
    upper = {str(word).strip().upper() for word in words}
    return bool(upper & _NOT_MAGNITUDE) or any(word.endswith((" MAP", "_MAP")) for word in upper)


def seconds_of_day(text: str) -> float | None:
    """From HHMMSS.FFF, with or without colons."""
    try:
        hours, minutes, seconds = (
            text.split(":") if ":" in text else (text[:2], text[2:4], text[4:])
        )
        return 3600 * int(hours) + 60 * int(minutes) + float(seconds)
    except ValueError:
        return None

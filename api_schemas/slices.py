"""What a viewer needs beside the maps themselves."""

from typing import Annotated, Literal

from pydantic import Field, NonNegativeInt, PositiveInt

from api_schemas.base import StrictModel
from api_schemas.corrections import SliceCorrections
from api_schemas.jobs import Report

MapName = Literal["t2", "spin_density", "t2_sd", "valid", "b1", "residual", "long_t2"]
_Vector = Annotated[tuple[float, ...], Field(min_length=3, max_length=3)]


class SliceLayout(Report):
    """Where a slice lies, in patient (LPS) coordinates, and how it was sampled."""

    pixel_mm: tuple[float, ...] = Field(min_length=2, max_length=2)
    """Along the phase and the read direction."""
    thickness_mm: float
    centre_mm: _Vector
    """The position of pixel [rows // 2, columns // 2]."""
    read_dir: _Vector
    """The direction in which the column index grows."""
    phase_dir: _Vector
    """The direction in which the row index grows."""
    slice_dir: _Vector
    repetition: int
    encoded_rows: int
    sampled_rows: list[list[int]]
    """For each echo, the k-space rows that were measured."""
    finished: bool
    """Whether all of its maps can be read."""
    corrections: SliceCorrections | None = None
    """Null until the slice is finished."""
    maps: list[str] = Field(default_factory=list)
    """The maps that can be read now. An earlier version stored no `residual` or `long_t2`."""
    long_t2_above_ms: float | None = None
    """T2 is longer than this where `long_t2` is 1: the time of the last echo."""


class Pixels(StrictModel):
    """A region of a slice."""

    runs: list[tuple[NonNegativeInt, NonNegativeInt, PositiveInt]] = Field(min_length=1)
    """Each is a row, the first column, and the number of pixels from there on."""


class DecayEcho(Report):
    """Signals are in the units of the raw data."""

    time_ms: float
    model: float
    data: float | None
    """The model, with the measured rows of k-space in place of its own; for images, their value.
    Null if the echo was not measured, or is clipped."""
    exponential: float
    coverage: float
    """The share of the rows of k-space that the echo measured."""
    has_centre: bool
    """Without the central row, the level of `data` over a large region is mostly the model's."""
    fitted: bool
    """False for a first echo that `model=exponential` left out."""


class Decay(Report):
    """The mean over a region's valid pixels, or if it has none, over those with signal."""

    pixels: int
    """How many have signal. Without any, there are no `echoes`."""
    valid_pixels: int
    long_pixels: int
    t2_ms: float | None = None
    """The mean over the valid pixels."""
    exponential_t2_ms: float | None = None
    """What a plain exponential reads from the second echo on; null if it shows no decay."""
    residual_percent: float | None = None
    """The mean of the residual map."""
    noise_floor: float = 0
    """Of magnitude images. `model` includes it."""
    echoes: list[DecayEcho] = Field(default_factory=list)


class Patient(Report):
    """Empty where the scan's header has no value."""

    name: str
    id: str
    birth_date: str
    """YYYYMMDD."""
    sex: str

"""Regions drawn on a job's maps. Their names are the user's text, and are never logged."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from api_schemas.base import StrictModel
from api_schemas.jobs import Report

MAX_REGIONS = 200
MAX_POINTS = 256


def _one_line(text: str) -> str:
    return " ".join("".join(" " if c < " " or "\x7f" <= c <= "\x9f" else c for c in text).split())


Shape = Literal["ellipse", "rectangle", "freehand"]
Name = Annotated[str, Field(max_length=60), AfterValidator(_one_line)]
# Hundredths of a pixel, so that a CSV file holds the outline exactly.
_Coordinate = Annotated[float, Field(ge=-0.5, le=65536), AfterValidator(lambda v: round(v, 2))]
_Point = Annotated[tuple[_Coordinate, ...], Field(min_length=2, max_length=2)]
Points = Annotated[tuple[_Point, ...], Field(min_length=2, max_length=MAX_POINTS)]
KnownT2 = Annotated[float, Field(ge=2, le=10_000)]
KnownT1 = Annotated[float, Field(ge=10, le=20_000)]


class NewRegion(StrictModel):
    """A region holds the pixels whose centres lie within its outline."""

    name: Name = ""
    """Left empty, it becomes "Region" and the id."""
    slice: int = Field(0, ge=0)
    """Counted from 0."""
    shape: Shape
    points: Points
    """[column, row] in the saved maps, where pixel centres are whole numbers from 0. Two opposite
    corners of the box for an ellipse or a rectangle; the outline's corners for `freehand`."""
    known_t2_ms: KnownT2 | None = None
    """Of a phantom's vial, for a calibration."""
    known_t1_ms: KnownT1 | None = None


class RegionChange(StrictModel):
    """The keys given here replace the region's. Null clears a known value."""

    name: Name = ""
    points: Points = Field(default_factory=tuple)
    known_t2_ms: KnownT2 | None = None
    known_t1_ms: KnownT1 | None = None
    revision: int | None = None
    """The revision that the change rests on. If the region has another, the answer is 409."""


class RegionValues(Report):
    """Means and sample standard deviations are over the valid pixels, and null for too few."""

    pixels: int
    valid_pixels: int
    long_pixels: int | None
    """Not valid, as T2 is beyond the echo train's reach. Null if the job did not record that."""
    area_mm2: float
    t2_mean_ms: float | None
    t2_median_ms: float | None
    t2_sd_ms: float | None
    spin_density_mean: float | None
    spin_density_sd: float | None
    deviation_mean_ms: float | None
    """The mean of the map `t2_sd`."""


class Region(Report):
    id: int
    """From 1, and never used twice in a job."""
    revision: int
    """Grows with each change."""
    name: str
    slice: int
    shape: Shape
    points: Points
    known_t2_ms: float | None = None
    known_t1_ms: float | None = None
    statistics: RegionValues | None = None
    """Null until the slice is finished."""


class RegionList(Report):
    regions: list[Region]
    note: str | None = None
    """Why the regions of the job that this one reran were not carried over."""

"""What a viewer needs beside the maps themselves."""

from typing import Annotated, Literal

from pydantic import Field

from api_schemas.corrections import SliceCorrections
from api_schemas.jobs import Report

MapName = Literal["t2", "spin_density", "t2_sd", "valid", "b1"]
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


class Patient(Report):
    """Empty where the scan's header has no value."""

    name: str
    id: str
    birth_date: str
    """YYYYMMDD."""
    sex: str

"""Options that say how to read a scan whose header is missing something or is wrong."""

from typing import Literal

from pydantic import Field

from api_schemas.base import StrictModel


class InputOptions(StrictModel):
    echo_spacing_ms: float | None = Field(None, ge=0.1, le=1000)
    """Time between echoes. Overrides the header."""
    echo_counter: Literal["contrast", "set", "segment", "repetition"] = "contrast"
    """The ISMRMRD counter that numbers the echoes."""
    fourier_transform: Literal["auto", "inverse", "forward"] = "auto"
    """What takes k-space to the image. `auto` is forward for Siemens and inverse for the rest."""
    hdf5_group: str | None = Field(None, min_length=1, max_length=256)
    """The group to read, where an HDF5 file holds several scans."""


# They apply to raw data alone, and can put the anatomy on other pixels.
RAW_ONLY = ("echo_counter", "fourier_transform", "hdf5_group")

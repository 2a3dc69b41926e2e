"""What DICOM and NIfTI echo images have in common."""

from dataclasses import dataclass

import numpy as np

from gfmartini.arrays import Floats
from gfmartini.errors import InputError
from gfmartini.formats import limits
from gfmartini.formats.raw.geometry import vector
from gfmartini.scan import Grid, ScanInfo, SliceGeometry


@dataclass(frozen=True)
class EchoImages:
    info: ScanInfo
    images: Floats  # [slice, echo, phase, read], magnitudes, float32


def check_size(slices: int, echoes: int, rows: int, columns: int) -> None:
    if echoes < 2:
        raise InputError(
            "The images are of one echo only. Give all echoes of a multi-echo spin-echo series: "
            "its whole DICOM folder, or NIfTI with the echoes along the fourth axis."
        )
    limits.require_at_most(slices, limits.MAX_SLICES, "slices")
    limits.require_at_most(echoes, limits.MAX_ECHOES, "echoes")
    limits.require_at_most(rows, limits.MAX_ROWS, "rows")
    limits.require_at_most(columns, limits.MAX_COLUMNS, "columns")
    limits.require_at_most(slices * echoes * rows * columns, limits.MAX_IMAGE_VOXELS, "voxels")


def slice_geometry(corner: Floats, across: Floats, down: Floats, grid: Grid) -> SliceGeometry:
    """From the centre of the first pixel and the unit vectors along a row and a column."""
    if not np.abs(np.array([across @ across, down @ down, 1 + across @ down]) - 1).max() < 0.01:
        raise InputError("The images' rows and columns are not at right angles. Export them again.")
    down_mm, across_mm = (n // 2 * mm for n, mm in zip(grid.shape, grid.pixel_mm, strict=True))
    centre = corner + across_mm * across + down_mm * down
    return SliceGeometry(
        vector(centre), vector(across), vector(down), vector(np.cross(across, down))
    )

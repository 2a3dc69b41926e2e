"""The echo images of one scan as an array, built from the pictures of any format."""

from dataclasses import dataclass, replace

import numpy as np

from gfmartini.arrays import Bools, Floats
from gfmartini.errors import InputError
from gfmartini.formats import limits
from gfmartini.formats.echo_images.grouping import as_table, choose_scan
from gfmartini.formats.echo_images.picture import Acquisition, Picture, Place
from gfmartini.formats.raw.geometry import NO_GEOMETRY, unlinked_if_made_up, vector
from gfmartini.scan import Grid, ScanInfo, SliceGeometry

_ONE_MEASUREMENT_S = 10  # the echoes of a train bear nearly one time, and no scan is this short


@dataclass(frozen=True)
class EchoImages:
    """Until `timing.with_timing` has checked them, the times are only what the files state."""

    info: ScanInfo
    images: Floats  # [slice, echo, phase, read], magnitudes, float32
    clipped: Bools | None = None  # likewise, where the files say that a value is at their ceiling
    times_ms: tuple[float, ...] = ()  # without them, 1, 2, 3... times the spacing of `info`
    echo_numbers: tuple[int, ...] = ()  # as the files count the echoes, if they do
    is_separate: bool = False  # each echo seems to be a spin-echo scan of its own


def stacked(pictures: list[Picture], wanted_series: str | None = None) -> EchoImages:
    if not pictures:
        raise InputError(
            "The DICOM, NIfTI or MRD data hold no magnitude MR images, only maps, phase images or "
            "the like. Export the original images of the multi-echo series."
        )
    warnings: list[str] = []
    scan = choose_scan(pictures, wanted_series, warnings)
    made = scan[0].acquisition
    check_size(1, 2, *made.grid.shape)
    voxels = len(scan) * int(np.prod(made.grid.shape))
    limits.require_at_most(voxels, 2 * limits.MAX_IMAGE_VOXELS, "voxels, copies included")
    table = as_table(scan)
    trains = [train for slices in table for train in slices]
    check_size(len(trains), len(trains[0]), *made.grid.shape)
    slices = [geometry_of(t[0].place, made.grid, n) for n, found in enumerate(table) for t in found]
    numbers = tuple(p.echo_number for p in trains[0] if p.echo_number is not None)
    return EchoImages(
        _info(made, slices, len(trains[0]), warnings),
        *_pixels(trains, scan),
        times_ms=tuple(p.echo_time_ms for p in trains[0] if p.echo_time_ms) or made.first_times_ms,
        echo_numbers=numbers if len(set(numbers)) == len(trains[0]) else (),
        is_separate=_is_separate(trains[0]),
    )


def check_size(slices: int, echoes: int, rows: int, columns: int) -> None:
    if echoes < 2:
        raise InputError(
            "The images are of one echo only. Give all echoes of a multi-echo spin-echo series: "
            "its whole folder, with the JSON sidecars if it is NIfTI. Separate spin echoes must "
            "share their matrix and repetition time."
        )
    limits.require_at_most(slices, limits.MAX_SLICES, "slices")
    limits.require_at_most(echoes, limits.MAX_ECHOES, "echoes")
    limits.require_at_most(rows, limits.MAX_ROWS, "rows")
    limits.require_at_most(columns, limits.MAX_COLUMNS, "columns")
    limits.require_at_most(slices * echoes * rows * columns, limits.MAX_IMAGE_VOXELS, "voxels")


def _is_separate(train: list[Picture]) -> bool:
    """A series for each echo, with nothing to show that they were measured together."""
    if len({picture.series_number for picture in train}) < len(train):
        return False
    if len({picture.echo_number for picture in train}) == len(train):
        return False
    starts = [picture.start_s for picture in train if picture.start_s is not None]
    return len(starts) < len(train) or max(starts) - min(starts) > _ONE_MEASUREMENT_S


def _pixels(trains: list[list[Picture]], scan: list[Picture]) -> tuple[Floats, Bools | None]:
    """Loaded in the order of `scan`, which reads each file once."""
    shape = (len(trains), len(trains[0]), *scan[0].acquisition.grid.shape)
    images, clipped = np.empty(shape, np.float32), np.zeros(shape, bool)
    slots = {p: (i, echo) for i, train in enumerate(trains) for echo, p in enumerate(train)}
    for picture in (picture for picture in scan if picture in slots):
        values, at_ceiling = picture.load()
        with np.errstate(over="ignore"):
            images[slots[picture]] = values
        if at_ceiling is not None and at_ceiling.any():
            clipped[slots[picture]] = at_ceiling
    return np.nan_to_num(images, copy=False, posinf=0, neginf=0), clipped if clipped.any() else None


def _info(
    made: Acquisition, slices: list[SliceGeometry], echoes: int, warnings: list[str]
) -> ScanInfo:
    warnings += made.warnings
    if not made.has_geometry:
        warnings.append(NO_GEOMETRY)
    if made.is_gradient_echo:
        warnings.append("The images are gradient echoes; only a spin-echo train gives T2.")
    return ScanInfo(
        grid=made.grid,
        slices=tuple(replace(place, table_position=made.table_position) for place in slices),
        sampling=np.ones((len(slices), echoes, made.grid.shape[0]), bool),
        coils=1,
        echo_spacing_ms=0,
        protocol_name=made.protocol_name,
        vendor=made.vendor,
        patient_position=made.patient_position,
        repetition_time_ms=made.repetition_time_ms,
        field_strength_t=made.field_strength_t,
        identity=unlinked_if_made_up(made.identity, warnings),
        warnings=tuple(warnings),
        bits_stored=made.bits_stored,
    )


def geometry_of(place: Place, grid: Grid, repetition: int) -> SliceGeometry:
    corner, across, down = np.array(place, float)
    if not np.abs(np.array([across @ across, down @ down, 1 + across @ down]) - 1).max() < 0.01:
        raise InputError("The images' rows and columns are not at right angles. Export them again.")
    down_mm, across_mm = (n // 2 * mm for n, mm in zip(grid.shape, grid.pixel_mm, strict=True))
    centre = corner + across_mm * across + down_mm * down
    normal = vector(np.cross(across, down))
    return SliceGeometry(vector(centre), vector(across), vector(down), normal, repetition)

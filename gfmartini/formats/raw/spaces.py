"""Matrix and pixel size along each axis, from the header's encoded and recon spaces."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from gfmartini.errors import InputError
from gfmartini.formats.limits import (
    MAX_COLUMNS,
    MAX_READ_SAMPLES,
    MAX_ROWS,
    MAX_SLICES,
    require_at_most,
)
from gfmartini.formats.raw.header import Node
from gfmartini.scan import Grid

_SMALLEST_FOV_MM = 2  # less than this is in metres
_PIXEL_RANGE_MM = (1e-4, 1e4)


@dataclass(frozen=True)
class Axis:
    encoded: int
    kept: int  # the central pixels that lie in the reconstructed field of view
    pixel_mm: float


class Axes(NamedTuple):
    read: Axis
    phase: Axis
    partition: Axis

    def grid(self) -> Grid:
        return Grid(
            encoded=(self.phase.encoded, self.read.encoded),
            shape=(self.phase.kept, self.read.kept),
            pixel_mm=(self.phase.pixel_mm, self.read.pixel_mm),
            thickness_mm=self.partition.pixel_mm,
        )


def read_axes(encoding: Node, samples: int, is_3d: bool, warnings: list[str]) -> Axes:
    """`samples` is the length of the longest line."""
    read, phase, partition = (_axis(encoding, name) for name in "xyz")
    require_at_most(phase.encoded, MAX_ROWS, "phase-encoding lines in its matrix")
    require_at_most(read.encoded, MAX_READ_SAMPLES, "readout samples in its matrix")
    require_at_most(partition.encoded, MAX_SLICES, "partitions in its matrix")
    read = _with_hidden_oversampling(read, encoding, samples, warnings)
    require_at_most(read.kept, MAX_COLUMNS, "columns in its field of view")
    if not is_3d:
        partition = Axis(1, 1, partition.pixel_mm)
    return _in_millimetres(Axes(read, phase, partition), warnings)


def _axis(encoding: Node, name: str) -> Axis:
    """The crop follows the fields of view, since the recon matrix may be interpolated."""
    size = encoding.integer(f"encodedSpace/matrixSize/{name}") or int(name == "z")
    if size < (1 if name == "z" else 8):
        raise InputError(
            f"The XML header has no usable encodedSpace matrix size along {name} (at least 8 in "
            "the plane). Convert the scan again."
        )
    recon_fov = encoding.positive(f"reconSpace/fieldOfView_mm/{name}")
    fov = encoding.positive(f"encodedSpace/fieldOfView_mm/{name}") or recon_fov
    if fov is None:
        return Axis(size, size, 0)
    kept = round(size * min(1, (recon_fov or fov) / fov))
    return Axis(size, kept or size, fov / size)


def _with_hidden_oversampling(
    read: Axis, encoding: Node, samples: int, warnings: list[str]
) -> Axis:
    """Pulseq converters widen the matrix but not the field of view; others widen neither."""
    recon = encoding.integer("reconSpace/matrixSize/x") or 0
    rows, recon_rows = (encoding.integer(f"{s}Space/matrixSize/y") for s in ("encoded", "recon"))
    is_coarser = recon * (rows or 0) == read.encoded * (recon_rows or 0)  # alike along both axes
    if read.kept == read.encoded and 12 <= 1.5 * recon <= read.encoded and not is_coarser:
        read = Axis(read.encoded, recon, read.pixel_mm * read.encoded / recon)
    elif samples == 2 * read.encoded:
        read = replace(read, encoded=samples)
    else:
        return read
    warnings.append(
        f"The readout is taken to be oversampled ({read.encoded} samples for {read.kept} "
        "columns), though the header's field of view does not say so."
    )
    return read


def _in_millimetres(axes: Axes, warnings: list[str]) -> Axes:
    if 0 < max(axis.pixel_mm * axis.encoded for axis in axes) < _SMALLEST_FOV_MM:
        warnings.append("The header's field of view is taken to be in metres.")
        axes = Axes(*(replace(axis, pixel_mm=1000 * axis.pixel_mm) for axis in axes))
    low, high = _PIXEL_RANGE_MM
    if all(low <= axis.pixel_mm <= high for axis in axes):
        return axes
    warnings.append("The header lacks a field of view or slice thickness; 1 mm is written for it.")
    return Axes(*(a if low <= a.pixel_mm <= high else replace(a, pixel_mm=1.0) for a in axes))

"""Where the slices lie in the patient."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from gfmartini.arrays import Floats
from gfmartini.errors import InputError
from gfmartini.formats.raw.header import Header
from gfmartini.formats.raw.records import Records
from gfmartini.scan import Identity, SliceGeometry, Vector

NO_GEOMETRY = "The scan has no usable geometry, so the maps are written as axial at the origin."
_NO_POSITIONS = "The slices have no positions; they are stacked in the order of their counter."
_FARTHEST_MM = 1e5


def unlinked_if_made_up(identity: Identity, warnings: list[str]) -> Identity:
    """A viewer must not tie a made-up position to the study's other images."""
    made_up = NO_GEOMETRY in warnings or _NO_POSITIONS in warnings
    return replace(identity, frame_of_reference_uid="") if made_up else identity


def vector(values: Iterable[float]) -> Vector:
    x, y, z = (float(value) + 0.0 for value in values)
    return x, y, z


def shifted(geometry: SliceGeometry, distance_mm: float) -> SliceGeometry:
    centre = np.add(geometry.centre, np.multiply(distance_mm, geometry.slice_dir))
    return replace(geometry, centre=vector(centre))


def slab_geometries(
    slabs: list[Records], header: Header, thickness_mm: float, warnings: list[str]
) -> list[SliceGeometry]:
    """One for each slice of a 2D scan or slab of a 3D scan, given by its lines."""
    heads = np.stack([lines[0] for lines in slabs])
    with np.errstate(all="ignore"):
        found = [_stated_geometry(head) for head in heads]
        for lines in slabs:
            _check_one_position(lines, thickness_mm)
    geometries = [geometry for geometry in found if geometry is not None]
    if len(geometries) < len(slabs):
        warnings.append(NO_GEOMETRY)
        geometries = [SliceGeometry((0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1))] * len(slabs)
    counters = heads["slice"].astype(int) - int(heads["slice"].min())
    if counters.any() and len({(g.centre, g.slice_dir) for g in geometries}) == 1:
        warnings.append(_NO_POSITIONS)
        return [shifted(g, n * thickness_mm) for g, n in zip(geometries, counters, strict=True)]
    return with_table_offset(geometries, header, warnings)


def _stated_geometry(head: np.void) -> SliceGeometry | None:
    axes: Floats = np.array([head[n] for n in ("read_dir", "phase_dir", "slice_dir")], float)
    if not axes[2].any():
        axes[2] = np.cross(axes[0], axes[1])
    orthonormal = np.abs(axes @ axes.T - np.eye(3)).max() < 0.01
    if not (orthonormal and np.abs(head["position"]).max() < _FARTHEST_MM):
        return None
    left, _, right = np.linalg.svd(axes)  # DICOM wants better than converters' rounding
    read_dir, phase_dir, slice_dir = (vector(axis) for axis in (left @ right).round(9))
    table = vector(np.nan_to_num(head["patient_table_position"]))
    return SliceGeometry(vector(head["position"]), read_dir, phase_dir, slice_dir, 0, table)


def _check_one_position(lines: Records, thickness_mm: float) -> None:
    spread_mm = np.ptp(lines["position"].astype(float) @ lines["slice_dir"][0])
    if spread_mm > thickness_mm / 2:
        raise InputError(
            f"Lines with one `slice` counter lie up to {spread_mm:.3g} mm apart. "
            "Have the converter or the sequence number each slice."
        )


def with_table_offset(
    geometries: list[SliceGeometry], header: Header, warnings: list[str]
) -> list[SliceGeometry]:
    """Positions are relative to the isocentre, which moves in the patient with the table."""
    path = "measurementInformation/relativeTablePosition"
    offset = vector(next(iter(header.numbers(f"{path}/{name}")), 0) for name in "xyz")
    if not 0 < max(map(abs, offset)) < _FARTHEST_MM:
        return geometries
    warnings.append(
        "The table offset of ({:g}, {:g}, {:g}) mm was added to the positions. ".format(*offset)
        + "Check the maps against the scanner's own images."
    )
    return [
        replace(g, centre=vector(np.add(g.centre, offset)), table_offset=offset) for g in geometries
    ]

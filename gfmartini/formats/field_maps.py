"""B1 and T1 maps from other scans, brought to this scan's pixels and to our units."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from gfmartini.arrays import Floats
from gfmartini.errors import InputError
from gfmartini.formats.given_arrays import real_array
from gfmartini.formats.limits import MAX_MAP_VOXELS, require_at_most
from gfmartini.formats.volumes import is_nifti, is_npy, read_nifti, read_npy
from gfmartini.scan import Grid, ScanInfo, SliceGeometry

MapSource = str | PathLike[str] | ArrayLike
_FORMS = "a path, or an array as [phase, read] or [slice, phase, read]"


@dataclass(frozen=True)
class FieldMap:
    values: Floats  # [slice, phase, read] on `Grid.shape`, float32, with no gaps
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class _Quantity:
    name: str
    usable: tuple[float, float]  # values outside count as missing
    unit_factor: Callable[[float, list[str]], float]  # from the typical value


def read_b1_map(given: MapSource, info: ScanInfo) -> FieldMap:
    """As a fraction of nominal."""
    return _read(given, info, _Quantity("The B1 map", (0.1, 3), _b1_factor))


def read_t1_map(given: MapSource, info: ScanInfo) -> FieldMap:
    """In ms."""
    return _read(given, info, _Quantity("The T1 map", (10, 20_000), _t1_factor))


def read_field_maps(
    b1_map: MapSource | None, t1_map: MapSource | None, info: ScanInfo, warnings: list[str]
) -> tuple[Floats | None, Floats | None]:
    """B1 and T1, each None if it is not given."""
    b1 = None if b1_map is None else read_b1_map(b1_map, info)
    t1 = None if t1_map is None else read_t1_map(t1_map, info)
    warnings += [text for found in (b1, t1) if found for text in found.warnings]
    return b1.values if b1 else None, t1.values if t1 else None


def _b1_factor(typical: float, warnings: list[str]) -> float:
    if 0.3 <= typical <= 1.5:
        return 1
    if 30 <= typical <= 135:
        warnings.append(
            f"The B1 map is typically {typical:.3g}, so it was taken to be in percent. If it is "
            "in degrees, divide it by its nominal flip angle."
        )
        return 0.01
    raise InputError(
        f"The B1 map is typically {typical:.3g}, which is neither a fraction of nominal nor "
        "percent. If it is in degrees, tenths of a degree or microtesla, divide it by its nominal "
        "value."
    )


def _t1_factor(typical: float, warnings: list[str]) -> float:
    if 30 <= typical <= 10_000:
        return 1
    if 0.03 <= typical <= 10:
        warnings.append(
            f"The T1 map is typically {typical:.3g}, so it was taken to be in seconds. If it is "
            "an R1 map, convert it to T1 in ms."
        )
        return 1000
    raise InputError(
        f"The T1 map is typically {typical:.3g}, which is neither ms nor seconds. Give it in ms."
    )


def _read(given: MapSource, info: ScanInfo, quantity: _Quantity) -> FieldMap:
    name, shape = quantity.name, (len(info.slices), *info.grid.shape)
    require_at_most(int(np.prod(shape)), MAX_MAP_VOXELS, "pixels to give B1 or T1 values to")
    warnings: list[str] = []
    source, places = _load(given, info, name, warnings)
    typical = _typical(source, name)
    factor = quantity.unit_factor(typical, warnings)
    _mark_gaps(source, factor, quantity, warnings)
    usable, values = source > 0, np.empty(shape, np.float32)
    for plane, place in zip(values, places, strict=True):
        plane[:] = _interpolated(source, usable, place)
    _fill_gaps(values, typical * factor, name, warnings)
    return FieldMap(values, tuple(dict.fromkeys(warnings)))


def _load(
    given: MapSource, info: ScanInfo, name: str, warnings: list[str]
) -> tuple[Floats, Iterator[Floats]]:
    """The 3D source, and for each slice its pixels' indices into it, [3, phase, read]."""
    if not isinstance(given, str | PathLike):
        return _on_own_grid(real_array(given, name, _FORMS), info, name, warnings)
    if is_npy(path := Path(given)):
        return _on_own_grid(read_npy(path, name, MAX_MAP_VOXELS), info, name, warnings)
    if not is_nifti(path):
        raise InputError(f"{name} is neither a .nii, a .nii.gz nor a .npy file. Convert it.")
    volume = read_nifti(path, name, MAX_MAP_VOXELS)
    if len(volume.values) > 1:
        raise InputError(f"{name} has {len(volume.values)} volumes. Save the map alone.")
    if volume.affine is None:
        raise InputError(
            f"{name} has no usable geometry (qform or sform). Give a NIfTI file in the scanner's "
            "coordinates, or a .npy array that spans the field of view."
        )
    source, to_voxel = volume.values[0], np.linalg.inv(volume.affine)[2::-1]
    return source, _in_patient_space(source, to_voxel, info, name, warnings)


def _on_own_grid(
    array: Floats, info: ScanInfo, name: str, warnings: list[str]
) -> tuple[Floats, Iterator[Floats]]:
    source = _as_slices(array, info, name, warnings)
    planes = (index % len(source) for index in range(len(info.slices)))
    return source, (_spanning(source, plane, info.grid) for plane in planes)


def _as_slices(array: Floats, info: ScanInfo, name: str, warnings: list[str]) -> Floats:
    slices = sum(entry.repetition == info.slices[0].repetition for entry in info.slices)
    stack = array[None] if array.ndim == 2 else array
    if stack.ndim != 3 or len(stack) not in (1, slices, len(info.slices)):
        raise InputError(
            f"{name} has the shape {array.shape}, but the scan has {slices} slice(s). "
            "Give it as [phase, read] or [slice, phase, read]."
        )
    if len(stack) < slices:
        warnings.append(f"{name} has one slice, which was used for all {slices}.")
    if stack.shape[1:] == info.grid.shape[::-1] != info.grid.shape:
        raise InputError(
            f"{name} has the shape {array.shape}, which looks like [read, phase]. Transpose it."
        )
    return stack


def _spanning(source: Floats, plane: int, grid: Grid) -> Floats:
    """Both grids span the field of view, and pixel n // 2 of each is at its centre."""
    rows, columns = (
        (np.arange(size) - size // 2) * stored / size + stored // 2
        for size, stored in zip(grid.shape, source.shape[1:], strict=True)
    )
    return np.array(np.broadcast_arrays(plane, rows[:, None], columns))


def _in_patient_space(
    source: Floats, to_voxel: Floats, info: ScanInfo, name: str, warnings: list[str]
) -> Iterator[Floats]:
    middle = (np.array(source.shape)[:, None, None] - 1) / 2
    for number, geometry in enumerate(info.slices, 1):
        place = np.einsum("vp,yxp->vyx", to_voxel[:, :3], pixel_positions(geometry, info.grid))
        place += to_voxel[:, 3, None, None]
        slack = np.abs(to_voxel[:, :3] @ geometry.slice_dir) * info.grid.thickness_mm / 4
        inside = (np.abs(place - middle) <= middle + 0.501 + slack[:, None, None]).all(axis=0)
        if _central(inside).mean() < 0.5:
            raise InputError(
                f"{name} does not cover slice {number} of the scan. Give a map from the same "
                "examination, in the scanner's coordinates, that covers every slice."
            )
        if inside.mean() < 0.9:
            warnings.append(f"{name} covers part of the field of view; its edge was extended.")
        yield place


def pixel_positions(geometry: SliceGeometry, grid: Grid) -> Floats:
    """[phase, read, 3] in mm."""
    down, across = (
        np.outer((np.arange(size) - size // 2) * mm, direction)
        for size, mm, direction in zip(
            grid.shape, grid.pixel_mm, (geometry.phase_dir, geometry.read_dir), strict=True
        )
    )
    return np.asarray(down[:, None] + across + geometry.centre)


def _central(array: np.ndarray) -> np.ndarray:
    return array[tuple(slice(size // 4, size - size // 4) for size in array.shape)]


def _typical(source: Floats, name: str) -> float:
    """Taken from the middle, where the object is and not the noise of the background."""
    for region, ceiling in ((_central(source), 1e5), (source, np.inf)):
        if (values := region[(region > 0.01) & (region < ceiling)]).size:
            return float(np.median(values))
    raise InputError(f"{name} has no finite value above 0.01. Check its unit and its content.")


def _mark_gaps(source: Floats, factor: float, quantity: _Quantity, warnings: list[str]) -> None:
    """Converts in place, with zero for what is missing or impossible."""
    low, high = (limit / factor for limit in quantity.usable)
    given = np.count_nonzero(source > 0)
    for plane in source:
        plane[~((plane >= low) & (plane <= high))] = 0
        plane *= factor
    if (lost := 1 - np.count_nonzero(source) / given) > 0.05:
        warnings.append(
            f"{quantity.name} has {lost:.0%} of its values outside {quantity.usable[0]:g} to "
            f"{quantity.usable[1]:g}; their nearest neighbours were used instead."
        )


def _interpolated(source: Floats, usable: np.ndarray, place: Floats) -> Floats:
    """Linear over the usable voxels only, so that gaps do not drag down the object's edge."""
    total, weight = (
        ndimage.map_coordinates(array, place, np.float64, order=1, mode="nearest")
        for array in (source, usable.view(np.uint8))
    )
    return np.where(weight > 1e-3, total / np.maximum(weight, 1e-3), 0)


def _fill_gaps(values: Floats, typical: float, name: str, warnings: list[str]) -> None:
    if not values.any():
        raise InputError(f"{name} is empty where the slices lie. Give one that covers them.")
    for plane in values:
        if not plane.any():
            warnings.append(f"{name} is empty in some slices, where {typical:.3g} was used.")
            plane[:] = typical
        elif not plane.all():
            nearest = ndimage.distance_transform_edt(plane == 0, None, False, True)
            plane[:] = plane[tuple(nearest)]

"""A mask or a label image, brought to the pixels of the maps."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path

import numpy as np
from scipy import ndimage

from gfmartini.arrays import Floats, Ints
from gfmartini.errors import InputError
from gfmartini.formats.field_maps import MapSource, pixel_positions
from gfmartini.formats.given_arrays import real_array
from gfmartini.formats.limits import MAX_IMAGE_VOXELS
from gfmartini.formats.volumes import is_nifti, is_npy, read_nifti, read_npy
from gfmartini.scan import Grid, SliceGeometry

_NAME = "The label image"
_LARGEST_LABEL = 1 << 24  # float32 tells whole numbers apart up to here


def read_labels(given: MapSource, grid: Grid, slices: Sequence[SliceGeometry]) -> Ints:
    """[slice, phase, read]. An array has that shape already; NIfTI goes by its coordinates."""
    shape = (len(slices), *grid.shape)
    if not isinstance(given, str | PathLike):
        labels = _as_stack(real_array(given, _NAME, f"a path, or an array of shape {shape}"), shape)
    elif is_npy(path := Path(given)):
        labels = _as_stack(read_npy(path, _NAME, MAX_IMAGE_VOXELS), shape)
    else:
        labels = _resampled(path, grid, slices)
    whole = np.rint(labels)
    if not ((np.abs(labels - whole) < 1e-3) & (whole >= -1) & (whole <= _LARGEST_LABEL)).all():
        raise InputError(f"{_NAME} must hold whole numbers from 0, or True and False.")
    whole = whole.clip(0)  # the simulator's -1 is no region either
    if not whole.any():
        raise InputError(f"{_NAME} marks no pixel of the maps. Give one drawn on this scan.")
    return whole.astype(np.int32)


def _as_stack(array: Floats, shape: tuple[int, ...]) -> Floats:
    if array.shape not in (shape, shape[1:]):
        raise InputError(
            f"{_NAME} has the shape {array.shape}. It must be {shape}, as [slice, phase, read], "
            f"or {shape[1:]} for the same regions in every slice."
        )
    return np.broadcast_to(np.nan_to_num(array), shape)


def _resampled(path: Path, grid: Grid, slices: Sequence[SliceGeometry]) -> Floats:
    """Each pixel takes the label of the voxel that its centre lies in."""
    if not is_nifti(path):
        raise InputError(f"{str(path)!r} is neither a .nii, a .nii.gz nor a .npy file. Convert it.")
    volume = read_nifti(path, _NAME, MAX_IMAGE_VOXELS)
    if volume.affine is None or len(volume.values) > 1:
        raise InputError(f"{_NAME} must be one volume, with its position (qform or sform).")
    source, to_voxel = np.nan_to_num(volume.values[0]), np.linalg.inv(volume.affine)[2::-1]
    places = (pixel_positions(one, grid) @ to_voxel[:, :3].T + to_voxel[:, 3] for one in slices)
    return np.stack(
        [
            ndimage.map_coordinates(source, np.moveaxis(at, 2, 0), order=0, mode="grid-constant")
            for at in places
        ]
    )

"""Arrays from NIfTI and .npy files. Sizes are checked against limits and the file beforehand."""

import gzip
import math
import tokenize
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from gfmartini.arrays import Floats
from gfmartini.errors import InputError
from gfmartini.formats.files import InputFile
from gfmartini.formats.limits import MAX_HEADER_BYTES, MAX_IMAGE_VOXELS, require_at_most
from gfmartini.formats.text import first_bytes

_BLOCK_VOXELS = 1 << 19
_BEST_GZIP_RATIO = 1040
_MM_PER_UNIT = {1: 1000.0, 3: 0.001}  # NIfTI's codes for metres and micrometres
_FAULTS = (OSError, EOFError, ValueError, LookupError, TypeError, OverflowError, zlib.error)


@dataclass(frozen=True)
class Volume:
    values: Floats  # [echo or other, k, j, i], float32
    affine: Floats | None  # (i, j, k, 1) to LPS in mm; None if the file has no geometry


def is_npy(path: Path) -> bool:
    return first_bytes(path, 6) == b"\x93NUMPY"


def is_nifti(path: Path) -> bool:
    with _opened(path, "The file") as (file, _):
        return _nifti_version(file.read(348)) is not None


def read_npy(path: Path, what: str, most_voxels: int) -> Floats:
    """`what` is the subject of a refusal, such as "The B1 map". Nothing is unpickled."""
    with _opened(path, what) as (file, most_bytes):
        is_first_version = np.lib.format.read_magic(file) == (1, 0)
        size_bytes = file.peek(4)[: 2 if is_first_version else 4]
        require_at_most(int.from_bytes(size_bytes, "little"), 10_000, "bytes in its .npy header")
        formats = np.lib.format
        read = formats.read_array_header_1_0 if is_first_version else formats.read_array_header_2_0
        shape, is_fortran, kind = read(file)
        values = _read_values(file, shape, kind, what, most_voxels, most_bytes)
        return values.reshape(shape, order="F" if is_fortran else "C")


def read_nifti(source: Path | InputFile, what: str, most_voxels: int) -> Volume:
    """A single-file NIfTI-1 or -2 image, gzipped or not. Complex values become magnitudes."""
    with _opened(source, what) as (file, most_bytes), np.errstate(all="ignore"):
        header = _nifti_header(file)
        offset, shape = int(header["vox_offset"]), header.get_data_shape()
        slope, intercept = header.get_slope_inter()
        require_at_most(offset, MAX_HEADER_BYTES, "bytes in its NIfTI header")
        file.seek(max(offset, header.sizeof_hdr + 4))
        values = _read_values(file, shape, header.get_data_dtype(), what, most_voxels, most_bytes)
        while file.read(1 << 16) and file.tell() < offset + 16 * values.size + (1 << 20):
            pass  # gzip checks its CRC at the end
        if slope is not None:
            values *= slope
            values += intercept
        return Volume(values.reshape(_four_axes(shape)), _affine(header))


def read_nifti_layout(source: InputFile) -> tuple[tuple[int, ...], Floats | None]:
    """The shape and the affine of the `Volume`, from the header alone."""
    with _opened(source, source.label) as (file, most_bytes), np.errstate(all="ignore"):
        header = _nifti_header(file)
        shape = header.get_data_shape()
        require_at_most(math.prod(shape), MAX_IMAGE_VOXELS, "voxels")
        if min(shape) < 1 or math.prod(shape) > most_bytes:
            raise EOFError
        return _four_axes(shape), _affine(header)


def _four_axes(shape: tuple[int, ...]) -> tuple[int, ...]:
    return math.prod(shape[3:]), *(*shape, 1, 1)[2::-1]


def _nifti_header(file: Any) -> Any:
    """One whose values can be asked for."""
    import nibabel  # slow, and needed for nothing else

    start = file.read(540)
    kind: Any = {1: nibabel.Nifti1Header, 2: nibabel.Nifti2Header}[_nifti_version(start) or 0]
    try:
        header = kind(start[: kind.sizeof_hdr], check=False)
        header.get_data_shape(), header.get_slope_inter(), _affine(header)
    except (nibabel.spatialimages.HeaderDataError, nibabel.wrapstruct.WrapStructError):
        raise ValueError from None
    return header


@contextmanager
def _opened(source: Path | InputFile, what: str) -> Iterator[tuple[Any, int]]:
    """The file, unzipped if need be, and the most bytes that it can hold."""
    stored = source if isinstance(source, InputFile) else InputFile.at(source)
    zipped = stored.start(2) == b"\x1f\x8b"
    try:
        with stored.open() as plain, gzip.open(plain) if zipped else plain as file:
            yield file, stored.size_bytes * (_BEST_GZIP_RATIO if zipped else 1)
    except InputError:
        raise
    except (*_FAULTS, SyntaxError, RecursionError, tokenize.TokenError, BadZipFile):
        raise InputError(f"{what} is damaged or cut off. Save or copy it again.") from None


def _nifti_version(start: bytes) -> int | None:
    return 1 if start.startswith(b"n+1\0", 344) else 2 if start.startswith(b"n+2\0", 4) else None


def _read_values(
    file: Any, shape: tuple[int, ...], kind: Any, what: str, most_voxels: int, most_bytes: int
) -> Floats:
    if kind.kind not in "biufc":
        raise InputError(f"{what} does not hold plain numbers. Save it as floats or integers.")
    count = math.prod(shape)
    require_at_most(count, most_voxels, "voxels")
    if min(shape, default=1) < 1 or count * kind.itemsize > most_bytes:
        raise EOFError
    values = np.empty(count, np.float32)
    with np.errstate(all="ignore"):
        for start in range(0, count, _BLOCK_VOXELS):
            part = values[start : start + _BLOCK_VOXELS]
            stored = np.frombuffer(file.read(part.size * kind.itemsize), kind, part.size)
            part[:] = np.abs(stored) if kind.kind == "c" else stored
    return values


def _affine(header: Any) -> Floats | None:
    if not (header["sform_code"] or header["qform_code"]):
        return None
    header["pixdim"][0] = -1 if header["pixdim"][0] < 0 else 1  # many writers leave it at 0
    scale = _MM_PER_UNIT.get(int(header["xyzt_units"]) & 7, 1.0)
    affine: Floats = np.diag([-scale, -scale, scale, 1]) @ header.get_best_affine()
    return affine if np.isfinite(affine).all() and np.linalg.cond(affine[:3, :3]) < 1e6 else None

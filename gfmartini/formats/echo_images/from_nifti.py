"""Echo images as one 4D NIfTI file or one file per echo, with JSON sidecars as in BIDS."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from gfmartini.arrays import Floats
from gfmartini.errors import InputError
from gfmartini.formats.echo_images import stack
from gfmartini.formats.echo_times import echo_spacing_ms
from gfmartini.formats.limits import MAX_IMAGE_VOXELS
from gfmartini.formats.options_file import read_json_object
from gfmartini.formats.raw.geometry import NO_GEOMETRY
from gfmartini.formats.text import one_line
from gfmartini.formats.volumes import Volume, read_nifti
from gfmartini.scan import Grid, ScanInfo

_SUFFIX = re.compile(r"\.nii(\.gz)?$", re.IGNORECASE)
_ECHO = re.compile(r"_(?:echo-?|e)([0-9]{1,4})(?=[_.])")  # BIDS, and dcm2niix
_NOT_MAGNITUDE = re.compile(r"_(part-(phase|real|imag)|ph|real|imaginary)[_.]")


def with_other_echoes(path: Path) -> list[Path]:
    """The files whose names differ from this one's in the echo number alone."""
    if not _ECHO.search(path.name):
        return [path]
    return [file for file in path.parent.iterdir() if _series_of(file) == _series_of(path)]


def find_series(files: list[Path]) -> list[Path]:
    """The files of the only multi-echo series among these; none if there is no NIfTI file."""
    series: dict[Path, list[Path]] = {}
    for file in files:
        if _SUFFIX.search(file.name) and not _NOT_MAGNITUDE.search(file.name):
            series.setdefault(_series_of(file), []).append(file)
    found = [members for name, members in series.items() if "_MESE" in name.name]
    found = found or [members for members in series.values() if len(members) > 1]
    found = found or list(series.values())
    if len(found) > 1:
        raise InputError(f"The folder holds {len(found)} NIfTI series. Give a file of one of them.")
    return found[0] if found else []


def _series_of(file: Path) -> Path:
    return file.with_name(_ECHO.sub("_echo", file.name))


def read(files: list[Path], given_spacing_ms: float | None) -> stack.EchoImages:
    warnings: list[str] = []
    files = _in_echo_order(files)
    sidecars = [_sidecar(file) for file in files]
    volume = _stacked(files)
    images, affine = volume.values.swapaxes(0, 1), volume.affine
    stack.check_size(*images.shape)
    if affine is None:
        warnings.append(NO_GEOMETRY)
        affine = np.eye(4)
    across, down, through, corner = affine[:3].T
    across_mm, down_mm = float(np.linalg.norm(across)), float(np.linalg.norm(down))
    step_mm = float(np.cross(across, down) @ through) / across_mm / down_mm
    thickness_mm = _number(sidecars[0], "SliceThickness") or abs(step_mm)
    grid = Grid(images.shape[2:], images.shape[2:], (down_mm, across_mm), thickness_mm)
    order = slice(None, None, 1 if step_mm > 0 else -1)
    corners = [corner + index * through for index in range(len(images))][order]
    times_ms = _echo_times_ms(sidecars, images.shape[1], warnings)
    info = ScanInfo(
        grid=grid,
        slices=tuple(
            stack.slice_geometry(at, across / across_mm, down / down_mm, grid) for at in corners
        ),
        sampling=np.ones(images.shape[:3], bool),
        coils=1,
        echo_spacing_ms=echo_spacing_ms(times_ms, images.shape[1], given_spacing_ms, warnings),
        protocol_name=one_line(str(sidecars[0].get("ProtocolName", ""))),
        vendor=one_line(str(sidecars[0].get("Manufacturer", ""))),
        patient_position=one_line(str(sidecars[0].get("PatientPosition", ""))),
        repetition_time_ms=1000 * _number(sidecars[0], "RepetitionTime") or None,
        field_strength_t=_number(sidecars[0], "MagneticFieldStrength") or None,
        warnings=tuple(warnings),
    )
    return stack.EchoImages(info, np.nan_to_num(images[order], copy=False, posinf=0, neginf=0))


def _in_echo_order(files: list[Path]) -> list[Path]:
    """By the sidecars' times, as BIDS does not promise that echo numbers follow them."""
    if len(files) == 1:
        return files
    times = {file: _number(_sidecar(file), "EchoTime") for file in files}
    if all(times.values()):
        return sorted(files, key=times.__getitem__)
    numbers = {int(_ECHO.findall(f"_e0_{file.name}")[-1]): file for file in files}
    if len(numbers) < len(files) or max(numbers) != len(files) - 1 + min(*numbers, 1):
        raise InputError("The NIfTI files do not number their echoes 1, 2, 3... Give every echo.")
    return [numbers[number] for number in sorted(numbers)]


def _stacked(files: list[Path]) -> Volume:
    volumes = [read_nifti(file, repr(file.name), MAX_IMAGE_VOXELS // len(files)) for file in files]
    first = volumes[0]
    if len(volumes) == 1:
        return first
    for volume in volumes:
        if volume.values.shape != (1, *first.values.shape[1:]) or not np.allclose(
            _affine_or_zero(volume), _affine_or_zero(first), atol=0.01
        ):
            raise InputError(
                "The NIfTI files are not one volume each, of one size and position. "
                "Give the echoes of one scan, without repetitions."
            )
    return Volume(np.concatenate([volume.values for volume in volumes]), first.affine)


def _affine_or_zero(volume: Volume) -> Floats:
    return np.zeros((4, 4)) if volume.affine is None else volume.affine


def _sidecar(file: Path) -> dict[str, Any]:
    path = file.with_name(_SUFFIX.sub("", file.name) + ".json")
    return read_json_object(path, f"The values in {path.name!r}") if path.is_file() else {}


def _numbers(value: object) -> list[float]:
    items = value if isinstance(value, list) else [value]
    return [float(item) for item in items if isinstance(item, int | float) and 0 < item < 1e9]


def _number(sidecar: dict[str, Any], key: str) -> float:
    """Zero if absent."""
    return next(iter(_numbers(sidecar.get(key))), 0.0)


def _echo_times_ms(sidecars: list[dict[str, Any]], echoes: int, warnings: list[str]) -> list[float]:
    times = [t for s in sidecars for t in _numbers(s.get("EchoTimes", s.get("EchoTime")))][:echoes]
    if times and min(times) >= 1:
        warnings.append("The sidecar's echo times are taken to be in ms, though BIDS uses seconds.")
        return times
    return [1000 * time for time in times]

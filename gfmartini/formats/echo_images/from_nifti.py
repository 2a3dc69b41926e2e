"""The magnitude images among NIfTI files, as their JSON sidecars describe them.

A file's name counts only for what no sidecar says.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from pathlib import Path, PurePosixPath

import numpy as np

from gfmartini.arrays import Floats
from gfmartini.errors import InputError
from gfmartini.formats.echo_images.picture import (
    Acquisition,
    Picture,
    Pixels,
    Place,
    is_other_kind,
    seconds_of_day,
)
from gfmartini.formats.files import InputFile
from gfmartini.formats.limits import (
    MAX_IMAGE_VOXELS,
    MAX_OPTIONS_BYTES,
    MAX_PICTURES,
    MAX_SLICES,
    require_at_most,
)
from gfmartini.formats.options_file import parse_json_object
from gfmartini.formats.raw.geometry import vector
from gfmartini.formats.text import decode, one_line
from gfmartini.formats.volumes import read_nifti, read_nifti_layout
from gfmartini.scan import Grid

SUFFIX = re.compile(r"\.nii(\.gz)?$", re.IGNORECASE)
_ECHO = re.compile(r"_(?:echo-?|e)([0-9]{1,4})(\.[0-9]+)?(?=_|$)")  # BIDS, and dcm2niix
_NOT_MAGNITUDE = re.compile(r"_(part-(phase|real|imag)|ph|real|imaginary|[TR]2map)(_|$)")
_SUBJECT = re.compile(r"(?:^|_)(?:sub|ses|run)-[^_]+")
_IN_MS = "The sidecar's echo times are taken to be in ms, though BIDS uses seconds."
_NOT_UNICODE = (
    "The sidecar is not in UTF-8, so its protocol name was read as Windows-1252 and may match no "
    "stored one. Save it as UTF-8."
)
_LONGEST_S = 2.5  # an echo time above this is in ms


@dataclass(frozen=True)
class _Described:
    file: InputFile
    sidecar: dict[str, object]
    is_unicode: bool = True

    @property
    def stem(self) -> str:
        return _stem(self.file.name).name

    @property
    def series(self) -> str:
        uid, number = self.text("SeriesInstanceUID"), self.text("SeriesNumber")
        own = f"{uid} {number}" if uid or number else _ECHO.sub("", self.stem)
        return f"{self.subject} {own} {self.text('ProtocolName')}"

    @property
    def subject(self) -> str:
        return "".join(_SUBJECT.findall(self.stem)) + self.text("StudyInstanceUID")

    def values(self, key: str) -> list[object]:
        value = self.sidecar.get(key)
        return value if isinstance(value, list) else [] if value is None else [value]

    def text(self, key: str) -> str:
        return one_line("\\".join(map(str, self.values(key))))

    def numbers(self, key: str) -> list[float]:
        values = self.values(key)
        values = [*values[:-1], values[-1] or 0] if values else []  # a last volume may be a map
        try:
            numbers = [float(str(value).replace(",", ".")) for value in values]
        except ValueError:
            numbers = [np.nan]
        if not all(0 <= number < 1e9 for number in numbers):
            raise InputError(f"{key} in the sidecar of {self.file.label} must be plain numbers.")
        return numbers

    def number(self, key: str) -> float | None:
        with suppress(InputError):
            return next(iter(self.numbers(key)), None)
        return None

    def is_magnitude(self) -> bool:
        kinds = self.values("ImageType")[2:] + self.values("ComplexImageComponent")
        return not (is_other_kind(kinds) if kinds else _NOT_MAGNITUDE.search(self.stem))


def pictures(images: list[InputFile], files: list[InputFile]) -> list[Picture]:
    """Those of `images`, whose sidecars are among `files`."""
    sidecars = {f.name.with_suffix(""): f for f in files if f.name.suffix.lower() == ".json"}
    return _pictures([_described(image, sidecars.get(_stem(image.name))) for image in images])


def pictures_around(path: Path) -> tuple[list[Picture], str]:
    """Those of a file and of its neighbours from the same protocol, and the file's series."""
    given = _described_at(path)
    found = [given]
    if not given.is_magnitude():
        raise InputError(f"{given.file.label} is no magnitude image. Give one of the echoes.")
    for other in sorted(path.parent.iterdir()):
        if SUFFIX.search(other.name) and other.name != path.name and other.name[0] != ".":
            try:
                neighbour = _described_at(other)
            except InputError:
                if _ECHO.sub("", _stem(PurePosixPath(other)).name) == _ECHO.sub("", given.stem):
                    raise
            else:
                found += [neighbour] * _may_belong(neighbour, given)
    return _pictures(found), given.series


def _may_belong(other: _Described, given: _Described) -> bool:
    if other.series == given.series:
        return True
    same_protocol = other.text("ProtocolName") == given.text("ProtocolName")
    return same_protocol and all(len(d.values("EchoTime")) == 1 for d in (other, given))


def _stem(name: PurePosixPath) -> PurePosixPath:
    return name.parent / SUFFIX.sub("", name.name)


def _described_at(path: Path) -> _Described:
    image = InputFile.at(path)
    sidecars = (Path(f"{_stem(image.name)}{suffix}") for suffix in (".json", ".JSON"))
    return _described(image, next((InputFile.at(s) for s in sidecars if s.is_file()), None))


def _described(image: InputFile, sidecar: InputFile | None) -> _Described:
    if sidecar is None:
        return _Described(image, {})
    text = sidecar.start(MAX_OPTIONS_BYTES + 1)
    values = parse_json_object(text, f"The values in {sidecar.label}")
    return _Described(image, values, is_unicode=decode(text) == decode(text, "ascii"))


def _pictures(files: list[_Described]) -> list[Picture]:
    whole = lru_cache(1)(lambda file: read_nifti(file, file.label, MAX_IMAGE_VOXELS).values)
    found: list[Picture] = []
    files = [described for described in files if described.is_magnitude()]
    times_in = Counter(series for series, _ in {(d.series, d.text("EchoTime")) for d in files})
    for described in files:
        for picture in _of_file(described, whole, is_one_echo=times_in[described.series] > 1):
            found.append(picture)
            require_at_most(len(found), MAX_PICTURES, "or more images")
    return found


def _of_file(
    described: _Described, whole: Callable[[InputFile], Floats], is_one_echo: bool
) -> Iterator[Picture]:
    """The volumes of a file that holds one echo of several are repetitions."""
    (volumes, slices, rows, columns), affine = read_nifti_layout(described.file)
    grid, places = _layout((slices, rows, columns), affine, described.number("SliceThickness"))
    times_ms, warnings = _echo_times_ms(described)
    times_ms *= volumes if is_one_echo and len(times_ms) == 1 else 1
    acquisition = _acquisition(described, grid, affine is not None, warnings)
    if is_short := len(times_ms) < volumes:
        acquisition = replace(acquisition, first_times_ms=tuple(filter(None, times_ms)))
    series, number = described.series, _echo_number(described)
    require_at_most(volumes * slices, MAX_PICTURES, "images")
    series_number, start = described.text("SeriesNumber"), described.text("AcquisitionTime")
    for volume, index in np.ndindex(volumes, slices):
        yield Picture(
            acquisition=acquisition,
            place=places[index],
            load=partial(_pixels, whole, described.file, volume, index),
            series=series,
            series_number=series_number,
            echo_time_ms=None if is_short else times_ms[volume],
            echo_number=number if volumes == 1 else None,
            instance=volume,
            start_s=seconds_of_day(start),
        )


def _layout(
    shape: tuple[int, int, int], affine: Floats | None, thickness_mm: float | None
) -> tuple[Grid, list[Place]]:
    slices, rows, columns = shape
    across, down, through, corner = (np.eye(4) if affine is None else affine)[:3].T
    pixel_mm = float(np.linalg.norm(down)), float(np.linalg.norm(across))
    across, down = across / pixel_mm[1], down / pixel_mm[0]
    thickness_mm = thickness_mm or abs(np.cross(across, down) @ through)
    sizes_mm = (round(pixel_mm[0], 5), round(pixel_mm[1], 5)), round(float(thickness_mm), 3)
    grid = Grid((rows, columns), (rows, columns), *sizes_mm)
    require_at_most(slices, MAX_SLICES, "slices")
    places = [
        Place(vector(corner + n * through), vector(across), vector(down)) for n in range(slices)
    ]
    return grid, places


def _pixels(
    whole: Callable[[InputFile], Floats], file: InputFile, volume: int, index: int
) -> Pixels:
    return Pixels(whole(file)[volume, index])


def _echo_times_ms(described: _Described) -> tuple[list[float], tuple[str, ...]]:
    """And a warning about their unit."""
    times = described.numbers("EchoTimes") or described.numbers("EchoTime")
    is_in_ms = max(times, default=0) > _LONGEST_S
    return [round(time * (1 if is_in_ms else 1000), 3) for time in times], (_IN_MS,) * is_in_ms


def _echo_number(described: _Described) -> int | None:
    """dcm2niix leaves out the number of a first echo, in the sidecar and often in the name."""
    if described.number("EchoTime"):
        return int(described.number("EchoNumber") or 1)
    whole, decimals = (_ECHO.findall(described.stem) or [("1", "")])[-1]
    return int(described.number("EchoNumber") or 0) or (None if decimals else int(whole))


def _acquisition(
    described: _Described, grid: Grid, has_geometry: bool, warnings: tuple[str, ...]
) -> Acquisition:
    technique = described.text("ScanningSequence")
    if not (described.is_unicode or described.text("ProtocolName").isascii()):
        warnings = (*warnings, _NOT_UNICODE)
    return Acquisition(
        grid=grid,
        protocol_name=described.text("ProtocolName"),
        vendor=described.text("Manufacturer"),
        patient_position=described.text("PatientPosition"),
        repetition_time_ms=1000 * (described.number("RepetitionTime") or 0) or None,
        field_strength_t=described.number("MagneticFieldStrength") or None,
        subject=described.subject,
        is_gradient_echo="GR" in technique and "SE" not in technique,
        is_derived=described.values("ImageType")[:1] == ["DERIVED"],
        has_geometry=has_geometry,
        warnings=warnings,
    )

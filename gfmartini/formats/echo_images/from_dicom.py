"""Echo images as classic or enhanced MR DICOM, in a folder that may hold other things too."""

import warnings as python_warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pydicom
from pydicom.pixels.decoders.base import get_decoder
from pydicom.pixels.utils import pixel_array
from pydicom.uid import ImplicitVRLittleEndian

from gfmartini.arrays import Floats
from gfmartini.errors import InputError
from gfmartini.formats.echo_images import stack
from gfmartini.formats.echo_times import echo_spacing_ms
from gfmartini.formats.limits import MAX_ECHOES, MAX_SLICES, require_at_most
from gfmartini.formats.raw.geometry import NO_GEOMETRY, unlinked_if_made_up
from gfmartini.formats.text import one_line
from gfmartini.scan import Grid, Identity, ScanInfo

_NOT_MAGNITUDE = {"P", "PHASE", "R", "REAL", "I", "IMAGINARY", "LOCALIZER", "T2_MAP", "R2_MAP"}
_PHILIPS_SCALE = 0x2005100E  # Philips scales each image for display, and notes here by how much
_IDENTITY_KEYWORDS = {
    "patient_name": "PatientName",
    "patient_id": "PatientID",
    "birth_date": "PatientBirthDate",
    "sex": "PatientSex",
    "study_uid": "StudyInstanceUID",
    "study_id": "StudyID",
    "study_date": "StudyDate",
    "study_time": "StudyTime",
    "study_description": "StudyDescription",
    "accession_number": "AccessionNumber",
    "referring_physician": "ReferringPhysicianName",
    "frame_of_reference_uid": "FrameOfReferenceUID",
    "body_part": "BodyPartExamined",
}


@dataclass(frozen=True, repr=False)
class _Frame:
    """One image. Its attributes are looked up in its functional groups, then in its file."""

    path: Path
    index: int
    scopes: list[Any]

    def get(self, key: str | int) -> Any:
        values = (scope[key].value for scope in self.scopes if key in scope)
        return next((value for value in values if value is not None and value != ""), None)

    def text(self, key: str) -> str:
        return one_line(str(self.get(key) or ""), 256)

    def number(self, key: str | int, default: float = 0.0) -> float:
        value = self.get(key)
        return float(value) if isinstance(value, int | float) and np.isfinite(value) else default

    def vector(self, key: str, default: tuple[float, ...]) -> Floats:
        values = np.array(self.get(key) or default, float).reshape(len(default))
        return values if np.isfinite(values).all() else np.array(default, float)

    @property
    def echo_time_ms(self) -> float:
        return round(self.number("EffectiveEchoTime") or self.number("EchoTime"), 3)

    @property
    def corner(self) -> Floats:
        return self.vector("ImagePositionPatient", (0, 0, 0))

    @property
    def orientation(self) -> Floats:
        return self.vector("ImageOrientationPatient", (1, 0, 0, 0, 1, 0))

    @property
    def grid(self) -> Grid:
        shape = int(self.number("Rows")), int(self.number("Columns"))
        down, across = (abs(float(mm)) or 1.0 for mm in self.vector("PixelSpacing", (1, 1)))
        return Grid(shape, shape, (down, across), abs(self.number("SliceThickness")) or 1.0)

    def is_magnitude_echo(self) -> bool:
        kinds = np.atleast_1d(self.get("FrameType") or self.get("ImageType") or [])[2:]
        words = {str(word).upper() for word in (*kinds, self.text("ComplexImageComponent"))}
        is_other = words & _NOT_MAGNITUDE or any(word.endswith(" MAP") for word in words)
        return not is_other and self.echo_time_ms > 0 and min(self.grid.shape) > 0


def read(files: list[Path], given_spacing_ms: float | None) -> stack.EchoImages:
    warnings: list[str] = []
    with _reading("The DICOM series"):
        frames = _one_series(_magnitude_frames(files), warnings)
        table = _by_slice_and_echo(frames)
        first, times_ms = table[0][0], [frame.echo_time_ms for frame in table[0]]
        stack.check_size(len(table), len(times_ms), *first.grid.shape)
        spacing_ms = echo_spacing_ms(times_ms, len(times_ms), given_spacing_ms, warnings)
        images = _pixels(table)
        return stack.EchoImages(_info(table, images, spacing_ms, warnings), images)


@contextmanager
def _reading(what: str) -> Iterator[None]:
    """pydicom parses lazily, fails in many ways, and quotes patient details when it does."""
    try:
        with python_warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            yield
    except InputError:
        raise
    except Exception:
        raise InputError(f"{what} is damaged or cut off. Export it again.") from None


def _magnitude_frames(files: list[Path]) -> list[_Frame]:
    """An image that was exported twice counts once."""
    frames = {}
    for path in files:
        with _reading(f"The DICOM file {path.name!r}"):
            dataset = pydicom.dcmread(path, stop_before_pixels=True, force=True)
            for frame in _frames(path, dataset):
                if frame.is_magnitude_echo():
                    uid = frame.text("SOPInstanceUID") or path
                    frames[uid, frame.index, frame.echo_time_ms, *frame.corner] = frame
    if not frames:
        raise InputError(
            "The DICOM files hold no magnitude MR images with an echo time. "
            "Export the original images of the multi-echo series."
        )
    return list(frames.values())


def _frames(path: Path, dataset: Any) -> Iterator[_Frame]:
    shared = _macros(dataset.get("SharedFunctionalGroupsSequence", []))
    per_frame = dataset.get("PerFrameFunctionalGroupsSequence") or [pydicom.Dataset()]
    require_at_most(int(dataset.get("NumberOfFrames") or 1), MAX_SLICES * MAX_ECHOES, "frames")
    for index, groups in enumerate(per_frame):
        yield _Frame(path, index, [*_macros([groups]), *shared, dataset])


def _macros(groups: list[Any]) -> list[Any]:
    """Standard ones before private ones, which repeat the same attributes."""
    sequences = [element for group in groups for element in group if element.VR == "SQ"]
    return [e.value[0] for e in sorted(sequences, key=lambda e: e.is_private) if e.value]


def _one_series(frames: list[_Frame], warnings: list[str]) -> list[_Frame]:
    series: dict[str, list[_Frame]] = {}
    for frame in frames:
        series.setdefault(frame.text("SeriesInstanceUID"), []).append(frame)
    trains = [found for found in series.values() if len({f.echo_time_ms for f in found}) > 1]
    if len(trains) > 1:
        numbers = ", ".join(found[0].text("SeriesNumber") or "?" for found in trains[:8])
        raise InputError(
            f"The folder holds {len(trains)} multi-echo series (numbers {numbers}). "
            "Put the one to fit in a folder of its own."
        )
    if len(series) > 1:
        warnings.append(
            f"Of {len(series)} series, only the one with several echoes was used."
            if trains
            else "Each echo is a series of its own. Separate spin echoes need model=exponential."
        )
    return trains[0] if trains else frames


def _by_slice_and_echo(frames: list[_Frame]) -> list[list[_Frame]]:
    first, grid = frames[0], frames[0].grid
    if any(
        f.grid != grid or np.abs(f.orientation - first.orientation).max() > 0.01 for f in frames
    ):
        raise InputError(
            "The DICOM images differ in size or orientation. Give one stack of parallel slices."
        )
    normal = np.cross(first.orientation[:3], first.orientation[3:])
    slices: list[list[_Frame]] = []
    for frame in sorted(frames, key=lambda f: float(f.corner @ normal)):
        if not slices or np.abs(frame.corner - slices[-1][0].corner).max() > 0.02:
            slices.append([])
        slices[-1].append(frame)
    times = sorted({frame.echo_time_ms for frame in frames})
    for number, found in enumerate(slices, 1):
        found.sort(key=lambda frame: frame.echo_time_ms)
        if [frame.echo_time_ms for frame in found] != times:
            raise InputError(
                f"Slice {number} has {len(found)} images for the series' {len(times)} echo times. "
                "Export the whole series, with one image per slice and echo."
            )
    return slices


def _pixels(table: list[list[_Frame]]) -> Floats:
    images = np.empty((len(table), len(table[0]), *table[0][0].grid.shape), np.float32)
    places: dict[Path, list[tuple[_Frame, Floats]]] = {}
    for frames, planes in zip(table, images, strict=True):
        for frame, plane in zip(frames, planes, strict=True):
            places.setdefault(frame.path, []).append((frame, plane))
    for path, wanted in places.items():
        with _reading(f"The DICOM file {path.name!r}"):
            dataset = _with_pixels(path)
            for frame, plane in wanted:
                plane[:] = _rescaled(pixel_array(dataset, index=frame.index), frame)
    return np.nan_to_num(images, copy=False, posinf=0, neginf=0)


def _with_pixels(path: Path) -> Any:
    dataset = pydicom.dcmread(path, force=True)
    syntax = dataset.file_meta.setdefault("TransferSyntaxUID", ImplicitVRLittleEndian).value
    decoder = get_decoder(syntax)
    if not decoder.is_available:
        raise InputError(
            f"The DICOM images are compressed ({syntax.name}), which cannot be decoded here. "
            "Export them uncompressed, or convert them with dcmdjpeg or gdcmconv --raw."
        )
    return dataset


def _rescaled(stored: np.ndarray, frame: _Frame) -> Floats:
    slope = frame.number("RescaleSlope") or 1.0
    values = stored * slope + frame.number("RescaleIntercept")
    is_philips = "philips" in frame.text("Manufacturer").lower()
    scale = frame.number(_PHILIPS_SCALE) if is_philips else 0
    return np.asarray(values / (slope * scale) if scale else values)


def _info(
    table: list[list[_Frame]], images: Floats, spacing_ms: float, warnings: list[str]
) -> ScanInfo:
    first = table[0][0]
    if first.get("ImageOrientationPatient") is None:
        warnings.append(NO_GEOMETRY)
    if first.text("ScanningSequence") == "GR" or first.text("EchoPulseSequence") == "GRADIENT":
        warnings.append("The images are gradient echoes; only a spin-echo train gives T2.")
    identity = Identity(**{key: first.text(word) for key, word in _IDENTITY_KEYWORDS.items()})
    across, down = first.orientation.reshape(2, 3)
    return ScanInfo(
        grid=first.grid,
        slices=tuple(stack.slice_geometry(f[0].corner, across, down, first.grid) for f in table),
        sampling=np.ones(images.shape[:3], bool),
        coils=1,
        echo_spacing_ms=spacing_ms,
        protocol_name=first.text("ProtocolName"),
        vendor=first.text("Manufacturer"),
        patient_position=first.text("PatientPosition"),
        repetition_time_ms=first.number("RepetitionTime") or None,
        field_strength_t=first.number("MagneticFieldStrength") or None,
        identity=unlinked_if_made_up(identity, warnings),
        warnings=tuple(warnings),
    )

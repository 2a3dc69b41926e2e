"""The magnitude MR images among DICOM files."""

from collections.abc import Callable
from functools import lru_cache, partial

from pydicom import Dataset, uid

from gfmartini.errors import InputError
from gfmartini.formats.echo_images.dicom_frames import Frame, frames_of, read_file, reading
from gfmartini.formats.echo_images.dicom_pixels import at_ceiling, stored_values
from gfmartini.formats.echo_images.picture import (
    Acquisition,
    Picture,
    Pixels,
    Place,
    is_other_kind,
    seconds_of_day,
)
from gfmartini.formats.files import InputFile
from gfmartini.formats.limits import MAX_PICTURES, require_at_most
from gfmartini.formats.raw.geometry import vector
from gfmartini.scan import Grid, Identity

_PHILIPS_SCALE = (0x2005, "PHILIPS MR IMAGING DD 001", 0x0E, "<f")
_GE_IMAGE_KIND = (0x0043, "GEMS_PARM_01", 0x2F, "<h")  # magnitude, phase, real, imaginary
_REPETITION_KEYWORDS = ("TemporalPositionIdentifier", "TemporalPositionIndex", "AcquisitionNumber")
_LOSSY = "The images were compressed with loss, which shifts T2. Export them losslessly."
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


def pictures(files: list[InputFile]) -> list[Picture]:
    """Empty if none is a magnitude image."""
    whole = lru_cache(1)(partial(read_file, with_pixels=True))
    found: list[Picture] = []
    for file in files:
        with reading(file):
            for frame in filter(_is_magnitude, frames_of(_header(file))):
                load = partial(_pixels, whole, file, frame.index, *_scale(frame))
                found.append(_picture(frame, load))
        require_at_most(len(found), MAX_PICTURES, "or more images")
    return found


def place_of(frame: Frame) -> Place:
    corner = frame.numbers("ImagePositionPatient") or [0, 0, frame.number("SliceLocation") or 0]
    directions = frame.numbers("ImageOrientationPatient") or [1, 0, 0, 0, 1, 0]
    return Place(vector(corner), vector(directions[:3]), vector(directions[3:]))


def grid_of(frame: Frame) -> Grid:
    shape = int(frame.number("Rows") or 0), int(frame.number("Columns") or 0)
    down, across = (round(abs(mm), 5) or 1.0 for mm in frame.numbers("PixelSpacing") or (1, 1))
    thickness_mm = round(abs(frame.number("SliceThickness") or 1), 3)
    return Grid(shape, shape, (down, across), thickness_mm)


def _header(file: InputFile) -> Dataset:
    """An MR image that is cut off before its size would otherwise pass for a file of no concern."""
    dataset = read_file(file, with_pixels=False)
    kind = str(dataset.file_meta.get("MediaStorageSOPClassUID", ""))
    if kind in (uid.MRImageStorage, uid.EnhancedMRImageStorage) and "Rows" not in dataset:
        raise EOFError
    return dataset


def _is_magnitude(frame: Frame) -> bool:
    kinds = (frame.values("FrameType") or frame.values("ImageType"))[2:]
    vendor = frame.text("Manufacturer").upper()
    return not (
        is_other_kind([*kinds, frame.text("ComplexImageComponent")])
        or frame.text("RescaleType").lower() in ("ms", "milliseconds")
        or frame.text("Modality") not in ("MR", "")
        or (frame.number("SamplesPerPixel") or 1) > 1
        or min(grid_of(frame).shape) < 1
        or (vendor[:2] in ("GE", "") and frame.private_number(*_GE_IMAGE_KIND))
    )


def _picture(frame: Frame, load: Callable[[], Pixels]) -> Picture:
    time_ms = frame.number("EffectiveEchoTime") or frame.number("EchoTime")
    number = frame.number("EchoNumbers")
    return Picture(
        acquisition=_acquisition(frame),
        place=place_of(frame),
        load=load,
        series=f"{frame.text('SeriesInstanceUID')} {frame.text('SeriesNumber')}",
        series_number=frame.text("SeriesNumber"),
        echo_time_ms=None if time_ms is None else round(max(time_ms, 0), 3),
        echo_number=None if number is None else int(number),
        repetition=tuple(frame.number(keyword) or 0 for keyword in _REPETITION_KEYWORDS),
        instance=int(frame.number("InstanceNumber") or 0) * MAX_PICTURES + frame.index,
        start_s=seconds_of_day(
            frame.text("AcquisitionTime") or frame.text("AcquisitionDateTime")[8:21]
        ),
    )


def _acquisition(frame: Frame) -> Acquisition:
    techniques = {*frame.values("ScanningSequence"), *frame.values("EchoPulseSequence")}
    return Acquisition(
        grid=grid_of(frame),
        protocol_name=frame.text("ProtocolName"),
        vendor=frame.text("Manufacturer"),
        patient_position=frame.text("PatientPosition"),
        repetition_time_ms=frame.number("RepetitionTime") or None,
        field_strength_t=frame.number("MagneticFieldStrength") or None,
        identity=Identity(**{key: frame.text(word) for key, word in _IDENTITY_KEYWORDS.items()}),
        is_gradient_echo=bool(techniques & {"GR", "GRADIENT"}) and "SE" not in techniques,
        is_derived=frame.values("ImageType")[:1] == ["DERIVED"],
        has_geometry=bool(frame.numbers("ImageOrientationPatient")),
        warnings=(_LOSSY,) * (frame.text("LossyImageCompression") == "01"),
    )


def _scale(frame: Frame) -> tuple[float, float]:
    """The slope and intercept that bring an image to the scale that all echoes share."""
    slope, intercept = frame.number("RescaleSlope") or 1.0, frame.number("RescaleIntercept") or 0.0
    # Philips scales each image for display, and notes by how much in a private tag alone.
    if (display := frame.private_number(*_PHILIPS_SCALE)) and 0 < display < 1e30:
        return 1 / display, intercept / (slope * display)
    if real_slope := frame.number("RealWorldValueSlope"):
        return real_slope, frame.number("RealWorldValueIntercept") or 0.0
    return slope, intercept


def _pixels(
    whole: Callable[[InputFile], Dataset],
    file: InputFile,
    index: int,
    slope: float,
    intercept: float,
) -> Pixels:
    with reading(file):
        dataset = whole(file)
        if int(dataset.get("NumberOfFrames") or 1) > 1 and not dataset.get(
            "PerFrameFunctionalGroupsSequence"
        ):
            raise InputError(f"{file.label} does not describe its frames. Export single images.")
        stored = stored_values(dataset, index)
        return Pixels(stored * slope + intercept, at_ceiling(stored, dataset))

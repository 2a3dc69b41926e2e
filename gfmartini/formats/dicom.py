"""Maps as classic MR images: a series per map and repetition, and a file per slice."""

import uuid
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from typing import Any, SupportsFloat

from pydicom import Dataset
from pydicom.uid import MRImageStorage

from api_schemas.version import __version__
from gfmartini.formats import provenance, slice_layout
from gfmartini.formats.dicom_encoding import UTF8, dataset, encode_elements, encode_file
from gfmartini.formats.dicom_identity import identity_attributes, shorten
from gfmartini.formats.quantities import (
    ARBITRARY,
    LARGEST_STORED,
    Quantity,
    Scale,
    diagnostic_quantities,
    quantities,
)
from gfmartini.maps import Maps

_UID_NAMESPACE = uuid.UUID("5d0c6f0e-8a53-4f0b-9a47-3c1b7e2d64a9")
_FIRST_SERIES_NUMBER = 1001  # clear of the scanner's own series
_IMAGE_TYPES = {"t2": "T2 MAP", "spin_density": "DENSITY MAP"}
_QUANTITY_CODES = {
    "t2": ("113065", "DCM", "T2"),
    "spin_density": ("113058", "DCM", "Proton Density"),
}
_UNIT_CODES = {
    "ms": ("ms", "UCUM", "millisecond"),
    "%": ("%", "UCUM", "percent"),
    "": ("1", "UCUM", "no units"),
    ARBITRARY: ("[arb'U]", "UCUM", "arbitrary unit"),
}
_Attributes = dict[str, Any]

_MR_IMAGE: _Attributes = {
    "SpecificCharacterSet": UTF8,
    "SOPClassUID": MRImageStorage,
    "Modality": "MR",
    "Manufacturer": provenance.SOFTWARE,
    "SoftwareVersions": f"{provenance.SOFTWARE} {__version__}",
    "ScanningSequence": "SE",
    "SequenceVariant": "NONE",
    "ScanOptions": "",
    "MRAcquisitionType": "",
    "PositionReferenceIndicator": "",
    # ISMRMRD names no side. Unlike Laterality, this may stand empty for any body part.
    "ImageLaterality": "",
    "SamplesPerPixel": 1,
    "PhotometricInterpretation": "MONOCHROME2",
    "BitsAllocated": 16,
    "BitsStored": 16,
    "HighBit": 15,
    "PixelRepresentation": 0,
}


def dicom_files(
    maps: Maps, uid_seed: str, created: datetime, diagnostics: bool = False
) -> Iterator[tuple[str, bytes]]:
    """Each file's relative name and content.

    The same arguments give the same bytes. `uid_seed` must be unique to this reconstruction.
    `created` must be in the scanner's time zone, as its offset also applies to StudyTime.
    `diagnostics` adds series after all the others, which keep their numbers.
    """
    identity, identity_warnings = identity_attributes(maps.info)
    for keyword in ("StudyInstanceUID", "FrameOfReferenceUID"):
        identity[keyword] = identity[keyword] or _uid(uid_seed, keyword)
    shared = encode_elements(dataset(_MR_IMAGE | identity | _scan_attributes(maps, created)))
    warnings = [*maps.warnings, *identity_warnings]
    slices = [
        encode_elements(dataset(_slice_attributes(maps, index, warnings)))
        for index in range(len(maps.slices))
    ]
    listed = [*_series(maps, quantities(maps.options, maps.slices[0]))]
    listed += _series(maps, diagnostic_quantities(maps.slices) if diagnostics else [])
    for number, (folder, quantity, scale, indices) in enumerate(listed):
        series = dataset(_series_attributes(quantity, scale))
        series.SeriesInstanceUID = _uid(uid_seed, folder)
        series.SeriesNumber = _FIRST_SERIES_NUMBER + number
        common = shared | encode_elements(series)
        for index in indices:
            name = f"{folder}/{index + 1:04}.dcm"
            image = dataset({"SOPInstanceUID": _uid(uid_seed, name)})
            pixels = scale.store(quantity.values(maps.slices[index]))
            image.add_new("PixelData", "OW", pixels.tobytes())
            elements = common | slices[index] | encode_elements(image)
            yield name, encode_file(elements, MRImageStorage, image.SOPInstanceUID)


def _series(maps: Maps, wanted: list[Quantity]) -> Iterator[tuple[str, Quantity, Scale, list[int]]]:
    scaled = [(q, q.scale(maps.slices)) for q in wanted]
    repetitions = slice_layout.repetitions(maps.info)
    for number, indices in enumerate(repetitions, 1):
        for quantity, scale in scaled:
            if len(repetitions) == 1:
                yield quantity.name, quantity, scale, indices
            else:
                labelled = replace(quantity, label=f"{quantity.label}, repetition {number}")
                yield f"{quantity.name}_rep{number}", labelled, scale, indices


def _scan_attributes(maps: Maps, created: datetime) -> _Attributes:
    info, grid = maps.info, maps.info.grid
    created = created if created.tzinfo else created.astimezone()
    derivation = f"{provenance.NOTICE} Options: {provenance.settings(maps.options)}"
    return {
        "TimezoneOffsetFromUTC": f"{created:%z}"[:5],
        "SeriesDate": f"{created:%Y%m%d}",
        "SeriesTime": f"{created:%H%M%S}",
        "ContentDate": f"{created:%Y%m%d}",
        "ContentTime": f"{created:%H%M%S}",
        "DerivationDescription": shorten(derivation, 1024),
        "RepetitionTime": _decimal(info.repetition_time_ms or None),
        "MagneticFieldStrength": _decimal(info.field_strength_t or None),
        "EchoTrainLength": info.echoes,
        "InPlanePhaseEncodingDirection": "COL",
        "Rows": grid.shape[0],
        "Columns": grid.shape[1],
        "PixelSpacing": [_decimal(step) for step in grid.pixel_mm],
        "SliceThickness": _decimal(grid.thickness_mm or None),
    }


def _slice_attributes(maps: Maps, index: int, warnings: list[str]) -> _Attributes:
    geometry = maps.info.slices[index]
    axes = slice_layout.axes(geometry)
    own = (*maps.info.warnings, *maps.slices[index].warnings)
    own_first = sorted(warnings, key=lambda warning: not warning.endswith(own))
    comment = provenance.comment(own_first, maps.slices[index].corrections, maps.assumptions)
    return {
        "InstanceNumber": index + 1,
        "ImagePositionPatient": list(
            map(_decimal, slice_layout.first_pixel(geometry, maps.info.grid))
        ),
        "ImageOrientationPatient": list(map(_decimal, axes[:2].ravel())),
        "SliceLocation": _decimal(axes[2] @ geometry.centre),
        "ImageComments": shorten(comment, provenance.COMMENT_LENGTH),
    }


def _series_attributes(quantity: Quantity, scale: Scale) -> _Attributes:
    # Raw data can be as small as 1e-8, and viewers that round to whole numbers would show black.
    slope = 1.0 if quantity.unit == ARBITRARY else scale.step
    window = scale.window * slope / scale.step
    unit = f" [{scale.step:g} {quantity.unit} steps]" if quantity.unit else ""
    return {
        "ImageType": ["DERIVED", "PRIMARY", _IMAGE_TYPES.get(quantity.name, "OTHER")],
        "SeriesDescription": shorten(quantity.label + unit, 64),
        "EchoTime": _decimal(quantity.echo_time_ms),
        "RescaleIntercept": "0",
        "RescaleSlope": _decimal(slope),
        "RescaleType": quantity.unit if quantity.unit in ("ms", "%") else "US",
        "WindowCenter": _decimal(window / 2),
        "WindowWidth": _decimal(window),
        "RealWorldValueMappingSequence": [_value_mapping(quantity, scale)],
    }


def _value_mapping(quantity: Quantity, scale: Scale) -> Dataset:
    mapping = Dataset()
    mapping.LUTLabel = shorten(quantity.name, 16)
    mapping.LUTExplanation = quantity.label
    mapping.add_new("RealWorldValueFirstValueMapped", "US", 0)
    mapping.add_new("RealWorldValueLastValueMapped", "US", LARGEST_STORED)
    mapping.RealWorldValueIntercept = 0.0
    mapping.RealWorldValueSlope = float(scale.step)
    mapping.MeasurementUnitsCodeSequence = _code(*_UNIT_CODES[quantity.unit])
    if quantity.name in _QUANTITY_CODES:
        definition = Dataset()
        definition.ValueType = "CODE"
        definition.ConceptNameCodeSequence = _code("246205007", "SCT", "Quantity")
        definition.ConceptCodeSequence = _code(*_QUANTITY_CODES[quantity.name])
        mapping.QuantityDefinitionSequence = [definition]
    return mapping


def _code(value: str, scheme: str, meaning: str) -> list[Dataset]:
    return [dataset({"CodeValue": value, "CodingSchemeDesignator": scheme, "CodeMeaning": meaning})]


def _decimal(number: SupportsFloat | None) -> str:
    """Nine digits fit the 16 characters of a decimal string with any sign and exponent."""
    return "" if number is None else f"{float(number) + 0.0:.9g}"


def _uid(seed: str, name: str) -> str:
    return f"2.25.{uuid.uuid5(_UID_NAMESPACE, f'{seed}/{name}').int}"

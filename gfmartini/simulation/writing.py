"""Save a scan as ISMRMRD, one slice at a time."""

import struct
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from gfmartini.arrays import Bools, Complexes
from gfmartini.formats.raw.messages import MessageId
from gfmartini.scan import Scan, ScanInfo, SliceLines

_NOISE_FLAG, _CALIBRATION_FLAG = 1 << 18, 1 << 19
_TICK_MS = 2.5
_DWELL_US = 10.0
_PROTON_HZ_PER_T = 42.577e6
_Records = NDArray[np.void]


def write_scan(
    scan: Scan,
    path: Path,
    stream: bool = False,
    noise_scan: Complexes | None = None,
    reference_only: Bools | None = None,
) -> Path:
    write = _write_stream if stream else _write_hdf5
    write(path, _header_xml(scan.info), _batches(scan, noise_scan, reference_only))
    return path


def _write_stream(path: Path, xml: bytes, batches: Iterable[_Records]) -> None:
    with path.open("wb") as file:
        file.write(struct.pack("<HI", MessageId.HEADER, len(xml)) + xml)
        for records in batches:
            for head, data in zip(records["head"], records["data"], strict=True):
                file.write(
                    struct.pack("<H", MessageId.ACQUISITION) + head.tobytes() + data.tobytes()
                )
        file.write(struct.pack("<H", MessageId.CLOSE))


def _write_hdf5(path: Path, xml: bytes, batches: Iterable[_Records]) -> None:
    import h5py

    with h5py.File(path, "w") as file:
        group = file.create_group("dataset")
        group.create_dataset("xml", data=[xml], dtype=h5py.string_dtype("ascii"))
        data = group.create_dataset("data", (0,), _record_type(), maxshape=(None,), chunks=(256,))
        for records in batches:
            data.resize((len(data) + len(records),))
            data[-len(records) :] = records


def _record_type() -> np.dtype[np.void]:
    with warnings.catch_warnings():  # importing the package resets the warning filters
        from ismrmrd.hdf5 import acquisition_dtype
    record: np.dtype[np.void] = acquisition_dtype
    return record


def _batches(
    scan: Scan, noise_scan: Complexes | None, reference_only: Bools | None
) -> Iterator[_Records]:
    if noise_scan is not None:
        records = _records(noise_scan)
        records["head"]["flags"] = _NOISE_FLAG
        yield records
    for index in range(len(scan.info.slices)):
        lines = scan.load_slice(index)
        if lines.reference is not None:
            yield _reference_records(scan, index, lines.reference.samples)
        yield _image_records(scan, index, lines, reference_only)


def _reference_records(scan: Scan, index: int, samples: Complexes) -> _Records:
    records, first = _slice_records(scan, index, samples), scan.info.grid.encoded[0] // 2
    records["head"]["flags"] = _CALIBRATION_FLAG
    records["head"]["idx"]["kspace_encode_step_1"] = (
        np.arange(len(samples)) + first - len(samples) // 2
    )
    return records


def _image_records(
    scan: Scan, index: int, lines: SliceLines, reference_only: Bools | None
) -> _Records:
    records, info = _slice_records(scan, index, lines.samples), scan.info
    head = records["head"]
    head["idx"]["kspace_encode_step_1"], head["idx"]["contrast"] = lines.row, lines.echo
    if reference_only is not None:
        head["flags"] = _CALIBRATION_FLAG * reference_only[lines.echo, lines.row]
    if lines.shot is not None:
        train_ms = info.echoes * info.echo_spacing_ms
        time_ms = lines.shot * max(info.repetition_time_ms or 0, 2 * train_ms)
        head["acquisition_time_stamp"] = (time_ms + lines.echo * info.echo_spacing_ms) / _TICK_MS
    return records


def _slice_records(scan: Scan, index: int, samples: Complexes) -> _Records:
    records, geometry = _records(samples), scan.info.slices[index]
    head, counters = records["head"], records["head"]["idx"]
    head["position"] = geometry.centre
    for name in ("read_dir", "phase_dir", "slice_dir"):
        head[name] = getattr(geometry, name)
    counters["slice"] = sum(s.repetition == geometry.repetition for s in scan.info.slices[:index])
    counters["repetition"] = geometry.repetition
    return records


def _records(samples: Complexes) -> _Records:
    lines, coils, length = samples.shape
    records = np.zeros(lines, _record_type())
    head = records["head"]
    head["version"], head["sample_time_us"] = 1, _DWELL_US
    head["number_of_samples"], head["center_sample"] = length, length // 2
    head["available_channels"] = head["active_channels"] = coils
    floats = np.ascontiguousarray(samples, np.complex64).view(np.float32).reshape(lines, -1)
    for line in range(lines):
        records["data"][line], records["traj"][line] = floats[line], floats[line, :0]
    return records


def _header_xml(info: ScanInfo) -> bytes:
    header = {
        **_patient_and_study(info),
        "acquisitionSystemInformation": {
            "systemVendor": info.vendor,
            "systemFieldStrength_T": info.field_strength_t,
            "receiverChannels": info.coils,
        },
        "experimentalConditions": {
            "H1resonanceFrequency_Hz": round(_PROTON_HZ_PER_T * (info.field_strength_t or 0))
        },
        "encoding": _encoding(info),
        "sequenceParameters": {
            "TR": info.repetition_time_ms,
            "TE": [f"{(echo + 1) * info.echo_spacing_ms:.8g}" for echo in range(info.echoes)],
        },
    }
    root = ElementTree.Element("ismrmrdHeader", xmlns="http://www.ismrm.org/ISMRMRD")
    _add_children(root, header)
    xml: bytes = ElementTree.tostring(root, "utf-8", xml_declaration=True)
    return xml


def _patient_and_study(info: ScanInfo) -> dict[str, Any]:
    who, time = info.identity, info.identity.study_time
    return {
        "subjectInformation": {
            "patientName": who.patient_name,
            "patientID": who.patient_id,
            "patientBirthdate": _xml_date(who.birth_date),
            "patientGender": who.sex,
        },
        "studyInformation": {
            "studyDate": _xml_date(who.study_date),
            "studyTime": time and f"{time[:2]}:{time[2:4]}:{time[4:]}",
            "studyID": who.study_id,
            "accessionNumber": who.accession_number,
            "referringPhysicianName": who.referring_physician,
            "studyDescription": who.study_description,
            "studyInstanceUID": who.study_uid,
            "bodyPartExamined": who.body_part,
        },
        "measurementInformation": {
            "patientPosition": info.patient_position,
            "protocolName": info.protocol_name,
            "frameOfReferenceUID": who.frame_of_reference_uid,
        },
    }


def _xml_date(date: str) -> str:
    return date and f"{date[:4]}-{date[4:6]}-{date[6:]}"


def _encoding(info: ScanInfo) -> dict[str, Any]:
    grid, rows = info.grid, info.grid.encoded[0]
    repetitions = len({geometry.repetition for geometry in info.slices})

    def space(shape: tuple[int, int]) -> dict[str, Any]:
        height_mm, width_mm = np.multiply(shape, grid.pixel_mm)
        return {
            "matrixSize": {"x": shape[1], "y": shape[0], "z": 1},
            "fieldOfView_mm": {"x": width_mm, "y": height_mm, "z": grid.thickness_mm},
        }

    def limit(count: int, centre: int = 0) -> dict[str, int]:
        return {"minimum": 0, "maximum": count - 1, "center": centre}

    return {
        "encodedSpace": space(grid.encoded),
        "reconSpace": space(grid.shape),
        "encodingLimits": {
            "kspace_encoding_step_1": limit(rows, rows // 2),
            "slice": limit(len(info.slices) // repetitions),
            "contrast": limit(info.echoes),
        },
        "trajectory": "cartesian",
    }


def _add_children(parent: ElementTree.Element, children: dict[str, Any]) -> None:
    """A list repeats its element, and an empty value leaves it out."""
    for tag, content in children.items():
        for value in content if isinstance(content, list) else [content]:
            if isinstance(value, dict):
                _add_children(ElementTree.SubElement(parent, tag), value)
            elif value not in ("", None):
                ElementTree.SubElement(parent, tag).text = str(value)

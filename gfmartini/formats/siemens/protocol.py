"""The scanner's protocol, and what an ISMRMRD header would say of it."""

import math
import re
from contextlib import suppress
from typing import BinaryIO

import numpy as np

from gfmartini.formats.limits import MAX_ECHOES, MAX_PROTOCOL_BYTES, require_at_most
from gfmartini.formats.raw.header import PULSEQ_HASH, SEQUENCE_NAME, Header, Values, encoding_values
from gfmartini.formats.raw.records import Records, is_image_data
from gfmartini.formats.siemens.measurements import Measurement, damaged
from gfmartini.formats.text import decode

_BUFFER_NAME = re.compile(rb"(\w{1,32})\0")
_ATTRIBUTE = re.compile(rb'<\w++>\s*+(?:"[^"]*+"|\S++)')
_MOST_BUFFERS = 64
_NOISE_BANDWIDTH = 0.793  # of the receiver's filter, as siemens_to_ismrmrd has it
_MEASURED_SHARE = {1: 4 / 8, 2: 5 / 8, 4: 6 / 8, 8: 7 / 8, 16: 1}  # by ucPhasePartialFourier
_THREE_D, _SEPARATE_REFERENCE = 4, 4  # ucDimension, ucRefScanMode


class Protocol:
    """Values by name. A protocol leaves out those that are zero."""

    def __init__(self, buffers: dict[bytes, bytes]) -> None:
        self._settings = buffers.get(b"MeasYaps") or buffers.get(b"Phoenix", b"")
        self._parameters = [buffers.get(name, b"") for name in (b"Dicom", b"Config", b"Meas")]

    def setting(self, name: str) -> str:
        """From the lines `name = value` of the ASCCONV block."""
        found = re.search(rb"\n%s[ \t]*+=([^\n]{0,512})" % re.escape(name).encode(), self._settings)
        return _unquoted(found[1]) if found else ""

    def parameter(self, *names: str) -> str:
        """The first value that the XProtocol blocks have under one of the names."""
        for name in names:
            pattern = re.compile(rb'\."%s">\s{0,512}+\{([^{}]{0,1024})\}' % name.encode())
            for found in filter(None, map(pattern.search, self._parameters)):
                if value := _unquoted(_ATTRIBUTE.sub(b"", found[1])):
                    return value
        return ""

    def number(self, name: str) -> float:
        return _number(self.setting(name))

    @property
    def dwell_us(self) -> float:
        return self.number("sRXSPEC.alDwellTime[0]") / 1e3

    @property
    def pulseq_hash(self) -> str:
        variant = self.parameter("tSequenceVariant").lower()
        return variant if re.fullmatch("[0-9a-f]{32}", variant) else ""

    @property
    def is_pulseq(self) -> bool:
        return bool(self.pulseq_hash) or "pulseq" in self.setting("tSequenceFileName").lower()


def read_protocol(file: BinaryIO, measurement: Measurement) -> Protocol:
    length = measurement.lines_start - measurement.start
    require_at_most(length, MAX_PROTOCOL_BYTES, "bytes in its protocol")
    file.seek(measurement.start)
    text, buffers, offset = file.read(length), {}, 8
    for _ in range(min(int.from_bytes(text[4:8], "little"), _MOST_BUFFERS)):
        if not (name := _BUFFER_NAME.match(text, offset)):
            break
        start = name.end() + 4
        offset = start + int.from_bytes(text[name.end() : start], "little")
        buffers[name[1]] = b"\n" + text[start:offset]
    if not buffers:
        raise damaged("its protocol cannot be read")
    return Protocol(buffers)


def as_header(protocol: Protocol, records: Records) -> Header:
    lines = records[is_image_data(records)]
    return Header.of(_scan(protocol) | _patient(protocol) | _encoding(protocol, lines))


def _scan(protocol: Protocol) -> Values:
    echoes = int(min(protocol.number("lContrasts") or 1, MAX_ECHOES + 1))
    name = _as_shown(protocol.setting("tProtocolName") or protocol.parameter("tProtocolName"))
    is_gradient_echo = protocol.parameter("tScanningSequence") == "GR"
    system, measured = "acquisitionSystemInformation", "measurementInformation"
    return {
        f"{system}/systemVendor": "SIEMENS",
        f"{system}/systemFieldStrength_T": protocol.parameter("flMagneticFieldStrength"),
        f"{system}/relativeReceiverNoiseBandwidth": _NOISE_BANDWIDTH,
        f"{measured}/protocolName": name,
        f"{measured}/patientPosition": protocol.parameter("tPatientPosition", "PatientPosition"),
        **{
            f"{measured}/relativeTablePosition/{axis}": protocol.parameter(f"lGlobalTablePos{name}")
            for axis, name in zip("xyz", ("Sag", "Cor", "Tra"), strict=True)
        },
        SEQUENCE_NAME: "pulseq" if protocol.is_pulseq else "",
        PULSEQ_HASH: protocol.pulseq_hash,
        "sequenceParameters/TR": protocol.number("alTR[0]") / 1e3,
        "sequenceParameters/TE": [protocol.number(f"alTE[{n}]") / 1e3 for n in range(echoes)],
        "sequenceParameters/flipAngle_deg": protocol.number("adFlipAngleDegree[0]"),
        "sequenceParameters/sequence_type": "gre" if is_gradient_echo else "",
    }


def _as_shown(name: str) -> str:
    """Older software stores a name in UTF-7: se+AF8-mc for se_mc."""
    with suppress(UnicodeError):
        return name.encode().decode("utf-7") if re.search(r"\+A[\w+/]{2,}-", name) else name
    return name


def _patient(protocol: Protocol) -> Values:
    def known(*names: str) -> str:
        """The scanner's export can overwrite a detail with x."""
        return value if (value := protocol.parameter(*names)).strip("x") else ""

    frame = protocol.parameter("FrameOfReference", "tFrameOfReference")
    date = re.search(r"\.1\.((?:19|20)\d{6})\d{9}\.", frame)  # the study's date is nowhere else
    sex = protocol.parameter("lPatientSex", "PatientSex")
    return {
        "subjectInformation/patientName": known("tPatientName", "PatientName"),
        "subjectInformation/patientID": known("PatientID"),
        "subjectInformation/patientBirthdate": known("PatientBirthDay"),
        "subjectInformation/patientGender": {"1": "F", "2": "M", "3": "O"}.get(sex, ""),
        "studyInformation/studyDate": date[1] if date else "",
        "studyInformation/studyDescription": known("tStudyDescription"),
        "studyInformation/bodyPartExamined": protocol.parameter("tBodyPartExamined"),
        "measurementInformation/frameOfReferenceUID": frame,
    }


def _encoding(protocol: Protocol, lines: Records) -> Values:
    number = protocol.number
    sizes = ("dReadoutFOV", "dPhaseFOV", "dThickness")
    fov_mm = np.array([number(f"sSliceArray.asSlice[0].{name}") for name in sizes])
    is_3d = number("sKSpace.ucDimension") == _THREE_D and lines["kspace_encode_step_2"].any()
    rows, partitions = _rows(protocol, lines), number("sKSpace.lPartitions") if is_3d else 1
    factors = np.array(
        [
            _number(protocol.parameter("flReadoutOSFactor")) or 2,
            1 + _oversampling(protocol, "Phase"),
            1 + _oversampling(protocol, "Slice") * is_3d,
        ]
    )
    encoded = number("sKSpace.lBaseResolution") * factors[0], rows, partitions
    share = _MEASURED_SHARE.get(int(number("sKSpace.ucPhasePartialFourier") or 16), 0.5)
    is_separate = number("sPat.ucRefScanMode") == _SEPARATE_REFERENCE
    return encoding_values(encoded, fov_mm * factors, fov_mm) | {
        "encoding/trajectory": "cartesian" if number("sKSpace.ucTrajectory") <= 1 else "other",
        "encoding/parallelImaging/calibrationMode": "separate" if is_separate else "",
        "encoding/encodingLimits/kspace_encoding_step_1/maximum": share * rows - 1,
        "encoding/encodingLimits/slice/maximum": number("sSliceArray.lSize") - 1,
        "encoding/encodingLimits/contrast/maximum": number("lContrasts") - 1,
    }


def _rows(protocol: Protocol, lines: Records) -> float:
    """A sequence may round the protocol's count up, to fill its echo trains or its acceleration."""
    stated, steps = protocol.number("sKSpace.lPhaseEncodingLines"), lines["kspace_encode_step_1"]
    measured = int(np.ptp(steps)) + 1 if len(steps) and not protocol.is_pulseq else 0
    return measured if stated + 2 < measured <= 2.1 * stated else stated


def _oversampling(protocol: Protocol, axis: str) -> float:
    """As it was played, or else as it was asked for."""
    played = _number(protocol.parameter(f"fl{axis}OS"))
    return max(played or protocol.number(f"sKSpace.d{axis}OversamplingForDialog"), 0)


def _unquoted(value: bytes) -> str:
    return decode(value).strip().strip('"').strip()


def _number(text: str) -> float:
    """Zero if it is none."""
    word = next(iter(text.split()), "")
    try:
        value = float(int(word[:18], 16)) if word.startswith("0x") else float(word)
    except ValueError:
        return 0.0
    return value if math.isfinite(value) and abs(value) < 1e15 else 0.0

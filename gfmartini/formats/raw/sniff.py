"""Tells formats apart by their first bytes, as uploads have no name and converters vary."""

import struct
from pathlib import Path
from typing import Literal

from gfmartini.errors import InputError
from gfmartini.formats.raw.messages import MessageId
from gfmartini.formats.text import first_bytes

_SEND_RAW = "Send ISMRMRD raw data, as HDF5 or as an MRD stream, or a Siemens .dat"
_FIT = f"{_SEND_RAW}, or fit echo images with `gfmartini fit`."
_UNPACK = "Unpack it and send the ISMRMRD file inside."
_SIGNATURES = (
    (128, b"DICM", f"This is a DICOM file, not raw data. {_FIT}"),
    (344, b"n+1\0", f"This is a NIfTI image, not raw data. {_FIT}"),
    (0, b"yardl", "This is an MRD v2 file. Convert it to ISMRMRD version 1 (mrd_to_ismrmrd)."),
    (0, b'{"yardl"', "This is an MRD v2 file in NDJSON. Convert it to ISMRMRD version 1."),
    (0, b"\x1f\x8b", f"This is a gzip archive. {_UNPACK}"),
    (0, b"PK\3\4", f"This is a zip archive. {_UNPACK} If it holds images, use `gfmartini fit`."),
    (0, b"# Pulseq", "This is a Pulseq sequence. Give it as --sequence, beside the raw data."),
    (0, b"MATLAB", f"This is a MATLAB file. {_SEND_RAW}."),
    (0, b"\x93NUMPY", f"This is a NumPy array. {_SEND_RAW}, or use gfmartini.scan_from_array."),
)


def container_kind(path: Path) -> Literal["hdf5", "stream", "siemens"]:
    """Refuses any other format, by name where it is known."""
    if path.is_dir():
        raise InputError(f"{str(path)!r} is a folder, not raw data. {_FIT}")
    if path.is_fifo():
        raise InputError(f"{str(path)!r} is a pipe, which can be read only once. Save it first.")
    start = first_bytes(path, 1024)
    if start.startswith(b"\x89HDF\r\n\x1a\n"):
        return "hdf5"
    for offset, signature, message in _SIGNATURES:
        if start.startswith(signature, offset):
            raise InputError(message)
    if _is_siemens_raw(start):
        return "siemens"
    if len(start) < 8:
        raise InputError("The file is empty or cut off at its start. Send the whole scan.")
    if int.from_bytes(start[:2], "little") in list(MessageId):
        return "stream"
    raise InputError(f"The file is not in a known format. {_SEND_RAW}.")


def _is_siemens_raw(start: bytes) -> bool:
    """VB files open with a header length and named buffers; later ones with a list of scans."""
    first, count = struct.unpack("<2I", start[:8].ljust(8, b"\0"))
    single = first > 1024 and start.startswith((b"Config\0", b"Dicom\0", b"Meas\0"), 8)
    return 1 <= count <= 64 and (first == 0 or single)

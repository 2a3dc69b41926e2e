"""Where the measurements of a .dat lie: one in a VB file, and several from VD on."""

import os
from typing import BinaryIO, NamedTuple

import numpy as np
from twixtools.hdr_def import MultiRaidFileHeader, max_raidfile_entries

from gfmartini.errors import InputError


class Measurement(NamedTuple):
    """In bytes from the start of the file."""

    start: int
    lines_start: int
    stop: int
    is_vb: bool


def cut_off() -> InputError:
    return InputError(
        "The Siemens .dat file is cut off: it ends before its scan does. Copy it from the "
        "scanner again."
    )


def damaged(cause: str) -> InputError:
    return InputError(f"The Siemens .dat file is damaged: {cause}. Copy it from the scanner again.")


def find_measurements(file: BinaryIO) -> list[Measurement]:
    size, start = os.fstat(file.fileno()).st_size, file.read(MultiRaidFileHeader.itemsize)
    if start[:4].strip(b"\0"):
        return [_measurement(file, 0, size, size, is_vb=True)]
    if len(start) < MultiRaidFileHeader.itemsize:
        raise cut_off()
    table = np.frombuffer(start, MultiRaidFileHeader)[0]
    entries = table["entry"][: min(int(table["hdr"]["count_"]), max_raidfile_entries)]
    found = [
        _measurement(file, offset, offset + length if length else size, size, is_vb=False)
        for offset, length in zip(entries["off_"].tolist(), entries["len_"].tolist(), strict=True)
    ]
    if sum(each.stop - each.start for each in found) > size:
        raise damaged("its measurements overlap")
    return found


def _measurement(file: BinaryIO, start: int, stop: int, size: int, is_vb: bool) -> Measurement:
    if not start + 8 <= stop <= size:
        raise cut_off()
    file.seek(start)
    lines_start = start + int.from_bytes(file.read(4), "little")
    if lines_start > stop:
        raise cut_off()
    return Measurement(start, lines_start, stop, is_vb)

"""What both containers boil down to: a table of acquisitions and where their samples lie."""

from collections.abc import Iterator
from enum import IntEnum
from io import BufferedReader
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gfmartini.arrays import Bools, Complexes, Ints
from gfmartini.errors import InputError
from gfmartini.formats.limits import MIB

Records = NDArray[np.void]
BLOCK_BYTES = MIB  # small enough to stay in the cache

# The fields in use, with their ISMRMRD names and their offsets in a stream's 340-byte header.
_FIELDS: dict[str, tuple[Any, int]] = {
    "flags": ("<u8", 2),
    "acquisition_time_stamp": ("<u4", 18),
    "number_of_samples": ("<u2", 34),
    "active_channels": ("<u2", 38),
    "discard_pre": ("<u2", 168),
    "discard_post": ("<u2", 170),
    "center_sample": ("<u2", 172),
    "encoding_space_ref": ("<u2", 174),
    "trajectory_dimensions": ("<u2", 176),
    "sample_time_us": ("<f4", 178),
    "position": (("<f4", 3), 182),
    "read_dir": (("<f4", 3), 194),
    "phase_dir": (("<f4", 3), 206),
    "slice_dir": (("<f4", 3), 218),
    "patient_table_position": (("<f4", 3), 230),
    "kspace_encode_step_1": ("<u2", 242),
    "kspace_encode_step_2": ("<u2", 244),
    "average": ("<u2", 246),
    "slice": ("<u2", 248),
    "contrast": ("<u2", 250),
    "phase": ("<u2", 252),
    "repetition": ("<u2", 254),
    "set": ("<u2", 256),
    "segment": ("<u2", 258),
    "user": (("<u2", 8), 260),
}
HEAD_FIELDS = tuple(_FIELDS)
STREAM_HEAD = np.dtype(
    {
        "names": HEAD_FIELDS,
        "formats": [kind for kind, _ in _FIELDS.values()],
        "offsets": [offset for _, offset in _FIELDS.values()],
        "itemsize": 340,
    }
)
RECORD = np.dtype(
    [(name, kind) for name, (kind, _) in _FIELDS.items()]
    + [("samples_at", "<i8"), ("trajectory_at", "<i8")]
    + [("coil_gap", "<u2")]  # bytes between the samples of one coil and those of the next
)


class Flag(IntEnum):
    NOISE = 19
    CALIBRATION = 20
    CALIBRATION_AND_IMAGING = 21
    REVERSE = 22
    NAVIGATOR = 23
    PHASE_CORRECTION = 24
    HP_FEEDBACK = 26
    DUMMY = 27
    RT_FEEDBACK = 28
    COIL_CORRECTION = 29
    STABILISATION_REFERENCE = 30
    STABILISATION = 31


class Container(NamedTuple):
    xml: bytes
    records: Records


def flagged(records: Records, *flags: Flag) -> Bools:
    """Which records carry any of the flags."""
    mask = np.uint64(sum(1 << (flag - 1) for flag in flags))
    return np.asarray(records["flags"] & mask != 0)


def set_flag(records: Records, flag: Flag, where: Bools | bool) -> None:
    """Clears it elsewhere."""
    bit = np.uint64(1 << (flag - 1))
    records["flags"] = np.where(where, records["flags"] | bit, records["flags"] & ~bit)


def is_image_data(records: Records) -> Bools:
    """Includes lines flagged as coil correction, since some converters so flag the image."""
    return ~(_has_other_purpose(records) | is_calibration_only(records))


def is_calibration_only(records: Records) -> Bools:
    only = flagged(records, Flag.CALIBRATION) & ~flagged(records, Flag.CALIBRATION_AND_IMAGING)
    return only & ~_has_other_purpose(records)


def _has_other_purpose(records: Records) -> Bools:
    harmless = Flag.CALIBRATION, Flag.CALIBRATION_AND_IMAGING, Flag.REVERSE, Flag.COIL_CORRECTION
    return flagged(records, *set(Flag) - set(harmless))


def groups(*columns: NDArray[Any]) -> tuple[Ints, Ints]:
    """Numbers the distinct combinations of up to four 16-bit columns, in sorted order.

    Returns the first member of each group, and each entry's group.
    """
    key = np.zeros(len(columns[0]), np.uint64)
    for column in columns:
        key = key << np.uint64(16) | column.astype(np.uint64)
    _, first, group = np.unique(key, return_index=True, return_inverse=True)
    return first, group


def members(group: Ints) -> list[Ints]:
    """The indices of each group's entries."""
    return np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1])


def open_buffered(path: Path) -> BufferedReader:
    """The buffer spans several lines, which saves system calls and hand-overs of the GIL."""
    return BufferedReader(path.open("rb", buffering=0), 128 * 1024)


def read_blocks(path: Path, records: Records) -> Iterator[tuple[Ints, Complexes]]:
    """Indices into `records` and their samples [line, coil, sample], a block at a time.

    The records must agree in their coils. Discarded samples are dropped and reversed readouts
    mirrored. The lines of one block agree in length, centre and direction.
    """
    reverse = flagged(records, Flag.REVERSE)
    _, trim = groups(records["discard_pre"], records["discard_post"], records["center_sample"])
    _, layout = groups(trim >> 16, trim & 0xFFFF, records["number_of_samples"], reverse)
    with open_buffered(path) as file:
        for alike in members(layout):
            head = records[alike[0]]
            shape = int(head["active_channels"]), int(head["number_of_samples"])
            gap = int(head["coil_gap"]) // 8
            kept = slice(int(head["discard_pre"]), shape[1] - int(head["discard_post"]))
            step = max(1, BLOCK_BYTES // max(1, 8 * shape[0] * shape[1]))
            for start in range(0, len(alike), step):
                chosen = alike[start : start + step]
                block = _read_lines(file, records["samples_at"][chosen], shape, gap)[:, :, kept]
                yield chosen, block[:, :, ::-1] if reverse[alike[0]] else block


def _read_lines(file: BufferedReader, offsets: Ints, shape: tuple[int, int], gap: int) -> Complexes:
    """`gap` is the room between coils, in samples."""
    block = np.empty((len(offsets), shape[0], shape[1] + gap), "<c8")
    for line, offset in zip(block, offsets.tolist(), strict=True):
        stored = line.ravel()[: line.size - gap]
        file.seek(offset)
        if file.readinto(stored.data) != stored.nbytes:
            raise InputError("The file is cut off within its samples. Send the whole scan.")
    return block[:, :, : shape[1]]

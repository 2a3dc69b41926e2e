"""An MRD stream saved as a file."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

import numpy as np

from gfmartini.errors import InputError
from gfmartini.formats.limits import MAX_ACQUISITIONS, require_at_most
from gfmartini.formats.raw.messages import Frame, MessageId, read_exactly, read_frame
from gfmartini.formats.raw.records import (
    BLOCK_BYTES,
    HEAD_FIELDS,
    RECORD,
    STREAM_HEAD,
    Container,
    Records,
    open_buffered,
)
from gfmartini.formats.text import first_bytes


def read_container(path: Path, header_only: bool) -> Container:
    xml, tables, heads, offsets, count = None, [], bytearray(), [], 0
    with open_buffered(path) as file:
        for frame in frames(file):
            if frame.id is MessageId.ACQUISITION:
                count += 1
                require_at_most(count, MAX_ACQUISITIONS, "or more acquisitions")
                heads += frame.fixed
                offsets.append(file.tell())
            elif frame.id is MessageId.HEADER:
                if xml is not None:
                    raise InputError("The MRD stream has two headers. Send one scan at a time.")
                xml = read_exactly(file.read, frame.payload_bytes)
                if header_only:
                    return Container(xml, np.zeros(0, RECORD))
            if len(heads) > BLOCK_BYTES:
                tables.append(_table(heads, offsets))
                heads, offsets = bytearray(), []
        if file.read(64).strip(b"\4\0\r\n"):
            raise InputError("The MRD stream goes on after its close. Send one scan at a time.")
    if xml is None:
        raise InputError("The MRD stream has no XML header. Send it before the acquisitions.")
    return Container(xml, np.concatenate([*tables, _table(heads, offsets)]))


def is_image_stream(path: Path) -> bool:
    """Does it hold images, and no acquisitions? What is damaged is left to the raw reader."""
    if int.from_bytes(first_bytes(path, 2), "little") not in list(MessageId):
        return False
    has_images = False
    with open_buffered(path) as file, suppress(InputError):
        for frame in frames(file):
            if frame.id is MessageId.ACQUISITION:
                return False
            has_images |= frame.id is MessageId.IMAGE
    return has_images


def frames(file: BinaryIO) -> Iterator[Frame]:
    """Every message before the close, with the file positioned at its payload."""
    count = 0
    while (frame := read_frame(file.read)).id is not MessageId.CLOSE:
        count += 1
        require_at_most(count, 2 * MAX_ACQUISITIONS, "or more MRD messages")
        end = file.tell() + frame.payload_bytes
        yield frame
        file.seek(end)


def _table(heads: bytearray, offsets: list[int]) -> Records:
    stored, records = np.frombuffer(heads, STREAM_HEAD), np.zeros(len(offsets), RECORD)
    for name in HEAD_FIELDS:
        records[name] = stored[name]
    points = stored["number_of_samples"].astype(np.int64) * stored["trajectory_dimensions"]
    records["trajectory_at"] = offsets
    records["samples_at"] = records["trajectory_at"] + 4 * points
    return records

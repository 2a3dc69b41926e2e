"""Framing of the MRD v1 stream, the same in a file and on a socket.

A message is a 16-bit id, a fixed part, and a payload whose length follows from the fixed part.
"""

import math
import struct
from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

from gfmartini.errors import InputError
from gfmartini.formats.limits import MAX_HEADER_BYTES, MAX_MESSAGE_BYTES, require_at_most

Read = Callable[[int], bytes]
"""Returns as many bytes as asked for, or fewer only at the end of the stream."""


class MessageId(IntEnum):
    CONFIG_NAME = 1
    CONFIG_TEXT = 2
    HEADER = 3
    CLOSE = 4
    TEXT = 5
    QUERY = 6
    RESPONSE = 7
    ACQUISITION = 1008
    IMAGE = 1022
    WAVEFORM = 1026
    ARRAY = 1030


class Frame(NamedTuple):
    """The start of a message. The caller reads or skips the `payload_bytes` that follow it."""

    id: MessageId
    fixed: bytes
    payload_bytes: int

    def start(self) -> bytes:
        """The bytes that came before the payload."""
        return self.id.to_bytes(2, "little") + self.fixed


_COMPRESSION_FLAGS = {53: "ZFP", 54: "NHLBI"}
_TYPE_BYTES = {1: 2, 2: 2, 3: 4, 4: 4, 5: 4, 6: 8, 7: 8, 8: 16}
_MAX_ARRAY_DIMENSIONS = 16


def _last_field(layout: str) -> Callable[[bytes], int]:
    return lambda fixed: int(struct.unpack(layout, fixed)[-1])


def _type_bytes(code: int) -> int:
    if code not in _TYPE_BYTES:
        raise InputError(f"The MRD stream is damaged: {code} is not a data type. Send it again.")
    return _TYPE_BYTES[code]


def _acquisition_bytes(fixed: bytes) -> int:
    flags, samples, coils, dimensions = struct.unpack_from("<2xQ24xH2xH136xH", fixed)
    for number, name in _COMPRESSION_FLAGS.items():
        if flags >> (number - 1) & 1:
            raise InputError(
                f"The samples are compressed ({name}), which is not supported. Send them "
                "without compression: leave out -P, -T and -Z of gadgetron_ismrmrd_client."
            )
    return int(samples * (4 * dimensions + 8 * coils))


def _image_bytes(fixed: bytes) -> int:
    code, x, y, z, channels, meta_bytes = struct.unpack("<2xH12x3H12xH162xQ", fixed)
    return int(meta_bytes + x * y * z * channels * _type_bytes(code))


def _waveform_bytes(fixed: bytes) -> int:
    return 4 * int(math.prod(struct.unpack_from("<28x2H", fixed)))


def _array_bytes(fixed: bytes) -> int:
    code, *shape = struct.unpack(f"<H4x{len(fixed) // 8}Q", fixed)
    return int(math.prod(shape)) * _type_bytes(code)


_LAYOUTS: dict[int, tuple[int, Callable[[bytes], int]]] = {
    MessageId.CONFIG_NAME: (0, lambda _: 1024),
    MessageId.CONFIG_TEXT: (4, _last_field("<I")),
    MessageId.HEADER: (4, _last_field("<I")),
    MessageId.CLOSE: (0, lambda _: 0),
    MessageId.TEXT: (4, _last_field("<I")),
    MessageId.QUERY: (24, _last_field("<3Q")),  # zero, correlation id, length
    MessageId.RESPONSE: (16, _last_field("<2Q")),  # correlation id, length
    MessageId.ACQUISITION: (340, _acquisition_bytes),
    MessageId.IMAGE: (206, _image_bytes),
    MessageId.WAVEFORM: (40, _waveform_bytes),
    MessageId.ARRAY: (6, _array_bytes),
}


def read_exactly(read: Read, count: int) -> bytes:
    data = read(count) if count else b""
    if len(data) < count:
        raise InputError(
            "The MRD stream is cut off: it ends before its close message. Send the whole scan."
        )
    return data


def read_frame(read: Read) -> Frame:
    """Refuses a stream that ends here, an unknown id, compressed samples and a huge payload."""
    number = int.from_bytes(read_exactly(read, 2), "little")
    if number not in _LAYOUTS:
        raise InputError(
            f"The MRD stream is damaged or not MRD v1: message id {number} is unknown. "
            "Send ISMRMRD version 1 data."
        )
    fixed_bytes, payload_of = _LAYOUTS[number]
    fixed = read_exactly(read, fixed_bytes)
    if number == MessageId.ARRAY:
        dimensions = int.from_bytes(fixed[4:], "little")
        require_at_most(dimensions, _MAX_ARRAY_DIMENSIONS, "dimensions in one array")
        fixed += read_exactly(read, 8 * dimensions)
    payload_bytes = payload_of(fixed)
    if number <= MessageId.RESPONSE:
        require_at_most(payload_bytes, MAX_HEADER_BYTES, "bytes in a header or text message")
    require_at_most(payload_bytes, MAX_MESSAGE_BYTES, "bytes in one MRD message")
    return Frame(MessageId(number), fixed, payload_bytes)

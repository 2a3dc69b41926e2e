"""The stored bytes of an HDF5 dataset, and the heap that its variable-length values lie in.

h5py finds the datasets but does not read them. We want each line's offset in the file, which it
does not tell: with that, slices load by plain reads, from any thread and without libhdf5.
"""

import struct
import zlib
from collections.abc import Iterator
from typing import Any, BinaryIO

import h5py
import numpy as np

from gfmartini.arrays import Ints
from gfmartini.errors import InputError
from gfmartini.formats.limits import MAX_MESSAGE_BYTES, require_at_most
from gfmartini.formats.raw.records import BLOCK_BYTES, Records

HEAP_REFERENCE = np.dtype([("length", "<u4"), ("collection", "<u8"), ("index", "<u4")])


def damaged(cause: str) -> InputError:
    return InputError(
        f"The HDF5 file is damaged or incomplete: {cause}. Convert or copy the scan again."
    )


class Storage:
    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self.size = file.seek(0, 2)
        self._objects_left = self.size // 16  # more than fit, unless collections overlap

    def read(self, offset: int, count: int) -> bytes:
        if offset + count > self.size:
            raise damaged("it points past its own end")
        self._file.seek(offset)
        return self._file.read(count)

    def elements(self, dataset: Any, item_bytes: int) -> Iterator[bytes]:
        """The elements of a dataset of at most one dimension, in order, a block at a time."""
        pending, left = bytearray(), dataset.size * item_bytes
        pieces = self._chunks if dataset.chunks else self._contiguous
        for piece in pieces(dataset, item_bytes):
            pending += piece[:left]
            left -= min(left, len(piece))
            if len(pending) >= BLOCK_BYTES or not left:
                yield bytes(pending)
                pending.clear()
            if not left:
                return
        if left:
            raise damaged("it declares more data than it holds")

    def locate(self, references: Records, item_bytes: int) -> Ints:
        """The file offset of each variable-length value; 0 for an empty one."""
        offsets, address, objects = [], None, {}
        for length, collection, index in references.tolist():
            if length and collection != address:
                address, objects = collection, self._collection(collection)
            offset, size = objects.get(index, (0, 0)) if length else (0, 0)
            if size != length * item_bytes:
                raise damaged("a value is not of its declared length")
            offsets.append(offset)
        return np.array(offsets, np.int64)

    def _collection(self, address: int) -> dict[int, tuple[int, int]]:
        """Offset and size of each object of a global heap collection, by index."""
        signature, size = struct.unpack("<5s3xQ", self.read(address, 16))
        if signature != b"GCOL\1" or address + size > self.size:
            raise damaged("part of its heap is missing")
        objects, at, end = {}, address + 16, address + size
        while at + 16 <= end:
            index, length = struct.unpack("<H6xQ", self.read(at, 16))
            if index == 0:  # free space
                break
            self._objects_left -= 1
            if index in objects or at + 16 + length > end or self._objects_left < 0:
                raise damaged("its heap is inconsistent")
            objects[index] = at + 16, length
            at += 16 + length + -length % 8
        return objects

    def _contiguous(self, dataset: Any, item_bytes: int) -> Iterator[bytes]:
        start, total = dataset.id.get_offset(), dataset.size * item_bytes
        step = max(1, BLOCK_BYTES // item_bytes) * item_bytes
        for done in range(0, total if start else 0, step):
            yield self.read(start + done, min(step, total - done))

    def _chunks(self, dataset: Any, item_bytes: int) -> Iterator[bytes]:
        length = dataset.chunks[0]
        require_at_most(length * item_bytes, MAX_MESSAGE_BYTES, "bytes in one HDF5 chunk")
        settings = dataset.id.get_create_plist()
        filters = [settings.get_filter(i)[0] for i in range(settings.get_nfilters())]
        for number, (first, skipped, offset, size) in enumerate(_chunk_list(dataset)):
            if first != number * length or size > 2 * length * item_bytes + 1024:
                raise damaged("part of a dataset is missing")
            data = self.read(offset, size)
            for position in reversed(range(len(filters))):
                if not skipped >> position & 1:
                    data = _unfilter(data, filters[position], length, item_bytes)
            if len(data) != length * item_bytes:
                raise damaged("a chunk is not of its declared size")
            yield data


def _chunk_list(dataset: Any) -> list[tuple[int, int, int, int]]:
    """First element, mask of skipped filters, file offset and size of each chunk."""
    found: list[tuple[int, int, int, int]] = []
    wanted = -(-dataset.size // dataset.chunks[0])

    def note(chunk: Any) -> bool | None:
        found.append((chunk.chunk_offset[0], chunk.filter_mask, chunk.byte_offset, chunk.size))
        return len(found) >= wanted or None

    dataset.id.chunk_iter(note)
    return found


def _unfilter(data: bytes, code: int, length: int, item_bytes: int) -> bytes:
    if code == h5py.h5z.FILTER_DEFLATE:
        return zlib.decompressobj().decompress(data, length * item_bytes + 8)
    if code == h5py.h5z.FILTER_FLETCHER32:
        return data[:-4]
    if code == h5py.h5z.FILTER_SHUFFLE:
        return np.frombuffer(data, np.uint8).reshape(item_bytes, length).T.tobytes()
    raise InputError(
        f"The HDF5 file is compressed with filter {code}, and only gzip is read. "
        "Rewrite it with `h5repack -f NONE`."
    )

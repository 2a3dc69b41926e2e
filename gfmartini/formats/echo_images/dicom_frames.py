"""The frames of a classic or enhanced DICOM file, and their attributes as exports mangle them."""

import struct
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import IO

import numpy as np
import pydicom
from pydicom import Dataset
from pydicom.filereader import read_dataset
from pydicom.multival import MultiValue
from pydicom.uid import DeflatedExplicitVRLittleEndian, ImplicitVRLittleEndian

from gfmartini.errors import InputError
from gfmartini.formats.files import InputFile
from gfmartini.formats.limits import MAX_ECHOES, MAX_SLICES, MIB, require_at_most
from gfmartini.formats.text import one_line

_MOST_INFLATED_BYTES = 256 * MIB


@dataclass(frozen=True, repr=False)
class Frame:
    """One image. Its attributes are looked up in its functional groups, then in its file."""

    index: int
    scopes: list[Dataset]

    def values(self, key: str | int) -> list[object]:
        for scope in self.scopes:
            value = scope[key].value if key in scope else None
            found = list(value) if isinstance(value, MultiValue | list) else [value]
            if found := [item for item in found if item is not None and item != ""]:
                return found
        return []

    def text(self, key: str) -> str:
        return one_line("\\".join(map(str, self.values(key))), 256)

    def numbers(self, key: str | int) -> list[float]:
        """Empty unless all are finite numbers."""
        try:
            numbers = [float(str(value).replace(",", ".")) for value in self.values(key)]
        except ValueError:
            return []
        return numbers if np.isfinite(numbers).all() else []

    def number(self, key: str | int) -> float | None:
        return next(iter(self.numbers(key)), None)

    def private_number(self, group: int, creator: str, offset: int, layout: str) -> float | None:
        """Anonymisers remove the creator. The tag then stays in the first block, often as bytes."""
        for scope in self.scopes:
            owners = {e.tag.element: str(e.value) for e in scope[(group, 0x10) : (group, 0x100)]}
            blocks = [block for block, name in owners.items() if creator in name.upper()]
            for block in blocks or ([] if owners.get(0x10) else [0x10]):
                tag = group << 16 | block << 8 | offset
                if tag in scope and isinstance(stored := scope[tag].value, bytes):
                    fits = len(stored) == struct.calcsize(layout)
                    return float(struct.unpack(layout, stored)[0]) if fits else None
                if (number := Frame(0, [scope]).number(tag)) is not None:
                    return number
        return None


@contextmanager
def reading(file: InputFile) -> Iterator[None]:
    """pydicom parses lazily, fails in many ways, and quotes patient details when it does."""
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            yield
    except InputError:
        raise
    except Exception:
        raise InputError(
            f"The DICOM file {file.label} is damaged or cut off. Export it again."
        ) from None


def read_file(file: InputFile, with_pixels: bool) -> Dataset:
    with file.open() as stream:
        _check_inflated_size(stream)
        stream.seek(0)
        dataset = pydicom.dcmread(stream, stop_before_pixels=not with_pixels, force=True)
    dataset.file_meta.setdefault("TransferSyntaxUID", ImplicitVRLittleEndian)
    return dataset


def frames_of(dataset: Dataset) -> Iterator[Frame]:
    shared = _macros(dataset.get("SharedFunctionalGroupsSequence", []))
    per_frame = dataset.get("PerFrameFunctionalGroupsSequence") or [Dataset()]
    require_at_most(int(dataset.get("NumberOfFrames") or 1), MAX_SLICES * MAX_ECHOES, "frames")
    mapping = dataset.get("RealWorldValueMappingSequence") or []
    for index, groups in enumerate(per_frame):
        yield Frame(index, [*_macros([groups]), *shared, dataset, *mapping[:1]])


def _macros(groups: list[Dataset]) -> list[Dataset]:
    """Standard ones before private ones, which repeat the same attributes."""
    sequences = [element for group in groups for element in group if element.VR == "SQ"]
    return [e.value[0] for e in sorted(sequences, key=lambda e: e.is_private) if e.value]


def _check_inflated_size(stream: IO[bytes]) -> None:
    """pydicom inflates a deflated file whole, however large it becomes."""
    if not stream.read(132).endswith(b"DICM"):
        stream.seek(0)
    meta = read_dataset(stream, False, True, stop_when=lambda tag, *_: tag.group != 2)  # type: ignore[arg-type]
    if meta.get("TransferSyntaxUID") == DeflatedExplicitVRLittleEndian:
        inflater, size_bytes = zlib.decompressobj(-zlib.MAX_WBITS), 0
        while chunk := stream.read(1 << 14):
            size_bytes += len(inflater.decompress(chunk))
            require_at_most(size_bytes, _MOST_INFLATED_BYTES, "or more bytes in a deflated file")

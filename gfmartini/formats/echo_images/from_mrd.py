"""The magnitude images of an MRD stream that holds no acquisitions."""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from gfmartini.errors import InputError
from gfmartini.formats.echo_images.picture import Acquisition, Picture, Pixels, Place, is_other_kind
from gfmartini.formats.echo_images.stack import EchoImages, stacked
from gfmartini.formats.limits import MAX_HEADER_BYTES, MAX_PICTURES, require_at_most
from gfmartini.formats.raw import read_header
from gfmartini.formats.raw.geometry import vector, with_table_offset
from gfmartini.formats.raw.header import Header, parse_header
from gfmartini.formats.raw.messages import MessageId, read_exactly
from gfmartini.formats.raw.records import open_buffered
from gfmartini.formats.raw.stream import frames
from gfmartini.scan import Grid

with warnings.catch_warnings():  # importing the package resets the warning filters
    import ismrmrd

_MAGNITUDES = (0, ismrmrd.IMTYPE_MAGNITUDE, ismrmrd.IMTYPE_COMPLEX)  # many leave the type at 0
_HEAD_BYTES = 198
_TYPES = dict(enumerate(("<u2", "<i2", "<u4", "<i4", "<f4", "<f8", "<c8", "<c16"), 1))


def read(path: Path) -> EchoImages:
    header = read_header(path)
    found, notes = stacked(_pictures(path, header)), list[str]()
    slices = tuple(with_table_offset(list(found.info.slices), header, notes))
    return replace(found, info=replace(found.info, slices=slices).with_warnings(notes))


def _pictures(path: Path, header: Header) -> list[Picture]:
    found: list[Picture] = []
    with open_buffered(path) as file:
        for frame in (frame for frame in frames(file) if frame.id is MessageId.IMAGE):
            head = ismrmrd.ImageHeader.from_buffer_copy(frame.fixed[:_HEAD_BYTES])
            meta_bytes = int.from_bytes(frame.fixed[_HEAD_BYTES:], "little")
            require_at_most(meta_bytes, MAX_HEADER_BYTES, "bytes of attributes in one image")
            meta = _Attributes(read_exactly(file.read, meta_bytes))
            if head.image_type in _MAGNITUDES and not meta.name_a_map() and min(head.matrix_size):
                found += _of_message(path, file.tell(), head, meta, header)
            require_at_most(len(found), MAX_PICTURES, "or more images")
    return _with_listed_times(found, [t for t in header.numbers("sequenceParameters/TE") if t > 0])


def _with_listed_times(found: list[Picture], times_ms: list[float]) -> list[Picture]:
    """The header's list goes by the `contrast` counter, unless the images state their own times."""
    numbers = sorted({picture.echo_number or 0 for picture in found})
    if not found or len({picture.echo_time_ms for picture in found} - {None, 0}) > 1:
        return found
    if max(numbers) <= len(times_ms):
        numbers = list(range(1, len(times_ms) + 1))
    if len(numbers) <= len(times_ms):
        time_of = dict(zip(numbers, times_ms, strict=False))
        return [replace(p, echo_time_ms=time_of[p.echo_number or 0]) for p in found]
    return [
        replace(
            p, echo_time_ms=None, acquisition=replace(p.acquisition, first_times_ms=(*times_ms,))
        )
        for p in found
    ]


class _Attributes:
    def __init__(self, xml: bytes) -> None:
        entries = parse_header(xml).children("meta") if xml.strip(b"\0 ") else []
        self._entries = {entry.text("name"): entry for entry in entries}

    def numbers(self, name: str) -> list[float]:
        return self._entries[name].numbers("value") if name in self._entries else []

    def number(self, name: str) -> float | None:
        return next(iter(self.numbers(name)), None)

    def name_a_map(self) -> bool:
        entries = (self._entries[name] for name in self._entries.keys() & {"ImageType"})
        return is_other_kind(v.text(".") for entry in entries for v in entry.children("value"))


def _of_message(
    path: Path, offset: int, head: ismrmrd.ImageHeader, meta: _Attributes, header: Header
) -> Iterator[Picture]:
    columns, rows, depth = head.matrix_size
    sizes_mm = np.abs(np.nan_to_num(head.field_of_view, posinf=0, neginf=0)) / head.matrix_size
    across_mm, down_mm, thickness_mm = (round(float(mm), 5) or 1.0 for mm in sizes_mm)
    grid = Grid((rows, columns), (rows, columns), (down_mm, across_mm), thickness_mm)
    places, stated_ms = _places(head, meta, grid), meta.number("EchoTime")
    acquisition = _acquisition(header, grid, has_geometry=bool(places))
    table = vector(np.nan_to_num(head.patient_table_position))
    acquisition = replace(acquisition, table_position=table)
    for index in range(depth):
        yield Picture(
            acquisition=acquisition,
            place=places[index] if places else Place((0, 0, (head.slice + index) * thickness_mm)),
            load=partial(_pixels, path, offset, head, meta, index),
            series=str(head.image_series_index),
            echo_time_ms=None if stated_ms is None else round(max(stated_ms, 0), 3),
            echo_number=head.contrast + 1,
            repetition=(head.repetition, head.average, head.phase, head.set),
        )


def _places(head: ismrmrd.ImageHeader, meta: _Attributes, grid: Grid) -> list[Place]:
    """Of each plane; none if the image has no geometry. Its position is that of its centre."""
    with suppress(ValueError), np.errstate(all="ignore"):
        across = np.array(meta.numbers("ImageRowDir") or head.read_dir, float).reshape(3)
        down = np.array(meta.numbers("ImageColumnDir") or head.phase_dir, float).reshape(3)
        normal = np.array(head.slice_dir) if any(head.slice_dir) else np.cross(across, down)
        down_mm, across_mm = np.array(grid.shape) // 2 * grid.pixel_mm
        corner = np.array(head.position, float) - across_mm * across - down_mm * down
        steps = np.arange(head.matrix_size[2]) - head.matrix_size[2] // 2
        corners = corner + np.outer(steps * grid.thickness_mm, normal)
        if across.any() and down.any() and np.isfinite(corners).all():
            return [Place(vector(at), vector(across), vector(down)) for at in corners]
    return []


def _acquisition(header: Header, grid: Grid, has_geometry: bool) -> Acquisition:
    return Acquisition(
        grid=grid,
        protocol_name=header.protocol_name,
        vendor=header.vendor,
        patient_position=header.text("measurementInformation/patientPosition"),
        repetition_time_ms=header.positive("sequenceParameters/TR"),
        field_strength_t=header.positive("acquisitionSystemInformation/systemFieldStrength_T"),
        identity=header.identity(),
        has_geometry=has_geometry,
        bits_stored=header.bits_stored,
    )


def _pixels(
    path: Path, offset: int, head: ismrmrd.ImageHeader, meta: _Attributes, index: int
) -> Pixels:
    """Several channels give their root sum of squares."""
    shape = (max(head.channels, 1), *reversed(head.matrix_size))
    try:
        kind = _TYPES[head.data_type]
        stored = np.memmap(path, kind, "r", offset, shape)[:, index].astype(complex)
    except ValueError:
        raise InputError("An MRD image is cut off. Send the whole scan.") from None
    with np.errstate(all="ignore"):
        slope, intercept = meta.number("RescaleSlope") or 1, meta.number("RescaleIntercept") or 0
        return Pixels(np.linalg.norm(stored * slope + intercept, axis=0))

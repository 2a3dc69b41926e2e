"""Reference lines for parallel imaging: embedded ones are data, a separate scan gives the coils."""

from dataclasses import dataclass

import numpy as np

from gfmartini.arrays import Bools, Complexes, Ints
from gfmartini.formats.limits import MAX_READ_SAMPLES, MAX_SLICE_BYTES
from gfmartini.formats.raw.energy import sample_span
from gfmartini.formats.raw.header import Header
from gfmartini.formats.raw.records import Records, groups, is_calibration_only
from gfmartini.formats.raw.slabs import Slab, SliceReader
from gfmartini.formats.raw.spaces import Axes, Axis
from gfmartini.scan import ReferenceScan

LINE_LAYOUT = ("active_channels", "number_of_samples", "encoding_space_ref")
_SMALLEST = 6  # rows and samples; fewer cannot show how the coils vary


@dataclass(frozen=True)
class ReferenceReader:
    """The separate reference scan of one slice or slab."""

    reader: SliceReader
    slab: Slab
    field_of_view: tuple[float, float]

    @property
    def rows(self) -> int:
        return self.reader.axes.phase.encoded

    def read(self, plane: int) -> ReferenceScan:
        samples: Complexes = self.reader.read(self.slab, plane).samples
        return ReferenceScan(np.nan_to_num(samples, posinf=0, neginf=0), self.field_of_view)


def embedded_lines(records: Records, imaging: Bools, header: Header) -> Bools:
    """The calibration lines that fill gaps between the `imaging` lines, with the same contrast."""
    first = records[np.argmax(imaging)]
    alike = is_calibration_only(records)
    for name in LINE_LAYOUT:
        alike &= records[name] == first[name]
    alike &= np.isin(records["slice"], records["slice"][imaging])
    mode = header.text("encoding/parallelImaging/calibrationMode").lower()
    if not alike.any() or mode in ("separate", "external"):
        return np.zeros_like(alike)
    # A scan of its own repeats lines that the image has too, whatever the header calls it.
    _, place = groups(*(records[name] for name in ("slice", "contrast", "kspace_encode_step_1")))
    repeats = np.isin(place[alike], place[imaging]).any()
    steps = records["kspace_encode_step_1"]
    apart = not np.isin(steps[alike].astype(int)[:, None] + np.arange(-3, 4), steps[imaging]).any()
    return np.zeros_like(alike) if repeats or apart else alike


def separate_references(
    records: Records, slabs: list[Slab], image: SliceReader, header: Header
) -> list[ReferenceReader | None]:
    """For each slab, from the calibration `records` that are not embedded."""
    first = slabs[0].lines[0]
    start, stop = sample_span(records)
    usable = records["active_channels"] == first["active_channels"]
    usable &= (stop - start >= _SMALLEST) & (stop - start <= MAX_READ_SAMPLES)
    records = records[usable]
    return [
        _reader(records[records["slice"] == slab.lines["slice"][0]], image, header, first)
        for slab in slabs
    ]


def _reader(
    lines: Records, image: SliceReader, header: Header, image_line: np.void
) -> ReferenceReader | None:
    if not len(lines):
        return None
    for name in ("contrast", "repetition", "set", *LINE_LAYOUT):
        lines = lines[lines[name] == lines[name].min()]
    row: Ints = lines["kspace_encode_step_1"].astype(np.int64)
    row, (start, stop) = row - row.min(), sample_span(lines)
    rows, samples = int(row.max()) + 1, int(stop.min() - start.max())
    too_large = 8 * rows * samples * int(image_line["active_channels"]) > MAX_SLICE_BYTES
    if min(rows, samples) < _SMALLEST or len(np.unique(row)) < rows or too_large:
        return None
    # Where its centre lies does not matter: that gives all coils the same phase ramp.
    axes = Axes(Axis(samples, samples, 1), Axis(rows, rows, 1), image.axes.partition)
    reader = SliceReader(image.path, axes, (0, samples), image.conjugate, None)
    slab = Slab(lines, np.zeros_like(row), row, start - start.max())
    spaces = (int(line["encoding_space_ref"]) for line in (lines[0], image_line))
    return ReferenceReader(reader, slab, _field_of_view(header, *spaces))


def _field_of_view(header: Header, own: int, of_image: int) -> tuple[float, float]:
    encodings = header.children("encoding")
    if own >= len(encodings):
        return 1.0, 1.0

    def ratio(axis: str) -> float:
        path = f"encodedSpace/fieldOfView_mm/{axis}"
        mine, theirs = encodings[own].positive(path), encodings[of_image].positive(path)
        return mine / theirs if mine and theirs else 1.0

    return ratio("y"), ratio("x")

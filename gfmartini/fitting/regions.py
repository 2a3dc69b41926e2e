"""The table that says where regions are, and any known T2, as a spreadsheet saves it."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Protocol, get_args

import numpy as np

from api_schemas.regions import MAX_REGIONS, Shape
from gfmartini.arrays import Bools
from gfmartini.errors import InputError
from gfmartini.formats.limits import require_at_most
from gfmartini.formats.text import decode, first_bytes, one_line
from gfmartini.outlines import Outline
from gfmartini.scan import Grid, ScanInfo, SliceGeometry

_MOST_BYTES = 1 << 20  # the most regions, each with the longest outline
_DELIMITERS = ",;\t| "
_PLACE = ("x", "y", "radius")
_PLACE_AND_T2 = (*_PLACE, "t2_ms")
_PIXELS = "(px|pixels?)?"
_HEADINGS = {
    "x": f"(x|col|column){_PIXELS}",
    "y": f"(y|row){_PIXELS}",
    "radius": f"(r|radius){_PIXELS}",
    "t2_ms": "t2(ms|msec)?",
    "t1_ms": "t1(ms|msec)?",
    "slice": "slice",
    "name": "name|label",
    "outline_px": "outlinepx",
}
_OTHER_UNIT = re.compile(r"(x|y|r|radius|t1|t2)(mm|cm|s|sec|seconds|us)")
_NOT_GIVEN = {"", "-", "\N{EN DASH}", "na", "n/a", "#n/a", "nan", "none", "null"}
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", re.ASCII)
_PERHAPS_THOUSANDS = re.compile(r"[1-3][.,]\d{3}")  # 7.911 is a real phantom's T2, 7911 is not
_TIME_RANGES_MS = {"t2_ms": (2, 10_000), "t1_ms": (10, 20_000)}


@dataclass(frozen=True)
class Region:
    """A disc, in pixels of the saved maps: x is the column and y the row, from 0."""

    name: str
    x: float
    y: float
    radius: float
    t2_ms: float = np.nan  # known beforehand; a calibration needs it
    t1_ms: float | None = None
    slice_index: int = 0
    outline: Outline | None = None  # of a drawn region, whose pixels stand in for the disc's

    def disc(self, shape: tuple[int, int], growth: float = 1.0) -> Bools:
        if self.outline:
            return self.outline.mask(shape, growth)
        y, x = np.ogrid[: shape[0], : shape[1]]
        return np.asarray(np.hypot(y - self.y, x - self.x) <= growth * self.radius)


class _Images(Protocol):
    """A scan, or its saved maps."""

    @property
    def grid(self) -> Grid: ...
    @property
    def slices(self) -> Sequence[SliceGeometry]: ...


GivenRegions = str | PathLike[str] | Sequence[Region | Mapping[str, object]]


def as_regions(given: GivenRegions, info: ScanInfo) -> list[Region]:
    """From a CSV file, or from its rows as dicts."""
    if isinstance(given, str | PathLike):
        return read_regions(Path(given), info)
    rows: Sequence[object] = given if isinstance(given, Sequence) else [given]
    require_at_most(len(rows), MAX_REGIONS, "regions")
    return [_from_row(row, info, number) for number, row in enumerate(rows, 1)]


def _from_row(row: object, info: ScanInfo, number: int) -> Region:
    if isinstance(row, Region):
        return row
    if not isinstance(row, Mapping):
        raise InputError("The regions must be a path, or a list of dicts of x, y, radius, t2_ms.")
    if unknown := [key for key in row if key not in _HEADINGS]:
        raise InputError(f"Region {number} has the key {unknown[0]!r}. Use {', '.join(_HEADINGS)}.")
    cells = {k: f"{float(v):.9e}" if isinstance(v, Real) else str(v) for k, v in row.items()}
    try:
        return _region(cells | {"name": str(row.get("name", ""))}, info, str(number), _PLACE_AND_T2)
    except InputError as error:
        raise InputError(f"Region {number}: {error}") from None


def read_regions(path: Path, info: _Images, needs_t2: bool = True) -> list[Region]:
    """The regions of a CSV file, each of which lies within the scan."""
    data = first_bytes(path, _MOST_BYTES + 1)
    if data.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        raise InputError("The regions file is a spreadsheet's own format. Save it as CSV.")
    too_long = f"The regions file is too long. The limit is {MAX_REGIONS} regions."
    if len(data) > _MOST_BYTES:
        raise InputError(too_long)
    regions: list[Region] = []
    required = _PLACE_AND_T2 if needs_t2 else _PLACE
    records = list(_records(unicodedata.normalize("NFKC", decode(data)).strip("\0\x1a"), required))
    if len(records) > MAX_REGIONS:
        raise InputError(too_long)
    if needs_t2:
        records = [record for record in records if not _is_only_drawn(record[1])] or records
    for line, cells in records:
        try:
            regions.append(_region(cells, info, str(len(regions) + 1), required))
        except InputError as error:
            raise InputError(f"Line {line} of the regions file: {error}") from None
    if not regions:
        raise InputError("The regions file has headings but no regions. Add a line for each.")
    return regions


def _is_only_drawn(cells: dict[str, str]) -> bool:
    """The dashboard exports every region, also those of which no T2 is known."""
    return bool(cells.get("outline_px")) and cells.get("t2_ms", "").lower() in _NOT_GIVEN


def _records(text: str, required: Sequence[str]) -> Iterator[tuple[int, dict[str, str]]]:
    """Line numbers and cells by column. Whatever stands above the headings is a title."""
    for delimiter in _DELIMITERS:
        rows = _rows(text, delimiter)
        for _, headings in rows:
            if columns := _columns(headings, required):
                return ((line, _by_column(line, row, columns)) for line, row in rows)
    optional = "t1_ms, slice and name" if "t2_ms" in required else "slice and name"
    raise InputError(
        f"The regions file needs a line of headings with {', '.join(required[:-1])} and "
        f"{required[-1]} (and optionally {optional}), then a line for each region."
    )


def _rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text, None), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            cells = [cell.strip(" \t\ufeff\u200b") for cell in row]
            if any(cells) and not re.match(r"#(\s|$)", cells[0]):
                yield reader.line_num, cells
    except csv.Error:
        raise InputError("The regions file is not a CSV table. Save it as CSV.") from None


def _columns(headings: list[str], required: Sequence[str]) -> list[str | None]:
    """What each column holds, or nothing if these are not the headings."""
    plain = [re.sub(r"[\W_]", "", heading.lower()) for heading in headings]
    columns = [next((k for k, v in _HEADINGS.items() if re.fullmatch(v, p)), None) for p in plain]
    foreign = [text for text, p in zip(headings, plain, strict=True) if _OTHER_UNIT.fullmatch(p)]
    if foreign and len(foreign) + sum(map(bool, columns)) >= len(required):
        raise InputError(
            f"The regions file has a column '{one_line(foreign[0])}'. Give positions and radii "
            "in pixels, and times in ms."
        )
    if not set(required) <= set(columns):
        return []
    if twice := [column for column in _HEADINGS if columns.count(column) > 1]:
        raise InputError(f"The regions file has two columns for {twice[0]}. Keep one of them.")
    return columns


def _by_column(line: int, row: list[str], columns: list[str | None]) -> dict[str, str]:
    if any(row[len(columns) :]):
        raise InputError(
            f"Line {line} of the regions file has more values than there are headings. "
            "Write decimals with a point, and thousands with no separator."
        )
    return {column: cell for column, cell in zip(columns, row, strict=False) if column}


def _region(
    cells: dict[str, str], info: _Images, default_name: str, required: Sequence[str]
) -> Region:
    (rows, columns), slices = info.grid.shape, len(info.slices)
    ranges = {"x": (0, columns - 1), "y": (0, rows - 1), "radius": (1, max(rows, columns) // 2)}
    outline = _outline(cells.get("outline_px", ""), info.grid.shape)
    if outline:
        ranges["radius"] = (0, max(rows, columns))
    values = {
        column: _number(column, cells[column], *limits)
        for column, limits in (ranges | _TIME_RANGES_MS | {"slice": (1, slices)}).items()
        if cells.get(column, "").lower() not in _NOT_GIVEN
    }
    if missing := [column for column in required if column not in values]:
        raise InputError(f"{missing[0]} is missing. Fill it in, or start the line with '# '.")
    number = values.pop("slice", 1.0 if slices == 1 else np.nan)
    if not number.is_integer():
        raise InputError(f"give a whole slice number, from 1 to {slices}, in the column 'slice'.")
    if values.get("t1_ms", np.inf) < values.get("t2_ms", 0):
        raise InputError("T1 is shorter than T2. Check the order of the columns.")
    disc = [values[column] for column in _PLACE]
    if outline and not np.allclose(disc, outline.disc(info.grid.shape), rtol=0, atol=0.51):
        raise InputError("x, y and radius are not the outline's. Empty outline_px to use them.")
    name = one_line(cells.get("name", ""), 60) or default_name
    return Region(name, slice_index=int(number) - 1, outline=outline, **values)


def _outline(cell: str, size: tuple[int, int]) -> Outline | None:
    """From a shape and its points' coordinates, such as "ellipse 10 20 14.5 24.5"."""
    if cell.lower() in _NOT_GIVEN or not cell.split():
        return None
    name, *numbers = cell.lower().replace(",", ".").split()
    shape = next((shape for shape in get_args(Shape) if shape == name), None)
    if shape is None or len(numbers) % 2 or not all(map(_NUMBER.fullmatch, numbers)):
        raise InputError("outline_px is not as it was exported. Empty it to use x, y and radius.")
    values = [float(number) for number in numbers]
    outline = Outline(shape, tuple(zip(values[::2], values[1::2], strict=True)))
    outline.check(size)
    return outline


def _number(column: str, cell: str, least: float, most: float) -> float:
    is_time = column in _TIME_RANGES_MS
    text = re.sub(r"\s*ms$" if is_time else r"\s*px$", "", cell.lower().lstrip("'"))
    text = re.sub(r"(?<=\d)[ '\N{RIGHT SINGLE QUOTATION MARK}](?=\d{3}\b)", "", text)
    if not _NUMBER.fullmatch(text) or (is_time and _PERHAPS_THOUSANDS.fullmatch(text)):
        raise InputError(
            f"{column} is '{one_line(cell, 24)}'. Write a plain number with no thousands "
            "separator, and at most two decimals."
        )
    value = float(text.replace(",", "."))
    if not least <= value <= most:
        unit = " ms" if is_time else "" if column == "slice" else " pixels"
        raise InputError(f"{column} is {value:g}, but must be from {least:g} to {most:g}{unit}.")
    return value

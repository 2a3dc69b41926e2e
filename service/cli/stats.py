"""`gfmartini stats`: T2 in the regions of a table, a mask or a label image."""

import csv
import io
import math
from collections.abc import Iterable, Iterator
from dataclasses import astuple, fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gfmartini.errors import InputError
from service.cli import common
from service.cli.drafts import drafts_of

if TYPE_CHECKING:
    from gfmartini.arrays import Bools, Ints
    from gfmartini.fitting.regions import Region
    from gfmartini.formats.saved_maps import SavedMaps
    from gfmartini.statistics import RegionStatistics

_MOST_LABELS_DRAWN = 200


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Maps, as they were saved.")],
    regions: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="CSV: x, y, radius in pixels; optional slice, name."),
    ] = None,
    labels: Annotated[
        Path | None,
        typer.Option("--labels", "--mask", metavar="FILE", help="Or a label image: NIfTI or .npy."),
    ] = None,
    picture: Annotated[
        Path | None,
        typer.Option(metavar="FILE.png", help="Draw T2 with x and y axes, and any regions."),
    ] = None,
    slice_number: Annotated[
        int | None,
        typer.Option(
            "--slice", metavar="N", help="The slice to draw. Default: one that holds regions."
        ),
    ] = None,
) -> None:
    """Print T2 by region as CSV, or draw where the regions are."""
    from gfmartini.fitting.regions import read_regions
    from gfmartini.formats.labels import read_labels
    from gfmartini.formats.saved_maps import read_saved_maps
    from gfmartini.statistics import region_statistics

    _check_flags(regions, labels, picture, slice_number)
    maps = read_saved_maps(folder)
    listed = read_regions(regions, maps, needs_t2=False) if regions else []
    labelled = read_labels(labels, maps.grid, maps.slices) if labels else None
    if picture:
        _draw(picture, maps, slice_number, listed, labelled)
    if labelled is not None:
        _print_table("label", region_statistics(maps.t2_ms, maps.valid, labelled).items())
    elif listed:
        _print_table("name", ((region.name, _statistics(maps, region)) for region in listed))
    else:
        common.say(f"Saved {picture}")


def _check_flags(
    regions: Path | None, labels: Path | None, picture: Path | None, slice_number: int | None
) -> None:
    if regions and labels:
        raise InputError("Give either --regions or --labels, not both.")
    if not (regions or labels or picture):
        raise InputError(
            "Give the regions with --regions FILE.csv or --labels FILE. To find their x and y, "
            "draw the map with --picture FILE.png."
        )
    if picture and picture.suffix.lower() != ".png":
        raise InputError("The picture is a PNG file. Give it a name that ends in .png.")
    if slice_number is not None and not picture:
        raise InputError("--slice only chooses the slice of --picture. Add that, or leave it out.")


def _statistics(maps: "SavedMaps", region: "Region") -> "RegionStatistics":
    from gfmartini.statistics import pixel_statistics

    inside = region.slice_index, region.disc(maps.grid.shape)
    return pixel_statistics(maps.t2_ms[inside], maps.valid[inside])


def _print_table(heading: str, rows: "Iterable[tuple[object, RegionStatistics]]") -> None:
    from gfmartini.formats.text import spreadsheet_text
    from gfmartini.statistics import RegionStatistics

    table = [[heading, *(field.name for field in fields(RegionStatistics))]]
    for name, found in rows:
        values = ("" if math.isnan(value) else str(round(value, 2)) for value in astuple(found))
        table.append([spreadsheet_text(str(name)), *values])
    csv.writer(text := io.StringIO()).writerows(table)
    for line in text.getvalue().splitlines():
        common.say(line)


def _draw(
    path: Path,
    maps: "SavedMaps",
    slice_number: int | None,
    listed: "list[Region]",
    labelled: "Ints | None",
) -> None:
    from gfmartini.formats.region_picture import draw_regions

    index = _usual_slice(maps, listed, labelled) if slice_number is None else slice_number - 1
    if not 0 <= index < len(maps.slices):
        raise InputError(f"There is no slice {slice_number}. Give 1 to {len(maps.slices)}.")
    with drafts_of([path], force=True) as drafts:
        draw_regions(drafts[path], maps, index, _masks(maps, index, listed, labelled))


def _usual_slice(maps: "SavedMaps", listed: "list[Region]", labelled: "Ints | None") -> int:
    if labelled is not None:
        return int((labelled > 0).sum(axis=(1, 2)).argmax())
    return listed[0].slice_index if listed else len(maps.slices) // 2


def _masks(
    maps: "SavedMaps", index: int, listed: "list[Region]", labelled: "Ints | None"
) -> "Iterator[tuple[str, Bools]]":
    """The name and pixels of each region in one slice."""
    yield from ((r.name, r.disc(maps.grid.shape)) for r in listed if r.slice_index == index)
    if labelled is not None:
        image = labelled[index]
        for label in sorted(set(image[image > 0].tolist()))[:_MOST_LABELS_DRAWN]:
            yield str(label), image == label

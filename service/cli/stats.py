"""`gfmartini stats`: T2 in the regions of a mask or a label image."""

import math
from dataclasses import astuple, fields
from pathlib import Path
from typing import Annotated

import typer


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Maps, as they were saved.")],
    labels: Annotated[
        Path,
        typer.Option("--labels", "--mask", metavar="FILE", help="The regions: NIfTI or .npy."),
    ],
) -> None:
    """Print T2 in each region of a mask or label image, as CSV."""
    from gfmartini.formats.labels import read_labels
    from gfmartini.formats.saved_maps import read_saved_maps
    from gfmartini.statistics import RegionStatistics, region_statistics

    maps = read_saved_maps(folder)
    found = region_statistics(maps.t2_ms, maps.valid, read_labels(labels, maps.grid, maps.slices))
    print("label", *(field.name for field in fields(RegionStatistics)), sep=",")
    for label, region in found.items():
        print(label, *("" if math.isnan(v) else round(v, 2) for v in astuple(region)), sep=",")

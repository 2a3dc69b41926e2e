"""A T2 map with pixel axes, from which to read a region's place, and with regions outlined."""

import warnings
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from gfmartini.arrays import Bools
from gfmartini.formats.preview import FLUID_T2_MS, navia_table
from gfmartini.formats.saved_maps import SavedMaps

_INK = "#ff5a36"  # navia has no red


def draw_regions(
    path: Path, maps: SavedMaps, index: int, regions: Iterable[tuple[str, Bools]]
) -> None:
    """Slice `index` as it is stored, not turned upright. Each region is a name and its pixels."""
    is_fluid = maps.t2_ms[index] > FLUID_T2_MS  # often too long to be valid, but no hole
    t2_ms = np.where(maps.valid[index] | is_fluid, maps.t2_ms[index], np.nan)
    tissue_ms = t2_ms[t2_ms < FLUID_T2_MS]
    upper_ms = 1.3 * np.percentile(tissue_ms, 90) if tissue_ms.size else None
    colours = ListedColormap(navia_table() / 255).with_extremes(bad="black")
    figure = Figure((7.4, 6.4), dpi=100, layout="constrained")
    axes, (down_mm, across_mm) = figure.subplots(), maps.grid.pixel_mm
    image = axes.imshow(
        t2_ms, colours, vmin=0, vmax=upper_ms, aspect=down_mm / across_mm, interpolation="nearest"
    )
    figure.colorbar(image, label="T2, ms", extend="max", shrink=0.8)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(16, steps=[1, 2, 5, 10], integer=True))
    axes.grid(color="gray", alpha=0.5, linewidth=0.5)
    axes.set(title=f"Slice {index + 1} of {len(maps.slices)}", xlabel="x", ylabel="y")
    axes.autoscale(False)
    rows, columns = (np.arange(-1, size + 1) for size in t2_ms.shape)
    for name, pixels in regions:
        axes.contour(columns, rows, np.pad(pixels, 1), [0.5], colors=_INK, linewidths=1.5)
        y, x = np.nonzero(pixels)
        label = axes.text(x.mean(), y.min() - 1, name, ha="center", va="bottom", parse_math=False)
        label.set(color="white", path_effects=[withStroke(linewidth=2.5, foreground="black")])
        label.set_in_layout(False)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a letter that the font lacks is drawn as a box
        figure.savefig(path, format="png", metadata={"Software": None})

"""Grids of maps for the documentation."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from gfmartini.arrays import Floats
from gfmartini.formats.preview import navia_table

_PANEL_INCHES = 1.55


class Row(NamedTuple):
    label: str
    images: Sequence[Floats]
    scale: str  # a key of `_SCALES`


_SCALES: Mapping[str, tuple[object, float, float]] = {
    "T2, ms": (ListedColormap(navia_table() / 255), 0, 200),
    "relative": ("gray", 0, 1.3),
    "error, %": ("RdBu_r", -30, 30),
}


def percent_error(t2_ms: Floats, true_ms: Floats) -> Floats:
    inside = true_ms > 0
    return np.where(inside, 100 * (t2_ms / np.where(inside, true_ms, 1) - 1), np.nan)


def save_grid(path: Path, titles: Sequence[str], rows: Sequence[Row]) -> None:
    size = (_PANEL_INCHES * len(titles) + 1.2, _PANEL_INCHES * len(rows) + 0.5)
    figure = Figure(size, dpi=100, layout="constrained")
    grid = figure.subplots(len(rows), len(titles), squeeze=False)
    for panels, row in zip(grid, rows, strict=True):
        colours, low, high = _SCALES[row.scale]
        for panel, image in zip(panels, row.images, strict=True):
            shown = panel.imshow(image, colours, vmin=low, vmax=high, interpolation="nearest")
            panel.set(xticks=[], yticks=[])
        panels[0].set_ylabel(row.label, fontsize=9)
        figure.colorbar(shown, ax=panels, label=row.scale, shrink=0.85, pad=0.01)
    for panel, title in zip(grid[0], titles, strict=True):
        panel.set_title(title, fontsize=9)
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, metadata={"Software": None})

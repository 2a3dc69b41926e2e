"""Reconstruct a simulated scan and compare it with its truth."""

from dataclasses import replace
from unittest.mock import patch

import numpy as np

from gfmartini import reconstruct
from gfmartini.simulation import simulate

MEDIUM = {"phantom": "circles", "acceleration": 4, "size": 64, "echoes": 16, "snr": 100}


def medium_simulation(**overrides):
    return simulate(**(MEDIUM | overrides))


def first_slice(simulation, b1_map=None, t1_map=None, **options):
    chosen = simulation.options.model_copy(update=options)
    return reconstruct(simulation.scan, chosen, b1_map=b1_map, t1_map=t1_map).slices[0]


def worst_bias(simulation, maps):
    """The largest relative error of a region's mean, over tissues with T2 up to 200 ms."""
    labels = simulation.labels[0]
    return max(
        abs(maps.t2_ms[labels == index].mean() / tissue.t2_ms - 1)
        for index, tissue in enumerate(simulation.tissues)
        if tissue.t2_ms <= 200 and (labels == index).any()
    )


def t2_of_lone_columns(simulation, **options):
    """The T2 map with the prior along each column, and none across."""
    with patch("gfmartini.recon.pixel_maps.couple_columns", lambda fits, *_: fits):
        return first_slice(simulation, **options).t2_ms


def steps_across_over_along(t2_ms, region):
    """Streaks: the median step between neighbours in `region`, across columns over along them."""
    inside = np.where(region, t2_ms, np.nan)
    along, across = (np.nanmedian(abs(np.diff(inside, axis=axis))) for axis in (0, 1))
    return across / along


def with_samples(simulation, change):
    """The same simulation, with `change(lines)` as the samples of every slice."""

    def load(index):
        lines = simulation.scan.load_slice(index)
        return replace(lines, samples=np.asarray(change(lines), np.complex64))

    return replace(simulation, scan=replace(simulation.scan, load_slice=load))

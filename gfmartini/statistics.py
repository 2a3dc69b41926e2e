"""T2 in the regions of a label image."""

from dataclasses import dataclass

import numpy as np

from gfmartini.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class RegionStatistics:
    """The T2 values are over the valid pixels, and NaN where there are too few."""

    pixels: int
    valid_pixels: int
    t2_mean_ms: float
    t2_median_ms: float
    t2_sd_ms: float  # the sample standard deviation between pixels


def region_statistics(t2_ms: Floats, valid: Bools, labels: Ints) -> dict[int, RegionStatistics]:
    """By label, in rising order. The arrays have one shape, and label 0 is no region."""
    inside = labels > 0
    order = np.argsort(labels[inside], kind="stable")
    numbers, starts = np.unique(labels[inside][order], return_index=True)
    values = np.where(valid, t2_ms, np.nan)[inside][order].astype(float)
    return dict(zip(numbers.tolist(), map(_of_region, np.split(values, starts[1:])), strict=False))


def pixel_statistics(t2_ms: Floats, valid: Bools) -> RegionStatistics:
    """Of one region, given as the values of its pixels."""
    return _of_region(np.where(valid, t2_ms, np.nan).astype(float))


def _of_region(t2_ms: Floats) -> RegionStatistics:
    valid = t2_ms[~np.isnan(t2_ms)]
    return RegionStatistics(
        pixels=len(t2_ms),
        valid_pixels=len(valid),
        t2_mean_ms=float(valid.mean()) if len(valid) else np.nan,
        t2_median_ms=float(np.median(valid)) if len(valid) else np.nan,
        t2_sd_ms=float(valid.std(ddof=1)) if len(valid) > 1 else np.nan,
    )

"""What the maps read in a region."""

import numpy as np

from api_schemas.regions import Region, RegionValues
from gfmartini.arrays import Floats
from gfmartini.maps import SliceMaps
from gfmartini.outlines import Outline
from gfmartini.scan import Grid


def outline_of(region: Region) -> Outline:
    return Outline(region.shape, region.points)


def measure(region: Region, maps: SliceMaps, grid: Grid) -> RegionValues:
    inside = outline_of(region).mask(grid.shape)
    valid = inside & maps.valid
    t2_ms, density = maps.t2_ms[valid], maps.spin_density[valid]
    return RegionValues(
        pixels=int(inside.sum()),
        valid_pixels=len(t2_ms),
        long_pixels=None if maps.long_t2 is None else int(maps.long_t2[inside].sum()),
        area_mm2=inside.sum() * grid.pixel_mm[0] * grid.pixel_mm[1],
        t2_mean_ms=_mean(t2_ms),
        t2_median_ms=float(np.median(t2_ms)) if len(t2_ms) else None,
        t2_sd_ms=_sd(t2_ms),
        spin_density_mean=_mean(density),
        spin_density_sd=_sd(density),
        deviation_mean_ms=_mean(maps.t2_sd_ms[valid]),
    )


def _mean(values: Floats) -> float | None:
    return float(values.mean(dtype=float)) if len(values) else None


def _sd(values: Floats) -> float | None:
    return float(values.astype(float).std(ddof=1)) if len(values) > 1 else None

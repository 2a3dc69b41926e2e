"""From solved columns to the maps of a slice."""

from collections.abc import Iterable

import numpy as np

from gfmartini.arrays import Floats
from gfmartini.maps import SliceMaps
from gfmartini.recon.problems import ColumnResult, SliceContext


def assemble(context: SliceContext, results: Iterable[ColumnResult]) -> SliceMaps:
    columns = sorted(results, key=lambda result: result.column)
    maps = np.zeros((4, *context.grid.shape), np.float32)
    for c in columns:
        maps[:, :, c.column] = c.t2_ms, c.spin_density, c.t2_sd_ms, c.determined
    t2_ms, spin_density, t2_sd_ms, determined = maps
    return SliceMaps(
        t2_ms=t2_ms,
        spin_density=spin_density,
        t2_sd_ms=t2_sd_ms,
        valid=determined > 0,
        synthetic=synthetic_images(t2_ms, spin_density, context.options.synthetic_te_ms),
        b1=context.estimated_b1,
        warnings=context.warnings,
    )


def synthetic_images(t2_ms: Floats, spin_density: Floats, te_ms: tuple[float, ...]) -> Floats:
    """[echo time, phase, read]: what a single spin echo with perfect pulses would show."""
    times = np.array(te_ms, np.float32)[:, None, None]
    return spin_density * np.exp(-times / np.where(t2_ms > 0, t2_ms, np.inf))

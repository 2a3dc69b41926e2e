"""From solved columns to the maps of a slice."""

from collections.abc import Iterable, Sequence

import numpy as np

from gfmartini.arrays import Bools, Floats
from gfmartini.maps import SliceMaps
from gfmartini.recon.problems import ColumnResult, SliceContext

_CLEAR_SIGNAL = 0.3  # spin density, in units of typical tissue
_SUSPICIOUS_OVER_NOISE = 1.3  # in energy
_SUSPICIOUS_OF_SIGNAL = 0.06  # in amplitude


def assemble(context: SliceContext, results: Iterable[ColumnResult]) -> SliceMaps:
    """The same maps in whichever order the columns come."""
    columns = sorted(results, key=lambda result: result.column)
    maps = np.zeros((4, *context.grid.shape), np.float32)
    for c in columns:
        maps[:, :, c.column] = c.t2_ms, c.spin_density, c.t2_sd_ms, c.determined * c.converged
    maps *= _without_specks(maps[1] > 0, maps[1] > _CLEAR_SIGNAL * context.data_scale)
    t2_ms, spin_density, t2_sd_ms, determined = maps
    return SliceMaps(
        t2_ms=t2_ms,
        spin_density=spin_density,
        t2_sd_ms=t2_sd_ms,
        valid=determined > 0,
        synthetic=synthetic_images(t2_ms, spin_density, context.options.synthetic_te_ms),
        b1=None if context.estimated_b1 is None else context.estimated_b1 * (t2_ms > 0),
        warnings=(*context.warnings, *_fit_warnings(columns), *_map_warnings(t2_ms, determined)),
        corrections=context.corrections,
    )


def synthetic_images(t2_ms: Floats, spin_density: Floats, te_ms: tuple[float, ...]) -> Floats:
    """[echo time, phase, read]: what a single spin echo with perfect pulses would show."""
    times = np.array(te_ms, np.float32)[:, None, None]
    return spin_density * np.exp(-times / np.where(t2_ms > 0, t2_ms, np.inf))


def _without_specks(signal: Bools, clear: Bools) -> Bools:
    """Faint signal counts only in patches of 2 x 2 pixels; ringing and noise are thinner."""
    patches = np.pad(signal[:-1, :-1] & signal[:-1, 1:] & signal[1:, :-1] & signal[1:, 1:], 1)
    return clear | patches[:-1, :-1] | patches[:-1, 1:] | patches[1:, :-1] | patches[1:, 1:]


def _fit_warnings(columns: Sequence[ColumnResult]) -> list[str]:
    misfit, noise = sum(c.misfit for c in columns), sum(c.noise for c in columns)
    energy, warnings = sum(c.energy for c in columns), []
    if (
        misfit > _SUSPICIOUS_OVER_NOISE * noise
        and misfit - noise > _SUSPICIOUS_OF_SIGNAL**2 * energy
    ):
        warnings.append(
            "The residual is far above the noise: the maps do not explain the data and may be "
            "wrong. Look for motion, wrong pulses, or wrong echo times or order."
        )
    if sum(not c.converged for c in columns) > 0.02 * len(columns):
        warnings.append("The solver did not converge in some columns, which are marked invalid.")
    return warnings


def _map_warnings(t2_ms: Floats, determined: Floats) -> list[str]:
    if not t2_ms.any():
        return ["There is no signal above the noise, so the maps are empty."]
    if determined.sum() < 0.5 * np.count_nonzero(t2_ms):
        return [
            "The data do not determine T2 in most pixels: it is too long or too short for the "
            "echo train, or the signal is too weak. See the validity map."
        ]
    return []

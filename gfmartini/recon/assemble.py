"""From solved columns to the maps of a slice."""

from collections.abc import Iterable

import numpy as np

from gfmartini.arrays import Floats
from gfmartini.maps import SliceMaps
from gfmartini.problems import ColumnResult, SliceContext
from gfmartini.recon.echo_estimates import with_echo_data
from gfmartini.recon.pixel_maps import pixel_maps

# Pairs of the residual's energy over that of the noise, and the excess as a share of the signal's
# amplitude. The noise is known to some 10%, so it takes a larger excess in a noisy scan.
_SUSPICIOUS_RESIDUALS = ((1.3, 0.06), (1.15, 0.09))
_FEWEST_IN_STREAK = 8  # pixels


def assemble(context: SliceContext, results: Iterable[ColumnResult]) -> SliceMaps:
    """The same maps in whichever order the columns come."""
    columns = sorted(results, key=lambda result: result.column)
    t2_ms, spin_density, t2_sd_ms, determined = pixel_maps(context, columns)
    found = SliceMaps(
        t2_ms=t2_ms,
        spin_density=spin_density,
        t2_sd_ms=t2_sd_ms,
        valid=determined > 0,
        synthetic=synthetic_images(t2_ms, spin_density, context.options.synthetic_te_ms),
        b1=None if context.estimated_b1 is None else context.estimated_b1 * (t2_ms > 0),
        warnings=(*context.warnings, *_fit_warnings(columns), *_map_warnings(t2_ms, determined)),
        corrections=context.corrections,
    )
    return with_echo_data(found, context, columns)


def synthetic_images(t2_ms: Floats, spin_density: Floats, te_ms: tuple[float, ...]) -> Floats:
    """[echo time, phase, read]: what a single spin echo with perfect pulses would show."""
    times = np.array(te_ms, np.float32)[:, None, None]
    return spin_density * np.exp(-times / np.where(t2_ms > 0, t2_ms, np.inf))


def _fit_warnings(columns: list[ColumnResult]) -> list[str]:
    misfit, noise = sum(c.misfit for c in columns), sum(c.noise for c in columns)
    energy, warnings = sum(c.energy for c in columns), []
    limits = _SUSPICIOUS_RESIDUALS
    if any(misfit > over * noise and misfit - noise > share**2 * energy for over, share in limits):
        warnings.append(
            "The residual is far above the noise: the maps do not explain the data and may be "
            "wrong. Look for motion, wrong pulses, or wrong echo times or order."
        )
    failed = (c for c in columns if not c.converged)
    if count := sum(np.count_nonzero(c.t2_ms) >= _FEWEST_IN_STREAK for c in failed):
        warnings.append(
            f"The solver failed in {count} column(s) through tissue, which are marked invalid."
        )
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

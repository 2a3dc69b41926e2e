"""What the corrections found, in the units that users are told."""

import numpy as np

from gfmartini.arrays import Complexes, Floats
from gfmartini.corrections.line_errors import LineErrors
from gfmartini.scan import Grid

UNMENDED_MOTION = (
    "Some shots disagree with the rest in a way that no in-plane shift explains, as after a "
    "rotation or through-plane motion. T2 may be wrong, above all near edges. Repeat the scan if "
    "you can."
)
UNKNOWN_PHASE = (
    "The sampling pattern measures the lines near the centre of k-space at too few echoes to find "
    "the image's phase, so T2 may be wrong. Use the block pattern, or less acceleration."
)


def line_errors(errors: LineErrors, grid: Grid) -> dict[str, tuple[float, ...]]:
    """Fields of `SliceCorrections`."""
    found: dict[str, Floats] = {}
    if errors.echo_phase.any() or errors.echo_slope.any():
        samples = errors.echo_slope / (2 * np.pi) * grid.encoded[1] / grid.shape[1]
        found |= {"echo_phase_deg": _degrees(errors.echo_phase), "echo_shift_samples": samples}
    if errors.shot_phase.any():
        found["shot_phase_deg"] = _degrees(errors.shot_phase)
    if errors.phase_shift.any() or errors.read_shift.any():
        found["shot_phase_shift_mm"] = errors.phase_shift * grid.pixel_mm[0]
        found["shot_read_shift_mm"] = errors.read_shift * grid.pixel_mm[1]
    return {name: tuple((values.round(3) + 0.0).tolist()) for name, values in found.items()}


def coil_change(before: Complexes, after: Complexes, images: Floats) -> float:
    """In percent: the root mean square, weighted by the signal of `images` [echo, y, x]."""
    weights = (images.astype(float) ** 2).sum(axis=0) + 1e-30
    squares = (np.abs(after - before) ** 2).sum(axis=0)
    return round(100 * float(np.sqrt(np.average(squares, weights=weights))), 2)


def _degrees(radians: Floats) -> Floats:
    return np.asarray(np.degrees(np.angle(np.exp(1j * radians))))

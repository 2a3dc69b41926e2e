"""Which line each shot measures at each echo, and the order of the slices."""

import numpy as np

from api_schemas.sequence import SequenceSettings
from gfmartini.arrays import Floats, Ints
from gfmartini.simulation.patterns import sampling_pattern


def shot_rows(settings: SequenceSettings) -> Ints:
    """[shot, echo]: the row of k-space, whose centre is row `rows // 2`."""
    sampled = sampling_pattern(
        settings.pattern, settings.rows, settings.echoes, settings.acceleration
    )
    rows, centre = np.array([np.flatnonzero(rows) for rows in sampled]).T, settings.rows // 2
    if settings.centre_shot and not sampled[:, centre].all():
        return np.vstack([rows, np.full(settings.echoes, centre)])
    return rows


def slice_positions_m(settings: SequenceSettings) -> Floats:
    pitch_m = 1e-3 * (settings.thickness_mm + settings.slice_gap_mm)
    return pitch_m * (np.arange(settings.slices) - (settings.slices - 1) / 2)


def slice_order(slices: int) -> list[int]:
    """Every other slice, then the rest: neighbours are about half a TR apart, across TRs too."""
    return [*range(1, slices, 2), *range(0, slices, 2)]

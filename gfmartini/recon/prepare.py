"""The first stage of a slice: its corrections, and then its self-calibration."""

from gfmartini.corrections.mending import mend
from gfmartini.corrections.self_calibration import self_calibrate
from gfmartini.problems import PreparedSlice, SliceInput


def prepare(given: SliceInput) -> PreparedSlice:
    """Correct the lines, estimate noise, coils and the object's extent, and split the slice."""
    return self_calibrate(mend(given))

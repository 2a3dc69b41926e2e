"""One pass over all samples: are they finite, and where in k-space is their energy?"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gfmartini.arrays import Bools, Floats, Ints, sample_power
from gfmartini.errors import InputError
from gfmartini.formats.limits import MAX_READ_SAMPLES
from gfmartini.formats.raw.records import Flag, Records, flagged, read_blocks


@dataclass(frozen=True)
class Energy:
    by_step: Floats  # [kspace_encode_step_1], of the strongest line; NaN where there is none
    by_sample: Floats  # [forward or reversed, MAX_READ_SAMPLES + samples from the stated centre]
    has_signal: Bools  # [line], false where every sample is zero


def sample_span(lines: Records) -> tuple[Ints, Ints]:
    """Start and stop of each line's kept samples, once mirrored, counted from its centre."""
    start = lines["discard_pre"].astype(np.int64)
    stop = lines["number_of_samples"].astype(np.int64) - lines["discard_post"]
    centre = lines["center_sample"].astype(np.int64)
    centre = np.where((centre > start) & (centre < stop), centre, (start + stop) // 2)
    reverse = flagged(lines, Flag.REVERSE)
    first = np.where(reverse, centre + 1 - stop, start - centre)
    return first, first + stop - start


def measure_energy(path: Path, lines: Records) -> Energy:
    steps, (start, stop) = lines["kspace_encode_step_1"], sample_span(lines)
    reverse = flagged(lines, Flag.REVERSE).astype(int)
    by_step = np.full(int(steps.max()) + 1, np.nan)
    by_sample = np.zeros((2, 2 * MAX_READ_SAMPLES + 1))
    has_signal = np.zeros(len(lines), bool)
    for chosen, block in read_blocks(path, lines):
        power = sample_power(block)
        if not np.isfinite(power).all():
            raise InputError(
                "Some samples are not finite (NaN or infinity). Convert the scan again."
            )
        by_line = power.sum(axis=1)
        has_signal[chosen] = by_line > 0
        np.fmax.at(by_step, steps[chosen], np.where(by_line > 0, by_line, np.nan))
        head = chosen[0]
        span = slice(MAX_READ_SAMPLES + start[head], MAX_READ_SAMPLES + stop[head])
        by_sample[reverse[head], span] += power.sum(axis=0)
    if not by_sample.any():
        raise InputError("Every sample of the scan is zero. Convert the scan again.")
    return Energy(by_step, by_sample, has_signal)

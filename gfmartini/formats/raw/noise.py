"""The coils' noise covariance, from the noise scan."""

from pathlib import Path

import numpy as np

from gfmartini.arrays import Complexes
from gfmartini.formats.raw.header import Header
from gfmartini.formats.raw.records import Flag, Records, flagged, read_blocks

UNUSED_NOISE = "The noise scan is too short, empty or of other coils, and was not used."
_MOST_LINES = 256
_FEWEST_SAMPLES_PER_COIL = 8


def noise_covariance(
    path: Path, records: Records, line: np.void, header: Header, warnings: list[str]
) -> Complexes | None:
    """[coil, coil], scaled to the dwell time of the image line `line`; None without noise."""
    noise = records[np.flatnonzero(flagged(records, Flag.NOISE))]
    if not len(noise):
        return None
    coils = int(line["active_channels"])
    discarded = noise["discard_pre"].astype(int) + noise["discard_post"]
    usable = (noise["active_channels"] == coils) & (noise["number_of_samples"] > discarded)
    noise = noise[usable][:_MOST_LINES]
    total, count = np.zeros((coils, coils), complex), 0
    with np.errstate(all="ignore"):
        for chosen, block in read_blocks(path, noise) if len(noise) else ():
            scale = _variance_ratio(noise[chosen], line, header) ** 0.5
            samples = (block * scale[:, None, None]).transpose(1, 0, 2).reshape(coils, -1)
            total, count = total + samples @ samples.conj().T, count + samples.shape[1]
    if count < _FEWEST_SAMPLES_PER_COIL * coils or not (total.any() and np.isfinite(total).all()):
        warnings.append(UNUSED_NOISE)
        return None
    return np.asarray(total / count)


def _variance_ratio(noise: Records, line: np.void, header: Header) -> np.ndarray:
    """Image over noise-scan variance, for each noise line; 1 where a dwell time is unknown."""
    bandwidth = header.positive("acquisitionSystemInformation/relativeReceiverNoiseBandwidth")
    ratio = noise["sample_time_us"].astype(float) / float(line["sample_time_us"])
    return np.where(np.isfinite(ratio) & (ratio > 0), ratio / (bandwidth or 1), 1)

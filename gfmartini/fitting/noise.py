"""The noise of magnitude images, which never decay to zero but to a floor."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from gfmartini.arrays import Bools, Floats

_ONE_COIL_FLOOR = np.sqrt(np.pi / 2)  # in standard deviations
_HIGHEST_FLOOR = 20.0  # above that of 128 coils
_NEIGHBOURHOOD = 5


@dataclass(frozen=True)
class MagnitudeNoise:
    """A non-central chi distribution, described without the number of coils, which images lack."""

    sd: float  # of a bright pixel
    floor: float  # the mean magnitude without signal
    floor_is_measured: bool = True

    def variance(self, signal: Floats) -> Floats:
        return self.sd**2 * (1 - self._darkness(signal) / 2)

    def mean(self, signal: Floats) -> tuple[Floats, Floats]:
        """The expected magnitude, to 0.02 SD, and its derivative by the signal."""
        darkness = self._darkness(signal)
        mean = np.sqrt(signal**2 + self.floor**2 - self.sd**2 / 2 * (1 - darkness))
        return mean, signal / mean * (1 - (self.sd * darkness / self.floor) ** 2 / 2)

    def _darkness(self, signal: Floats) -> Floats:
        return self.floor**2 / (signal**2 + self.floor**2)


def tissue_level(images: Floats) -> float:
    """The typical brightness of the object in the first echoes of [echo, phase, read]."""
    early = images[:2].mean(axis=0, dtype=float)
    return float(np.median(early[early >= np.percentile(early, 99.5) / 2])) or float(
        early.max() or 1
    )


def estimate_noise(images: Floats, clipped: Bools | None = None) -> MagnitudeNoise:
    """From [echo, phase, read], scaled so that tissue is near one. Uses no model of the decay."""
    bright = images[:2].mean(axis=0) > 0.7
    trains = images[:, bright].astype(float)
    spread = max(
        _spread(trains if clipped is None else _unclipped(trains, clipped[:, bright])), 1e-5
    )
    floor = _floor(images)
    if floor is None or floor > min(_HIGHEST_FLOOR * spread, 0.6):
        return MagnitudeNoise(spread, _ONE_COIL_FLOOR * spread, floor_is_measured=False)
    # Echoes that have sunk into the floor vary only half as much as bright ones.
    darkness = np.median(np.minimum(floor / (trains.mean(axis=1) + 1e-9), 1) ** 2)
    sd = spread / float(np.sqrt(1 - darkness / 2))
    return MagnitudeNoise(sd, max(floor, _ONE_COIL_FLOOR * sd))


def _unclipped(trains: Floats, clipped: Bools) -> Floats:
    """A clipped value has no noise. Leaves out the pixels that have one, or else the echoes."""
    pixels, echoes = ~clipped.any(axis=0), ~clipped.any(axis=1)
    if pixels.sum() >= 8 * len(trains):
        return trains[:, pixels]
    return trains[echoes] if echoes.sum() >= 4 else trains


def _spread(trains: Floats) -> float:
    """Decays fill only the first few principal components of [echo, pixel]; noise fills all."""
    if trains.shape[1] < 2 * len(trains):
        return 0.0
    variances = np.linalg.eigvalsh(trains @ trains.T / trains.shape[1])
    return float(np.sqrt(max(variances[(len(variances) - 2) // 2], 0)))


def _floor(images: Floats) -> float | None:
    """The level of the darkest part of the late echoes, unless that part is still decaying."""
    late = images[len(images) // 2 :]
    dark = _darkest(late.mean(axis=0), blank=images.max(axis=0) == 0)
    if not dark.any():
        return None
    earlier, later = (float(half[:, dark].mean()) for half in np.array_split(late, 2))
    return later if earlier <= 1.1 * later else None


def _darkest(image: Floats, blank: Bools) -> Bools:
    """Scanners blank the background, which then says nothing about the noise."""
    usable: Bools = ~ndimage.maximum_filter(blank, _NEIGHBOURHOOD)
    if not usable.any():
        return usable
    # Judging each pixel by its neighbours alone avoids picking those with lucky noise.
    ring = np.ones((_NEIGHBOURHOOD, _NEIGHBOURHOOD))
    ring[_NEIGHBOURHOOD // 2, _NEIGHBOURHOOD // 2] = 0
    around = ndimage.correlate(image, ring)
    return np.asarray(usable & (around <= 1.1 * np.percentile(around[usable], 2)))

"""Where the object is, and how bright, from its blurred real image."""

import numpy as np

from gfmartini.arrays import Bools, Floats

_MARGIN_PIXELS = 3
_NEIGHBOURHOOD = 1 / 16  # of the field of view
_DIMMEST = 0.02  # of the typical brightness


def typical_brightness(image: Floats) -> float:
    """The mean weighted by the signal itself, which air does not lower."""
    return float((image**2).sum() / max(np.abs(image).sum(), 1e-30)) or 1.0


def local_brightness(image: Floats, noise_sd: float) -> Floats:
    """The same mean over each pixel's neighbourhood, for an image of typical brightness one."""
    down, across = (_gaussian_blur(size) for size in image.shape)
    squares, signal = (down @ values @ across for values in (image**2, np.abs(image)))
    return np.asarray(np.maximum(squares / np.maximum(signal, 1e-20), max(_DIMMEST, 4 * noise_sd)))


def _gaussian_blur(size: int) -> Floats:
    places = np.arange(size, dtype=np.float32) / np.float32(_NEIGHBOURHOOD * size)
    return np.asarray(np.exp(-np.minimum((places[:, None] - places) ** 2 / 2, 20)))


def above(image: Floats, threshold: Floats) -> Bools:
    """Where the mean of 3 x 3 pixels exceeds the threshold."""
    wide = np.pad(image, 1, mode="edge")
    wide = wide[:-2] + wide[1:-1] + wide[2:]
    return np.asarray(wide[:, :-2] + wide[:, 1:-1] + wide[:, 2:] > 9 * threshold)


def runs_of(signal: Bools) -> dict[int, slice]:
    """By column, the rows from its first signal to its last, with a margin for ringing."""
    first, after_last = signal.argmax(axis=0), len(signal) - signal[::-1].argmax(axis=0)
    starts = np.maximum(first - _MARGIN_PIXELS, 0).tolist()
    stops = np.minimum(after_last + _MARGIN_PIXELS, len(signal)).tolist()
    return {x: slice(starts[x], stops[x]) for x in np.flatnonzero(signal.any(axis=0)).tolist()}

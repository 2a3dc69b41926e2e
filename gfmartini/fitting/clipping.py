"""Values that were cut off at the top of their range, in images that do not state that range."""

import numpy as np

from gfmartini.arrays import Bools, Floats

_CEILINGS = (4095, 32767, 65535)  # of 12 and 16 bits
_FEWEST = 5  # pixels with one value, which the top of a noisy image does not have by chance
_NEIGHBOURS, _NEAR = 8, 0.9


def on_plateau(images: Floats) -> Bools:
    """For [echo, phase, read]. Each echo may have been scaled on its own after it was clipped."""
    tops = images.max(axis=(1, 2))
    is_cut = np.array([_piles_up(image) for image in images])
    highest = tops == tops.max()
    is_saturated = _repeats_its_top(images) or _is_flat_at_top(images, int(tops.argmax()))
    if tops.max() in _CEILINGS or is_cut[highest].any() or is_saturated:
        is_cut |= highest
    return np.asarray((images == tops[:, None, None]) & (is_cut & (tops > 0))[:, None, None])


def _repeats_its_top(images: Floats) -> bool:
    """A decay does not return to its highest value, but saturation stays there."""
    echoes_at_top = (images == images.max()).sum(axis=0)
    return bool((echoes_at_top > 1).sum() >= _FEWEST and echoes_at_top.min() < len(images))


def _is_flat_at_top(images: Floats, echo: int) -> bool:
    """Many pixels share the highest value in this echo, though they differ in the others."""
    at_top = images[echo] == images[echo].max()
    if (count := int(at_top.sum())) < 2 * _FEWEST:
        return False
    below = images[echo][~at_top]
    if np.count_nonzero(below == below.max(initial=0)) > count / 3 and below.max() > 0:
        return False
    commonest = (np.unique(values, return_counts=True)[1].max() for values in images[:, at_top])
    return bool(min(commonest) < count / 2)


def _piles_up(image: Floats) -> bool:
    """Values thin out towards the top of an image. Noise-free ones have none just below it."""
    if np.count_nonzero(image == image.max()) < _FEWEST:
        return False
    _, counts = np.unique(image[image > _NEAR * image.max()], return_counts=True)
    below = counts[-1 - _NEIGHBOURS : -1]
    return bool(len(below) == _NEIGHBOURS and counts[-1] >= _FEWEST * below.max())

"""Tissue whose phase differs from its surround, as fat does when the echo is off its centre.

The unknowns are real, so the coil maps must carry that phase, which their splines cannot follow.
"""

import numpy as np
from scipy import ndimage

from gfmartini.arrays import Bools, Complexes, Floats
from gfmartini.corrections.line_errors import turns
from gfmartini.recon.coils import fine_sensitivities
from gfmartini.recon.composite import Composite
from gfmartini.recon.extent import local_brightness, typical_brightness

# Of the local brightness. The ghosts of motion stay below this, and so still raise the alarm.
_LEAST_QUADRATURE = 0.15
_FAINTEST = 0.06
_RINGING = 0.3


def with_tissue_phase(images: Composite, coils: Complexes) -> tuple[Complexes, Bools]:
    """Coil maps [coil, y, x] that follow such tissue, and the pixels in which they do."""
    image = _combined(images, coils)
    level = typical_brightness(np.abs(image))
    brightness = level * local_brightness(np.abs(image) / level, images.early_noise_sd / level)
    least = np.maximum(_LEAST_QUADRATURE * brightness, 5 * images.early_noise_sd)
    apart = (np.abs(image.imag) > least) | (image.real < -2 * least)
    apart = ndimage.binary_dilation(apart, iterations=3)
    if not apart.any():
        return coils, apart
    phase = apart * _phase(image, brightness, images.early_noise_sd)
    coils = fine_sensitivities(images.late * turns(-phase), coils)
    phase = apart * _phase(_combined(images, coils), brightness, images.early_noise_sd)
    return coils * turns(phase), np.abs(phase) > 0.1


def _combined(images: Composite, coils: Complexes) -> Complexes:
    return np.asarray((coils.conj() * (images.early + images.late)).sum(axis=0) / 2)


def _phase(image: Complexes, brightness: Floats, noise_sd: float) -> Floats:
    """Zero in faint pixels, where following the noise would turn it into signal."""
    magnitude = np.abs(image)
    weight = np.clip(magnitude / np.maximum(_FAINTEST * brightness, 3 * noise_sd) - 1, 0, 1)
    rings = (image.real < 0) & (magnitude < _RINGING * brightness)
    return np.asarray(weight * np.angle(np.where(rings, -image, image)))

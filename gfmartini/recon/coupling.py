"""The prior across columns.

Each column is solved alone, so its noise differs from that of its neighbours and shows as a streak.
Here every row is smoothed by weighted least squares. A pixel is held to its own column's value by
the inverse of that value's variance, and to its neighbour by the inverse of the squared step that
the tissue is expected to make there. That step is large at borders and in texture.

The constants were chosen together on simulated heads, faint lesions, textures of 3 to 15% and the
measured kidneys, so that no lesion loses 2 ms and no texture's error rises.
"""

import numpy as np
from scipy.linalg.lapack import dpttrf, dpttrs
from scipy.ndimage import minimum_filter, uniform_filter

from gfmartini.arrays import Bools, Floats
from gfmartini.problems import PixelFits

_ALONG, _ACROSS = 0, 1
_BORDER = 0.2  # a step over two pixels, in theta or relative amplitude, that is no longer texture
_WINDOW = 9  # pixels, over which texture is judged
# Texture begins where squared steps exceed these multiples of those that noise gives.
_NOISE_IN_DATA, _NOISE_IN_COLUMNS = 0.85, 1.3
_MOST_RESTORED = 0.45  # of what the prior along the column took; more would bring back ringing
_LEAST_STEP = 0.07  # in deviations of the noise: smoothing reaches about 10 pixels at most
_BY_AMPLITUDE, _BY_THETA, _BY_STEP_ALONG = 0.8, 0.2, 0.55
_ROUNDS = 2
_AMPLITUDE_PRECISION = 4  # the data fix ln amplitude about twice as well as theta


def couple_columns(fits: PixelFits, usable: Bools, strength: float) -> PixelFits:
    """New amplitudes, thetas and spreads for the `usable` pixels of a slice, [y, x]."""
    flat = _away_from_borders(fits, usable)
    theta, spread = _with_texture_restored(fits, flat)
    variance = spread * fits.error_variance
    linked = strength * (usable[:, 1:] & usable[:, :-1])
    expected, smooth = _expected_steps(fits, flat, variance, linked > 0), theta
    for _ in range(_ROUNDS):
        steps = _without_ringing(np.diff(smooth) * (linked > 0))
        rows = _Rows(1 / variance, linked / (expected + _BY_THETA * steps**2))
        smooth = rows.smoothed(theta)
    amplitude = _Rows(_AMPLITUDE_PRECISION / variance, rows.links).smoothed(fits.amplitude)
    return fits._replace(
        amplitude=np.where(usable, amplitude, fits.amplitude),
        theta=np.where(usable, smooth, fits.theta),
        spread=np.where(usable, rows.variances() / fits.error_variance, fits.spread),
    )


def _away_from_borders(fits: PixelFits, usable: Bools) -> Floats:
    """Weights from 0 to 1, for the pixels that say how much texture the tissue has."""
    variance, worst = fits.spread * fits.error_variance, np.zeros_like(fits.theta)
    for axis in (_ALONG, _ACROSS):
        (a, b), (s, t) = _either_side(fits.amplitude, axis), _either_side(fits.theta, axis)
        steps = (s - t) ** 2 + (2 * (a - b) / (a + b + 1e-9)) ** 2
        worst = np.maximum(worst, steps / (_BORDER**2 + 4 * sum(_either_side(variance, axis))))
    return np.asarray(minimum_filter(usable / (1 + worst**2), 3))


def _with_texture_restored(fits: PixelFits, flat: Floats) -> tuple[Floats, Floats]:
    """Theta and its spread. The prior along a column flattens texture; the data still hold it.

    Texture must show in both directions, since a border rings in one.
    """
    alone, variance = fits.theta + fits.data_step, fits.data_variance * fits.error_variance
    roughness = np.minimum(*(_roughness(alone, variance, flat, a) for a in (_ALONG, _ACROSS)))
    share = _MOST_RESTORED * (1 - _NOISE_IN_DATA / np.maximum(roughness, _NOISE_IN_DATA))
    sd = (1 - share) * np.sqrt(fits.spread) + share * np.sqrt(fits.data_variance)
    return fits.theta + share * fits.data_step, sd**2


def _expected_steps(fits: PixelFits, flat: Floats, variance: Floats, linked: Bools) -> Floats:
    """[y, x - 1]: the squared step of theta to the next column, from all but that step itself."""
    roughness = _roughness(fits.theta, fits.spread * fits.error_variance, flat, _ACROSS)
    noise, amplitude = _pair_sums(variance), fits.amplitude
    texture = _pair_sums(np.maximum(roughness - _NOISE_IN_COLUMNS, 0) * variance)
    of_amplitude = _without_ringing(
        2 * np.diff(amplitude) * linked / (_pair_sums(amplitude) + 1e-9)
    )
    # A small lesion shows as steps along its columns, which a streak lacks.
    along = np.subtract(*_either_side(fits.theta, _ALONG)) ** 2
    along = np.maximum(along[:, 1:], along[:, :-1])
    borders = _BY_AMPLITUDE * of_amplitude**2 + _BY_STEP_ALONG * along**2 / (along + noise)
    return np.asarray(_LEAST_STEP**2 * noise + texture + borders)


def _roughness(values: Floats, variance: Floats, flat: Floats, axis: int) -> Floats:
    """The local mean of squared steps, over what noise gives. Two pixels apart, ringing cancels."""
    ratios = np.subtract(*_either_side(values, axis)) ** 2 / sum(_either_side(variance, axis))
    total, weight = uniform_filter([flat * np.minimum(ratios, 30), flat], (1, _WINDOW, _WINDOW))
    return np.asarray(total / (weight + 1e-3))


def _without_ringing(steps: Floats) -> Floats:
    """Ringing alternates from column to column, so a blend with the steps beside it weakens it."""
    return np.asarray(0.72 * steps + 0.14 * sum(_either_side(steps, _ACROSS)))


def _either_side(values: Floats, axis: int) -> tuple[Floats, Floats]:
    return np.roll(values, 1, axis), np.roll(values, -1, axis)


def _pair_sums(values: Floats) -> Floats:
    return np.asarray(values[:, 1:] + values[:, :-1])


class _Rows:
    """The least-squares problems of all rows, as one tridiagonal system."""

    def __init__(self, weights: Floats, links: Floats) -> None:
        self.weights, self.links = weights.astype(float), links
        beside = np.zeros_like(self.weights)
        beside[:, :-1] = -links
        self._beside = beside.ravel()[:-1]
        self._diagonal = (self.weights - beside - np.roll(beside, 1)).ravel()

    def smoothed(self, values: Floats) -> Floats:
        pivots, multipliers, _ = dpttrf(self._diagonal, self._beside)
        solved, _ = dpttrs(pivots, multipliers, (self.weights * values).ravel())
        return np.asarray(solved.reshape(values.shape), np.float32)

    def variances(self) -> Floats:
        """Of the smoothed values: the diagonal of A^-1 W A^-1, which is how A^-1 falls with W."""
        step = 1e-3
        more = self._diagonal + step * self.weights.ravel()
        fall = self._inverse_diagonal(self._diagonal) - self._inverse_diagonal(more)
        return np.asarray(fall.reshape(self.weights.shape) / step, np.float32)

    def _inverse_diagonal(self, diagonal: Floats) -> Floats:
        forwards = dpttrf(diagonal, self._beside)[0]
        backwards = dpttrf(diagonal[::-1], self._beside[::-1])[0][::-1]
        return np.asarray(1 / (forwards + backwards - diagonal))

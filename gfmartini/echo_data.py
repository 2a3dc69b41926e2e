"""What the data say of each echo of each pixel, and the maps that judge a fit by it."""

from dataclasses import dataclass

import numpy as np

from gfmartini.arrays import Bools, Floats, Ints

_PEAK = 1024  # of the stored values, which leaves float16 its precision down to 1e-7 of that
_LARGEST_RESIDUAL_PERCENT = 100
_LEAST_NOISE = 0.01  # of tissue: ringing and ghosts, which show no decay worth the name


@dataclass(frozen=True)
class EchoData:
    """The pixels are those with signal, in the order of `signal_pixels`."""

    values: Floats  # [echo, pixel], float16, in steps of `unit`; NaN where an image is clipped
    unit: float  # in the units of the raw data
    times_ms: Floats  # [echo]
    coverage: Floats  # [echo], the share of the rows of k-space that were measured
    has_centre: Bools  # [echo], whether the centre was among them
    fitted: Bools  # [echo], whether the fit used it
    b1: Floats  # [pixel], or one value for all
    t1_ms: Floats  # likewise
    noise_sd: float = 0.0  # of magnitude images, in the units of the raw data
    noise_floor: float = 0.0  # likewise; k-space data have none


def signal_pixels(t2_ms: Floats) -> tuple[Ints, Ints]:
    """Their rows and columns, column by column, as the solver gives them."""
    columns, rows = np.nonzero(t2_ms.T > 0)
    return rows, columns


def compact(values: Floats, unit: float) -> tuple[Floats, float]:
    """As float16, with the unit that goes with it."""
    peak = max(float(values.max(initial=0)), -float(values.min(initial=0))) or 1.0
    return (values * np.float32(_PEAK / peak)).astype(np.float16), unit * peak / _PEAK


def one_if_uniform(values: Floats) -> Floats:
    return values[:1].copy() if (values == values[:1]).all() else values


def residual_percent(gaps: Floats, trains: Floats) -> Floats:
    """[pixel]: the length of `gaps` [echo, pixel] as a share of that of `trains`."""
    unexplained, signal = (np.einsum("ep,ep->p", each, each) for each in (gaps, trains))
    percent = 100 * np.sqrt(unexplained / np.maximum(signal, 1e-20))
    return np.asarray(np.minimum(percent, _LARGEST_RESIDUAL_PERCENT))


def outlasts_train(t2_ms: Floats, train_ms: float, trains: Floats, noise_sd: float) -> Bools:
    """[pixel]: whether T2 is longer than the train by two standard deviations of its rate.

    `trains` [echo, pixel] are near one in tissue, and `noise_sd` is that of their mean. The slope
    of a nearly flat train is known to the root of 12 times that, over its length.
    """
    level = np.maximum(trains.mean(axis=0), 1e-9)
    rate_sd = np.sqrt(12) * max(noise_sd, _LEAST_NOISE) / level
    return np.asarray(train_ms / t2_ms + 2 * rate_sd < 1)

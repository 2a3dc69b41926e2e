"""The signal model, for callers of the library."""

from collections.abc import Mapping
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from api_schemas.pulses import Pulses
from gfmartini.arrays import Floats
from gfmartini.errors import InputError
from gfmartini.formats.given_arrays import number_within, numeric_array
from gfmartini.formats.limits import MAX_ECHOES
from gfmartini.formats.options_file import as_options
from gfmartini.physics.echo_table import EchoModel


def echo_train(
    t2_ms: ArrayLike,
    *,
    echo_spacing_ms: float,
    echoes: int,
    pulses: Pulses | Mapping[str, object] | None = None,
    b1: ArrayLike = 1.0,
    t1_ms: ArrayLike = 1000.0,
) -> Floats:
    """Echo amplitudes at unit spin density, as [..., echo].

    `t2_ms`, `b1` (a fraction of nominal) and `t1_ms` broadcast against each other. Each distinct
    B1 costs a simulation of the pulses, so round a B1 map first.
    """
    if not (isinstance(echoes, Integral) and 1 <= echoes <= MAX_ECHOES):
        raise InputError(f"echoes must be a whole number from 1 to {MAX_ECHOES}.")
    spacing_ms = number_within(echo_spacing_ms, "echo_spacing_ms", 0.1, 1000)
    model = EchoModel(as_options({"pulses": pulses}).pulses or Pulses(), spacing_ms, int(echoes))
    t2, scale, t1 = _broadcast(t2_ms, b1, t1_ms)
    pairs, pair_of = np.unique([scale.ravel(), t1.ravel()], axis=1, return_inverse=True)
    trains = np.empty((t2.size, model.echoes))
    for index, (one_b1, one_t1_ms) in enumerate(pairs.T.tolist()):
        chosen = pair_of.ravel() == index
        distinct, place = np.unique(t2.ravel()[chosen], return_inverse=True)
        trains[chosen] = model.trains(distinct, one_b1, one_t1_ms)[0][place]
    return trains.reshape(*t2.shape, model.echoes)


def _broadcast(t2_ms: ArrayLike, b1: ArrayLike, t1_ms: ArrayLike) -> tuple[Floats, ...]:
    arrays = (
        _positive(t2_ms, "t2_ms", 1e12),
        _positive(b1, "b1", 3),
        _positive(t1_ms, "t1_ms", 1e12),
    )
    try:
        return tuple(np.broadcast_arrays(*arrays))
    except ValueError:
        shapes = ", ".join(str(array.shape) for array in arrays)
        raise InputError(f"t2_ms, b1 and t1_ms must broadcast, but have shapes {shapes}.") from None


def _positive(given: ArrayLike, name: str, most: float) -> Floats:
    """Infinity, as in a T1 that is to play no part, counts as a very long time."""
    array = numeric_array(given, name, "a number or an array of numbers")
    values = np.minimum(array.real.astype(float), 1e12)
    if array.dtype.kind in "bc" or not ((values > 0) & (values <= most)).all():
        raise InputError(
            f"{name} must be real and above 0" + f", up to {most:g}" * (most < 1e12) + "."
        )
    return np.asarray(values)

"""What T2 a model reads from echo trains that it does not quite describe."""

from functools import lru_cache

import numpy as np

from gfmartini.arrays import Floats
from gfmartini.physics.echo_table import EchoModel, TableSpan, curves, trains_at

_STEPS = 6


def apparent(
    model: EchoModel, trains: Floats, start_ms: Floats, t1_ms: float
) -> tuple[Floats, Floats]:
    """T2 and spin density of a least-squares fit to all echoes of `trains` [train, echo]."""
    theta = model.theta(start_ms)
    low, high = model.theta(np.array(model.t2_range_ms))
    for _ in range(_STEPS):
        values, slopes = _trains(model, theta, t1_ms)
        amplitude = _share(trains, values)
        slopes = slopes - _share(slopes, values)[:, None] * values
        theta = np.clip(theta + (_share(trains, slopes) / amplitude).clip(-1, 1), low, high)
    t2_ms = model.t2_ms(theta)
    return t2_ms, _share(trains, _trains(model, theta, t1_ms)[0]) / model.amplitude_per_density(
        t2_ms
    )


@lru_cache(maxsize=16)
def with_early_gains(model: EchoModel, gains: tuple[float, ...], t1_ms: float) -> Floats:
    """[ln T2, its apparent value, or the apparent density; node], with the first echoes scaled."""
    low, high = model.theta(np.array(model.t2_range_ms))
    theta = np.linspace(low, high, 64)
    t2_ms, (trains, _) = model.t2_ms(theta), _trains(model, theta, t1_ms)
    trains = trains * model.amplitude_per_density(t2_ms)[:, None]
    trains[:, : len(gains)] *= gains
    found_ms, density = apparent(model, trains, t2_ms, t1_ms)
    return np.array([np.log(t2_ms), np.log(np.maximum.accumulate(found_ms)), density])


def _trains(model: EchoModel, theta: Floats, t1_ms: float) -> tuple[Floats, Floats]:
    """[train, echo] at unit amplitude and nominal B1, and the derivatives by theta."""
    ones = np.ones(len(theta))
    table = curves(model, TableSpan((1.0,), (t1_ms,)), ones, t1_ms * ones)
    values, slopes = trains_at(table, theta)
    return values.T.astype(float), slopes.T.astype(float)


def _share(values: Floats, of: Floats) -> Floats:
    return np.asarray((values * of).sum(axis=1) / (of**2).sum(axis=1))

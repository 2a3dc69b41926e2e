"""Least-squares fits of spin density and T2 to many magnitude echo trains at once."""

from dataclasses import dataclass

import numpy as np

from gfmartini.arrays import Bools, Floats, Ints
from gfmartini.fitting.noise import MagnitudeNoise
from gfmartini.kernels.lookup import Curves
from gfmartini.physics.echo_table import EchoModel, TableSpan, curves, trains_at

_STARTS = 8
_MOST_STEPS = 40
_LONGEST_STEP = 0.5  # in theta, which is about ln T2
_TOLERANCE = 1e-4


@dataclass(frozen=True)
class TrainFit:
    """Arrays are [train], but for the last two."""

    t2_ms: Floats
    spin_density: Floats
    t2_sd_ms: Floats
    converged: Bools  # and not at an end of the model's range of T2
    expected: Floats  # [image, train], the fitted magnitudes; zero where an echo was not used
    residual: Floats  # likewise, measured minus fitted


@dataclass(frozen=True)
class _Table:
    curves: Curves
    rows: Ints  # the echoes of the model that there are images of
    used: Bools  # [image, train]

    def at(self, theta: Floats, chosen: Bools | slice = slice(None)) -> tuple[Floats, Floats]:
        """[echo, chosen train] at unit amplitude, and the derivatives by theta."""
        part = self.curves._replace(
            b1_index=self.curves.b1_index[chosen], t1_index=self.curves.t1_index[chosen]
        )
        values, slopes = trains_at(part, theta)
        return values[self.rows] * self.used[:, chosen], slopes[self.rows] * self.used[:, chosen]


def fit_trains(
    magnitudes: Floats,
    model: EchoModel,
    b1: Floats,
    t1_ms: Floats,
    noise: MagnitudeNoise,
    rows: Ints | None = None,
    used: Bools | None = None,
) -> TrainFit:
    """Fit [image, train], of order one. `rows` are the images' echoes in the model, from 0."""
    rows = np.arange(model.echoes) if rows is None else rows
    used = np.ones(magnitudes.shape, bool) if used is None else used
    table = _Table(curves(model, TableSpan.around(b1, t1_ms), b1, t1_ms), rows, used)
    measured = magnitudes.astype(np.float32)
    low, high = model.theta(np.array(model.t2_range_ms))
    x = _start(table, measured, noise, np.linspace(low, high, _STARTS + 2)[1:-1])
    moving = _refine(x, table, measured, noise, (low, high))
    amplitude, theta = x
    t2_ms = model.t2_ms(theta)
    signal, expected, jacobian = _linearise(*table.at(theta), amplitude, noise)
    theta_sd = np.sqrt((_influence_on_theta(jacobian) ** 2 * noise.variance(signal)).sum(axis=0))
    return TrainFit(
        t2_ms=t2_ms,
        spin_density=amplitude / model.amplitude_per_density(t2_ms),
        t2_sd_ms=theta_sd * t2_ms * model.ln_t2_per_theta(t2_ms),
        converged=~moving & (theta > low) & (theta < high),
        expected=expected * used,
        residual=(measured - expected) * used,
    )


def _start(table: _Table, measured: Floats, noise: MagnitudeNoise, thetas: Floats) -> Floats:
    """[amplitude or theta, train]: the best of a few decays, with the floor roughly removed."""
    signal = np.sqrt(np.maximum(measured**2 - noise.floor**2, 0))
    x, best = np.zeros((2, measured.shape[1])), np.full(measured.shape[1], -1.0)
    for theta in thetas:
        values, _ = table.at(np.full(len(best), theta))
        amplitude = _share(signal, values)
        explained = amplitude * (values * signal).sum(axis=0)
        better = explained > best
        x[0, better], x[1, better], best[better] = amplitude[better], theta, explained[better]
    return x


def _refine(
    x: Floats, table: _Table, measured: Floats, noise: MagnitudeNoise, limits: tuple[float, float]
) -> Bools:
    """Gauss-Newton steps on `x`, in place. Returns which trains have not come to rest."""
    moving = np.ones(x.shape[1], bool)
    for _ in range(_MOST_STEPS):
        amplitude, theta = x[:, moving]
        _, expected, jacobian = _linearise(*table.at(theta, moving), amplitude, noise)
        residual = measured[:, moving] - expected
        wanted = (_influence_on_theta(jacobian) * residual).sum(axis=0)
        new_theta = np.clip(theta + wanted.clip(-_LONGEST_STEP, _LONGEST_STEP), *limits)
        rise = _share(residual - (new_theta - theta) * jacobian[1], jacobian[0])
        x[:, moving] = np.clip(amplitude + rise, amplitude / 2, 2 * amplitude), new_theta
        moving[moving] = np.abs(new_theta - theta) + np.abs(rise) > _TOLERANCE
        if not moving.any():
            break
    return moving


def _linearise(
    values: Floats, slopes: Floats, amplitude: Floats, noise: MagnitudeNoise
) -> tuple[Floats, Floats, Floats]:
    """The signal, its expected magnitude, and that one's derivatives by amplitude and theta."""
    signal = amplitude * values
    expected, gain = noise.mean(signal)
    return signal, expected, gain * np.stack([values, amplitude * slopes])


def _influence_on_theta(jacobian: Floats) -> Floats:
    """[echo, train]: theta's row of the pseudo-inverse."""
    by_amplitude, by_theta = jacobian
    across = by_theta - _share(by_theta, by_amplitude) * by_amplitude
    return np.asarray(across / ((across**2).sum(axis=0) + 1e-20))


def _share(trains: Floats, directions: Floats) -> Floats:
    """The multiple of each direction that comes closest to its train."""
    return np.asarray((trains * directions).sum(axis=0) / ((directions**2).sum(axis=0) + 1e-20))

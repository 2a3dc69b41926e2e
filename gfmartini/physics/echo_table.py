"""Echo trains tabulated over T2, B1 and T1, once per protocol.

The solver's unknowns are chosen to be nearly independent and nearly linear:

- theta = -ln(1 / T2 + 1 / knee). It is ln T2 for tissue, so a prior on it is relative, and flattens
  above the knee, where the train says little about T2.
- amplitude = spin density x the root mean square of an exponential train at that T2.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from api_schemas.pulses import Pulses
from gfmartini.arrays import Floats
from gfmartini.kernels.lookup import Curves, look_up
from gfmartini.physics.generating_function import echo_amplitudes
from gfmartini.physics.phase_graph import graph_amplitudes, has_closed_form
from gfmartini.physics.slice_profile import slice_profile, train_profile

LONGEST_T2_MS = 6000.0
_SHORTEST_T2_IN_SPACINGS = 0.4
_KNEE_IN_TRAINS = 2.0
_NODES = 32
_B1_STEP = 0.025
_LN_T1_STEP = 0.25


@dataclass(frozen=True)
class EchoModel:
    """A protocol's echo train. Without pulses it is a plain exponential."""

    pulses: Pulses | None
    spacing_ms: float
    echoes: int

    @property
    def t2_range_ms(self) -> tuple[float, float]:
        return _SHORTEST_T2_IN_SPACINGS * self.spacing_ms, LONGEST_T2_MS

    @property
    def train_ms(self) -> float:
        return self.spacing_ms * self.echoes

    @property
    def _knee_ms(self) -> float:
        return _KNEE_IN_TRAINS * self.train_ms

    def theta(self, t2_ms: Floats) -> Floats:
        return -np.log(1 / t2_ms + 1 / self._knee_ms)

    def t2_ms(self, theta: Floats) -> Floats:
        return np.asarray(1 / (np.exp(-theta.astype(float)) - 1 / self._knee_ms))

    def ln_t2_per_theta(self, t2_ms: Floats) -> Floats:
        return 1 + t2_ms / self._knee_ms

    def amplitude_per_density(self, t2_ms: Floats) -> Floats:
        rate = 2 * self.spacing_ms / t2_ms
        return np.asarray(np.sqrt(-np.expm1(-rate * self.echoes) / (np.expm1(rate) * self.echoes)))

    def trains(self, t2_ms: Floats, b1: float, t1_ms: float) -> tuple[Floats, Floats]:
        """[T2, echo] at unit spin density, and the derivative by ln T2."""
        if self.pulses is None:
            ratio = self.spacing_ms * np.arange(1, self.echoes + 1) / t2_ms[:, None]
            return np.exp(-ratio), ratio * np.exp(-ratio)
        if not has_closed_form(self.pulses):
            train = train_profile(self.pulses, b1, self.echoes)
            return graph_amplitudes(t2_ms, t1_ms, train, self.spacing_ms)
        profile = slice_profile(self.pulses, b1)
        return echo_amplitudes(t2_ms, t1_ms, profile, self.spacing_ms, self.echoes)


@dataclass(frozen=True)
class TableSpan:
    """The ranges that a table must cover. A range of no width is tabulated at that one value."""

    b1: tuple[float, ...]
    t1_ms: tuple[float, ...]

    @classmethod
    def around(cls, b1: Floats, t1_ms: Floats) -> "TableSpan":
        """Nodes on fixed grids, so that the slices of a scan share their tabulated trains."""
        t1_nodes = np.exp(_nodes(np.log(t1_ms.astype(float)), _LN_T1_STEP))
        return cls(b1_nodes(b1), tuple(t1_nodes.tolist()))


def b1_nodes(b1: Floats) -> tuple[float, ...]:
    return tuple(_nodes(b1, _B1_STEP).tolist())


def _nodes(values: Floats, step: float) -> Floats:
    low, high = float(values.min()), float(values.max())
    if low == high:
        return np.array([low])
    return step * np.arange(np.floor(low / step), np.ceil(high / step) + 1)


def curves(model: EchoModel, span: TableSpan, b1: Floats, t1_ms: Floats) -> Curves:
    """The table, with the place in it of pixels that have these B1 and T1 values."""
    b1_index = np.interp(b1, span.b1, np.arange(len(span.b1)))
    t1_index = np.interp(np.log(t1_ms), np.log(span.t1_ms), np.arange(len(span.t1_ms)))
    return Curves(*_table(model, span), b1_index, t1_index)


def trains_at(table: Curves, theta: Floats) -> tuple[Floats, Floats]:
    """[echo, pixel] at unit amplitude, and the derivatives by theta. Padding gets zeros."""
    values, slopes = np.zeros((2, table.table.shape[-1], len(theta)), np.float32)
    look_up(table, theta.astype(np.float32), values, slopes)
    return values, slopes


def pixel_trains(
    model: EchoModel, span: TableSpan, t2_ms: Floats, density: Floats, b1: Floats, t1_ms: Floats
) -> Floats:
    """[echo, pixel]: the model's echoes of pixels with these values, from the table."""
    t2_ms = np.clip(t2_ms, *model.t2_range_ms)
    values, _ = trains_at(curves(model, span, b1, t1_ms), model.theta(t2_ms))
    values *= (density * model.amplitude_per_density(t2_ms)).astype(np.float32)
    return np.asarray(values)


@lru_cache(maxsize=8)
def _table(model: EchoModel, span: TableSpan) -> tuple[Floats, float, float]:
    table = np.array([[_tabulate(model, b1, t1_ms) for t1_ms in span.t1_ms] for b1 in span.b1])
    theta = _theta_nodes(model)
    return table, float(theta[0]), float(theta[1] - theta[0])


def _theta_nodes(model: EchoModel) -> Floats:
    low, high = model.theta(np.array(model.t2_range_ms))
    return np.linspace(low, high, _NODES)


@lru_cache(maxsize=2048)
def _tabulate(model: EchoModel, b1: float, t1_ms: float) -> Floats:
    """[node, value or slope per node step, echo] at unit amplitude."""
    theta = _theta_nodes(model)
    t2_ms = model.t2_ms(theta)
    values, slopes = model.trains(t2_ms, b1, t1_ms)
    scale, step = model.amplitude_per_density(t2_ms), 1e-6
    ln_scale_slope = np.log(model.amplitude_per_density(t2_ms * np.exp(step)) / scale) / step
    slopes = slopes - ln_scale_slope[:, None] * values
    slopes *= (model.ln_t2_per_theta(t2_ms) * (theta[1] - theta[0]))[:, None]
    return (np.stack([values, slopes], axis=1) / scale[:, None, None]).astype(np.float32)

"""The model for a set of echo times, which need not be a whole train."""

from dataclasses import dataclass

import numpy as np

from api_schemas.options import Assumptions
from gfmartini.arrays import Floats, Ints
from gfmartini.physics.echo_table import EchoModel


@dataclass(frozen=True)
class _Exponential(EchoModel):
    """At any times. Its spacing only sets the shortest T2."""

    times_ms: tuple[float, ...]

    @property
    def train_ms(self) -> float:
        return self.times_ms[-1]

    def amplitude_per_density(self, t2_ms: Floats) -> Floats:
        return np.asarray(np.sqrt((self.trains(t2_ms, 1, 1)[0] ** 2).mean(axis=1)))

    def trains(self, t2_ms: Floats, b1: float, t1_ms: float) -> tuple[Floats, Floats]:
        ratio = np.array(self.times_ms) / t2_ms[:, None]
        return np.exp(-ratio), ratio * np.exp(-ratio)


def model_at_times(assumed: Assumptions, times_ms: tuple[float, ...]) -> tuple[EchoModel, Ints]:
    """And for each time, its index among the model's echoes."""
    if assumed.model == "exponential":
        step_ms = float(np.clip(np.diff(times_ms).min(), times_ms[0] / 4, times_ms[0]))
        return _Exponential(None, step_ms, len(times_ms), times_ms), np.arange(len(times_ms))
    numbers = np.rint(np.array(times_ms) / assumed.echo_spacing_ms).astype(int)
    return EchoModel(assumed.pulses, assumed.echo_spacing_ms, int(numbers[-1])), numbers - 1

"""Whether the echoes point to other pulses than the assumed ones, and to which.

Pulses show in how the first echoes alternate. Tissue that decays at several rates bends the train
too, but smoothly, so that bend is fitted alongside and not blamed on the pulses.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from api_schemas.options import Assumptions
from api_schemas.pulses import Pulses
from gfmartini.arrays import Floats
from gfmartini.corrections.probe import SolvedColumn, central_weights, evidence
from gfmartini.kernels.lookup import Curves, theta_range
from gfmartini.physics.echo_table import EchoModel, TableSpan, curves, trains_at
from gfmartini.problems import SliceContext
from gfmartini.recon.apparent_t2 import apparent
from gfmartini.recon.column import echo_model, typical_variance

# The move of T2 that is worth a warning, beyond two standard deviations of its estimate.
_LEAST_MOVE, _LEAST_IF_STATED = 0.02, 0.03
# B1 of 0.75 to 1.1 in a head weakens the first echo as much as this, and moves T2 far less.
_LEAST_IF_B1_MAY_BE_LOW = 0.08
_SMALLEST_NAMED = 0.03
_LARGE_MISMATCH = 0.035  # of echo 1 against echo 2: the pulses may be of another shape altogether
# In blocks, echoes 1 and 2 see opposite halves of k-space, so a false image phase mimics their
# alternation. This covers the bias of sound simulated scans with R up to 0.8 times the echoes.
_STEPS_PER_CONTRAST_ERROR, _HARMLESS_CONTRAST_ERROR = 15, 0.02
_PRIOR_SD = np.array([5.0, 5.0, 0.5, 0.5])  # in steps of `_nearby`, and in bends
_BEND = 0.5  # in theta
_SETTINGS = {
    "width_ratio": np.array([0.5, 0.65, 0.8, 0.95, 1.1, 1.3, 1.55, 1.9, 2.4, 3.2, 4.5, 6]),
    "refocusing_deg": np.array([60.0, 90, 110, 125, 140, 150, 160, 170, 180]),
}
_UNITS = {"width_ratio": 0.05, "refocusing_deg": 5}


@dataclass(frozen=True)
class _Tissue:
    """Typical tissue of the slice."""

    model: EchoModel
    pulses: Pulses  # the assumed ones
    t2_ms: float
    t1_ms: float

    def train(self, pulses: Pulses, factor: float = 1.0) -> Floats:
        model = replace(self.model, pulses=pulses)
        return model.trains(np.array([factor * self.t2_ms]), 1.0, self.t1_ms)[0].ravel()

    def steps_to(self, pulses: Pulses, nearby: Pulses) -> float:
        """How many times as far as `nearby` these pulses take the shape of the train."""
        own = [self.train(self.pulses, factor) for factor in (1, 0.7, 1.4)]
        basis = np.array([self.train(nearby) - own[0], *own]).T
        # With other pulses, the same data mean another T2.
        matched = self.train(pulses, 1 + self.move(pulses))
        parts = np.linalg.lstsq(basis, matched)[0]
        return float(parts[0] / parts[1:].sum())

    def move(self, pulses: Pulses) -> float:
        """The relative change of T2 if these pulses were assumed."""
        start_ms = np.array([self.t2_ms])
        return float(
            self.t2_ms / apparent(self.model, self.train(pulses)[None], start_ms, self.t1_ms)[0][0]
            - 1
        )


def check_pulses(
    context: SliceContext, probes: Sequence[SolvedColumn], contrast_error: float
) -> tuple[str, ...]:
    """A warning, if other pulses would fit clearly better and move T2."""
    pulses, tissue = context.assumptions.pulses, _typical_tissue(context, probes)
    if tissue is None:
        return ()
    nearby = _nearby(pulses)
    steps, sd = _measure(context, probes, nearby)
    sd = np.hypot(sd, _STEPS_PER_CONTRAST_ERROR * max(contrast_error - _HARMLESS_CONTRAST_ERROR, 0))
    move, surely = steps * tissue.move(nearby), max(abs(steps) - 2 * sd, 0)
    moves = surely * abs(tissue.move(nearby)) > _least_move(context.assumptions, move)
    ratios = [np.log(train[0] / train[1]) for train in map(tissue.train, (pulses, nearby))]
    is_stronger, mismatch = steps * (ratios[1] - ratios[0]) > 0, surely * abs(ratios[1] - ratios[0])
    if not (moves and abs(move) > _SMALLEST_NAMED) and mismatch < _LARGE_MISMATCH:
        return ()
    fitting = [found for name in _SETTINGS if (found := _advice(tissue, name, steps, nearby))]
    advice = "No width ratio or angle alone fits the echoes: T2 may be 10% or more off."
    if fitting:
        advice = f"The echoes fit {', or '.join(fitting)}."
    return (
        f"The first echo is {'stronger' if is_stronger else 'weaker'} than the assumed pulses and "
        f"B1 predict, which leaves a residual. {advice} B1 and tissue with fat or flow can mimic "
        "that, so confirm it with gfmartini calibrate or a B1 map, and check the echo times.",
    )


def _least_move(assumptions: Assumptions, move: float) -> float:
    if assumptions.pulses_are_default:
        return _LEAST_MOVE
    return _LEAST_IF_B1_MAY_BE_LOW if move < 0 and assumptions.b1 == "nominal" else _LEAST_IF_STATED


def _nearby(pulses: Pulses) -> Pulses:
    """Pulses that refocus a little less of the slice, which moves T2 by some 5%."""
    if pulses.profile is not None:
        angles = tuple(0.92 * angle for angle in pulses.profile.refocusing_deg)
        profile = pulses.profile.model_copy(update={"refocusing_deg": angles})
        return pulses.model_copy(update={"profile": profile})
    if pulses.shape in ("sinc", "waveforms"):
        narrower = 1 / (1 / pulses.width_ratio + 0.12)
        return pulses.model_copy(update={"width_ratio": narrower})
    return pulses.model_copy(update={"refocusing_deg": min(pulses.refocusing_deg, 165) - 15})


def _typical_tissue(context: SliceContext, probes: Sequence[SolvedColumn]) -> _Tissue | None:
    """Of the median T2 among those that the train can measure."""
    model = echo_model(context)
    amplitude, theta = np.hstack([probe.state.x for probe in probes])
    t2_ms = model.t2_ms(theta[amplitude > 0.2])
    measurable = t2_ms[t2_ms < model.train_ms]
    if not len(t2_ms):
        return None
    typical_ms = np.median(measurable) if len(measurable) > 0.05 * len(t2_ms) else model.train_ms
    typical_ms = max(float(typical_ms), 3 * model.spacing_ms)
    return _Tissue(
        model, context.assumptions.pulses, typical_ms, float(np.median(context.t1_nodes_ms))
    )


def _measure(
    context: SliceContext, probes: Sequence[SolvedColumn], nearby: Pulses
) -> tuple[float, float]:
    """How many steps towards `nearby` the echoes of uniform tissue ask for, and the deviation."""
    weights, variance = central_weights(context), typical_variance(context)
    found = [evidence(probe, _changes(context, probe, nearby), weights) for probe in probes]
    inverse = np.linalg.inv(sum(e.hessian for e in found) + np.diag(variance / _PRIOR_SD**2))
    steps = -inverse[0] @ sum(e.gradient for e in found)
    return float(steps), float(np.sqrt(variance * abs(inverse[0, 0])))


def _changes(context: SliceContext, probe: SolvedColumn, nearby: Pulses) -> Floats:
    """[parameter, echo, y]: the other pulses and the bend, in uniform and in mixed pixels."""
    problem, column, state, uniform = probe.problem, probe.column, probe.state, probe.uniform
    span, model = TableSpan(context.b1_nodes, context.t1_nodes_ms), echo_model(context)
    other = curves(replace(model, pulses=nearby), span, problem.b1, problem.t1_ms)
    by_pulses = _images(other, *state.x) - state.images
    bend = -2 * state.images
    for step in (-_BEND, _BEND):
        theta = np.clip(state.x[1] + step, *theta_range(column.curves))
        bend += _images(column.curves, state.x[0], theta)
    return np.array([change * part for change in (by_pulses, bend) for part in (uniform, ~uniform)])


def _images(table: Curves, amplitude: Floats, theta: Floats) -> Floats:
    return amplitude * trains_at(table, theta)[0]


def _advice(tissue: _Tissue, name: str, steps: float, nearby: Pulses) -> str:
    """The value of one setting that explains the echoes, in words; empty if there is none."""
    pulses, values = tissue.pulses, _SETTINGS[name]
    if pulses.shape == "profile" or (
        name == "width_ratio" and pulses.shape in ("ideal", "gaussian")
    ):
        return ""
    candidates = [pulses.model_copy(update={name: value}) for value in values.tolist()]
    # Higher values refocus more, so they lie ever fewer steps towards `nearby`.
    reached = np.minimum.accumulate([tissue.steps_to(each, nearby) for each in candidates])
    if not reached[-1] <= steps <= reached[0]:
        return ""
    unit = _UNITS[name]
    value = round(unit * round(float(np.interp(-steps, -reached, values)) / unit), 2)
    move = tissue.move(pulses.model_copy(update={name: value}))
    return (
        f"pulses.{name}={value:g}, which would move T2 by {move:+.0%}" if abs(move) > 0.005 else ""
    )

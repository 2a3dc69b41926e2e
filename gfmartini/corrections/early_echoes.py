"""How far the first two echoes stand above the model.

They depend most on the pulses. A mismatch there is a sign of wrong pulses, and it makes T2 drift
with the acceleration, because a blocked pattern leans on these two echoes more as R grows.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gfmartini.arrays import Floats
from gfmartini.corrections.probe import Evidence, evidence, homogeneous, spread_over
from gfmartini.recon.column import gauss_newton, kernel_column, typical_variance
from gfmartini.recon.problems import ColumnProblem, SliceContext

_PROBES = 8
_LINEAR_UP_TO = 0.06
# Where a gain trades off against T2, model errors would decide it. These hold it near one.
_RIDGE = np.tile([0.002, 0.02], 2)
_PRIOR_SD = np.tile([0.1, 0.02], 2)


@dataclass(frozen=True)
class EarlyEchoes:
    gains: Floats  # [echo], measured over modelled signal in uniform tissue; one from the third on
    mismatch: float  # of echo 1 against echo 2, relative
    mismatch_sd: float


def measure_early_echoes(context: SliceContext, columns: Sequence[ColumnProblem]) -> EarlyEchoes:
    gains, variance = np.ones(len(context.pattern_of_echo), np.float32), typical_variance(context)
    probes = spread_over(columns, _PROBES)
    for _ in range(3):
        found = [_evidence(context, replace(p, data=p.data / gains[:, None])) for p in probes]
        ridge = _RIDGE * sum(e.energy for e in found) + variance / _PRIOR_SD**2
        gradient = sum(e.gradient for e in found) + ridge * np.tile(np.log(gains[:2]), 2)
        inverse = np.linalg.inv(sum(e.hessian for e in found) + np.diag(ridge))
        step = -(inverse @ gradient)[:2]
        gains[:2] = np.clip(gains[:2] * (1 + step), 0.5, 2)
        if np.abs(step).max() < _LINEAR_UP_TO:
            break
    mismatch_variance = variance * abs(inverse[0, 0] + inverse[1, 1] - 2 * inverse[0, 1])
    return EarlyEchoes(gains, float(gains[0] / gains[1] - 1), float(np.sqrt(mismatch_variance)))


def _evidence(context: SliceContext, problem: ColumnProblem) -> Evidence:
    """On the two gains in uniform tissue, then on two that are free to absorb all other pixels."""
    column = kernel_column(context, problem)
    state, _ = gauss_newton(context, column, problem)
    uniform = homogeneous(state)
    changes = np.zeros((4, *state.images.shape), np.float32)
    for echo in (0, 1):
        changes[echo, echo] = state.images[echo] * uniform
        changes[2 + echo, echo] = state.images[echo] * ~uniform
    return evidence(context, column, state, changes)

"""How far the first two echoes stand above the model.

They depend most on the pulses, and on tissue that decays fast. A blocked pattern leans on them more
as R grows, so a mismatch there would make T2 drift with R.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gfmartini.arrays import Floats
from gfmartini.corrections.probe import (
    Evidence,
    SolvedColumn,
    central_weights,
    evidence,
    solve_probe,
)
from gfmartini.problems import SliceContext
from gfmartini.recon.column import typical_variance

_LINEAR_UP_TO = 0.06
_MOST_ROUNDS = 3
# Where a gain trades off against T2, model errors would decide it. These hold it near one.
_RIDGE = np.tile([0.002, 0.02], 2)
_PRIOR_SD = np.tile([0.1, 0.02], 2)


def measure_early_gains(context: SliceContext, probes: Sequence[SolvedColumn]) -> Floats:
    """[echo]: measured over modelled signal in uniform tissue; one from the third echo on."""
    gains, variance = np.ones(len(context.pattern_of_echo), np.float32), typical_variance(context)
    problems, weights = [probe.problem for probe in probes], central_weights(context)
    for count in range(_MOST_ROUNDS):
        if count:
            levelled = (replace(p, data=p.data / gains[:, None]) for p in problems)
            probes = [solve_probe(context, problem) for problem in levelled]
        found = [_evidence(probe, weights) for probe in probes]
        ridge = _RIDGE * sum(e.energy for e in found) + variance / _PRIOR_SD**2
        gradient = sum(e.gradient for e in found) + ridge * np.tile(np.log(gains[:2]), 2)
        step = -np.linalg.solve(sum(e.hessian for e in found) + np.diag(ridge), gradient)[:2]
        gains[:2] = np.clip(gains[:2] * (1 + step), 0.5, 2)
        if np.abs(step).max() < _LINEAR_UP_TO:
            break
    return gains


def _evidence(probe: SolvedColumn, echo_weights: Floats) -> Evidence:
    """On the two gains in uniform tissue, then on two that are free to absorb all other pixels."""
    images, uniform = probe.state.images, probe.uniform
    changes = np.zeros((4, *images.shape), np.float32)
    for echo in (0, 1):
        changes[echo, echo] = images[echo] * uniform
        changes[2 + echo, echo] = images[echo] * ~uniform
    return evidence(probe, changes, echo_weights)

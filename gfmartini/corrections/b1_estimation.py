"""A smooth B1 map from the scan itself.

B1 shows in how the first echoes alternate. Only pixels in uniform tissue enter the estimate. The
map is a stiff spline, and is given up where the echoes cannot tell B1 from a model error.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gfmartini.arrays import Floats
from gfmartini.corrections.probe import central_weights, evidence, solve_probe, spread_over
from gfmartini.kernels.gauss_newton import Column, State, evaluate
from gfmartini.physics.echo_table import EchoModel, b1_nodes
from gfmartini.problems import ColumnProblem, SliceContext
from gfmartini.recon.column import (
    echo_model,
    pad_rows,
    typical_variance,
)
from gfmartini.recon.splines import roughness, spline_basis

_KNOTS = 8
_PROBES = 40
_MOST_ROUNDS = 8
_NODES = np.array(b1_nodes(np.array([0.5, 1.4])))
_PRIOR_PRECISION = roughness(_KNOTS) / 0.2**2 + np.eye(_KNOTS**2) / 0.3**2
_RATIO_ERROR = 0.01  # in echo 1 over echo 2, from pulses that are not quite as described
_LARGEST_SD = 0.05


def estimate_b1(context: SliceContext, columns: Sequence[ColumnProblem]) -> Floats | None:
    """[encoded row, column] as a fraction of nominal, or None if the data do not determine it."""
    ratios = _echo_ratios(echo_model(context))
    # Past the B1 of best refocusing the same ratios come again, so the estimate stops there.
    highest = float(_NODES[np.argmax(ratios)])
    if highest < 0.8:
        return None
    context = replace(context, b1_nodes=tuple(_NODES.tolist()))
    probes = spread_over(columns, _PROBES)
    down = spline_basis(context.grid.encoded[0], _KNOTS)
    across = spline_basis(context.grid.shape[1], _KNOTS)
    start, offsets = min(1.0, highest - 0.1), np.zeros(_KNOTS**2)
    b1 = np.full((len(down), len(across)), start)
    for _ in range(_MOST_ROUNDS):
        gradient, hessian = _PRIOR_PRECISION @ offsets, _PRIOR_PRECISION.copy()
        for probe in probes:
            own, curvature = _evidence(context, probe, b1[probe.rows, probe.column], down)
            weights = across[probe.column]
            gradient += np.kron(own, weights)
            hessian += np.kron(curvature, np.outer(weights, weights))
        offsets -= np.linalg.solve(hessian, gradient)
        field = start + down @ offsets.reshape(_KNOTS, _KNOTS) @ across.T
        previous, b1 = b1, np.clip(field, _NODES[0], highest)
        if np.median(np.abs(_along(probes, b1 - previous))) < 0.004:
            basis = np.vstack([np.kron(down[p.rows], across[p.column]) for p in probes])
            variance = (basis * np.linalg.solve(hessian, basis.T).T).sum(axis=1)
            believed = _is_determined(_along(probes, b1), variance, ratios)
            return b1.astype(np.float32) if believed else None
    return None


def _is_determined(b1: Floats, noise_variance: Floats, ratios: Floats) -> bool:
    response = np.maximum(np.interp(b1, _NODES, np.gradient(ratios, _NODES)), 1e-6)
    sd = np.sqrt(np.abs(noise_variance) + (_RATIO_ERROR / response) ** 2)
    return bool(np.median(sd) < _LARGEST_SD and np.mean(b1 <= _NODES[0]) < 0.1)


def _along(probes: Sequence[ColumnProblem], values: Floats) -> Floats:
    return np.concatenate([values[probe.rows, probe.column] for probe in probes])


def _echo_ratios(model: EchoModel) -> Floats:
    """The logarithm of echo 1 over echo 2 at each node."""
    short, t2_ms = replace(model, echoes=2), np.array([100.0])
    trains = np.array([short.trains(t2_ms, b1, 1000.0)[0][0] for b1 in _NODES.tolist()])
    return np.asarray(np.log(trains[:, 0] / trains[:, 1]))


def _evidence(
    context: SliceContext, problem: ColumnProblem, b1: Floats, basis: Floats
) -> tuple[Floats, Floats]:
    """Gradient and Hessian for the splines along one column, in units of the error variance.

    Mixed pixels get splines of their own, which are then projected out.
    """
    probe, variance = solve_probe(context, replace(problem, b1=b1)), typical_variance(context)
    column, state = probe.column, probe.state
    splines, uniform = pad_rows(basis[problem.rows].T), probe.uniform
    changes = np.vstack([splines * uniform, splines * ~uniform])[:, None] * _by_b1(column, state)
    both = evidence(probe, changes, central_weights(context))
    gradient, hessian = both.gradient / variance, both.hessian / variance
    own, mixed = slice(_KNOTS), slice(_KNOTS, None)
    leak = np.linalg.solve(hessian[mixed, mixed] + np.eye(_KNOTS), hessian[mixed, own]).T
    return gradient[own] - leak @ gradient[mixed], hessian[own, own] - leak @ hessian[mixed, own]


def _by_b1(column: Column, state: State) -> Floats:
    """[echo, y]: the derivative of the echo images, between the neighbouring nodes."""

    def images(shift: int) -> Floats:
        index = np.clip(column.curves.b1_index + shift, 0, len(_NODES) - 1)
        shifted = column._replace(curves=column.curves._replace(b1_index=index))
        return evaluate(shifted, state.x).images

    return np.asarray((images(1) - images(-1)) / (_NODES[2] - _NODES[0]))

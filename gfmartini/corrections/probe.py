"""What a few solved columns say about parameters that the whole slice shares.

Each column's own unknowns are projected out, which leaves a small linear system.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gfmartini.arrays import Bools, Floats
from gfmartini.kernels.gauss_newton import Column, State
from gfmartini.kernels.normal_equations import residual
from gfmartini.kernels.sensitivity import divided_by, factor_at_solution
from gfmartini.problems import ColumnProblem, SliceContext
from gfmartini.recon.column import gauss_newton, kernel_column

_REACH = 2
_LARGEST_THETA_RANGE = 0.35


@dataclass(frozen=True)
class Evidence:
    """A change p of the parameters changes the cost by gradient p + p' hessian p / 2."""

    gradient: Floats
    hessian: Floats
    energy: Floats  # [parameter], about what the Hessian's diagonal would be with T2 known


@dataclass(frozen=True)
class SolvedColumn:
    problem: ColumnProblem
    column: Column
    state: State

    @cached_property
    def factor(self) -> Floats:
        """The Cholesky factor of the column's Hessian; empty if that is singular."""
        return factor_at_solution(self.column, self.state)

    @cached_property
    def uniform(self) -> Bools:
        """Pixels in uniform tissue. Those at borders decay at two rates, as with other pulses."""
        width = self.state.x.shape[1]
        wide = np.zeros((2, width + 2 * _REACH), np.float32)
        wide[:, _REACH:-_REACH] = self.state.x
        windows = np.array([wide[:, start : start + width] for start in range(2 * _REACH + 1)])
        lowest, highest = windows.min(axis=0), windows.max(axis=0)
        even = highest[1] - lowest[1] < _LARGEST_THETA_RANGE
        return np.asarray(even & (lowest[0] > 0.6 * highest[0]) & (lowest[0] > 0.1))


def solve_probe(context: SliceContext, problem: ColumnProblem) -> SolvedColumn:
    column = kernel_column(context, problem)
    return SolvedColumn(problem, column, gauss_newton(context, column, problem)[0])


def spread_over(columns: Sequence[ColumnProblem], count: int) -> list[ColumnProblem]:
    """Up to `count` columns, spaced evenly in cumulated signal."""
    cumulated = np.cumsum(np.sqrt([column.energy for column in columns]))
    picks = np.searchsorted(cumulated, cumulated[-1] * (np.arange(count) + 0.5) / count)
    return [columns[index] for index in np.unique(picks)]


def evidence(probe: SolvedColumn, changes: Floats, echo_weights: Floats) -> Evidence:
    """`changes` is [parameter, echo, y]: the derivatives of the echo images.

    `echo_weights` are those of `central_weights`.
    """
    column, state, factor = probe.column, probe.state, probe.factor
    energy = np.einsum("pey,e->p", changes**2, echo_weights)
    changes = _beyond_own_unknowns(changes, state, echo_weights).astype(np.float32, order="C")
    nothing = np.zeros_like(column.data)
    seen = np.array([residual(column.encoding, c, nothing) for c in changes])
    pulls = np.stack([(seen * by).sum(axis=1) for by in (state.by_amplitude, state.by_theta)], 1)
    flat = changes.reshape(len(changes), -1).astype(float)
    if not factor.size:
        return Evidence(0 * energy, np.diag(0 * energy), 0 * energy)
    absorbed = divided_by(factor, pulls).astype(float)
    hessian = flat @ seen.reshape(flat.shape).T - absorbed.T @ absorbed
    return Evidence(flat @ state.residual.ravel(), hessian, energy)


def central_weights(context: SliceContext) -> Floats:
    """[echo]: the mean weight of the four measured rows nearest to the centre of k-space."""
    spectra = np.fft.fft(context.point_spreads).real.clip(0)
    outwards = np.argsort(np.abs(np.fft.fftfreq(spectra.shape[1])), kind="stable")[1:]
    nearest = outwards[spectra[:, outwards].max(axis=0) > 0.01][:4]
    return np.asarray(spectra[:, nearest].mean(axis=1)[context.pattern_of_echo], np.float32)


def _beyond_own_unknowns(changes: Floats, state: State, echo_weights: Floats) -> Floats:
    """The part of each change that amplitude and T2 cannot mimic in a large uniform region.

    The prior leaves a residual along the other part, which would pass for evidence.
    """
    done: list[Floats] = []
    for own in (state.by_amplitude, state.by_theta):
        for earlier in done:
            own = own - earlier * (echo_weights @ (earlier * own))
        own = own / np.sqrt(np.maximum(echo_weights @ own**2, 1e-20))
        changes = changes - own * (echo_weights @ (own * changes))[:, None]
        done.append(own)
    return changes

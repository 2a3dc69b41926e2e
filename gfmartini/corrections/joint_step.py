"""One Gauss-Newton step for the line errors, jointly with a column's maps and coils.

Maps and coils soak up much of an error, so fitting them in turn with it would take dozens of
rounds. Here both are eliminated from the normal equations, which leaves a small system that all
columns share.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from gfmartini.arrays import Complexes, Floats
from gfmartini.corrections.line_encoding import LineEncoding
from gfmartini.corrections.line_errors import ShotTable
from gfmartini.kernels.gauss_newton import Column, State
from gfmartini.kernels.sensitivity import divided_by, factor_at_solution
from gfmartini.recon.splines import spline_basis

_KNOTS = 12
_COIL_DAMPING = 2e-3  # coils and spin density can trade a real factor, which needs a limit


@dataclass(frozen=True)
class SolvedProbe:
    """Arrays over lines are [echo, shot, ...], and carry the square roots of their weights."""

    column: Column
    state: State
    coils: Complexes  # [coil, pixel]
    encoding: LineEncoding
    predicted: Complexes  # [echo, shot, coil]
    residual: Complexes
    by_read_shift: Complexes  # how the measured lines change along the readout
    x: float  # in fields of view from the centre

    @cached_property
    def coil_splines(self) -> tuple[Complexes, Complexes]:
        """Changes of one coil [pixel, spline], and their orthonormal lines [echo, shot, spline]."""
        pixels = self.coils.shape[1]
        splines = spline_basis(pixels, _KNOTS).astype(np.float32)
        lines = self.encoding.forward(self.state.images[:, None, :pixels] * splines.T)
        flat = lines.reshape(-1, _KNOTS)
        normal = (flat.conj().T @ flat).astype(complex)
        normal += (1e-3 * normal.diagonal().real.mean() + 1e-20) * np.eye(_KNOTS)
        whitening = np.linalg.inv(np.linalg.cholesky(normal)).conj().T.astype(np.complex64)
        return splines @ whitening, (flat @ whitening).reshape(lines.shape)


@dataclass(frozen=True)
class Reduced:
    """The least-squares step p of the line errors solves hessian p = pull."""

    hessian: Floats
    pull: Floats
    splines: Complexes  # [pixel, spline]
    coil_factor: Floats
    coil_pulls: Floats  # [coil unknown, line error or residual], divided by `coil_factor`

    def coil_change(self, step: Floats) -> Complexes:
        """[coil, pixel]: what goes with that step of the line errors."""
        right = (self.coil_pulls[:, -1] - self.coil_pulls[:, :-1] @ step).astype(np.float32)
        parts = solve_triangular(self.coil_factor, right, check_finite=False).reshape(2, -1, _KNOTS)
        return np.asarray((parts[0] + 1j * parts[1]) @ self.splines.T, np.complex64)


def reduce(probe: SolvedProbe, table: ShotTable) -> Reduced | None:
    """None if the column's own Hessian is singular."""
    factor = factor_at_solution(probe.column, probe.state)
    if not factor.size:
        return None
    pixels, width = probe.coils.shape[1], probe.state.x.shape[1]
    by_maps = np.stack([probe.state.by_amplitude, probe.state.by_theta], axis=1)[:, :, :pixels]
    by_maps = np.ascontiguousarray(by_maps)
    splines, spline_lines = probe.coil_splines
    directions = _Directions(probe, table)
    on_maps = np.zeros((directions.count + 2 * len(probe.coils) * _KNOTS, 2, width), np.float32)
    on_maps[: directions.count, :, :pixels] = directions.on_maps(by_maps)
    on_maps[directions.count :, :, :pixels] = _coils_on_maps(probe, spline_lines, by_maps)
    absorbed = divided_by(factor, on_maps)
    by_errors, by_coils = absorbed[:, : directions.count], absorbed[:, directions.count :]

    coil_hessian = (1 + _COIL_DAMPING) * np.eye(by_coils.shape[1], dtype=np.float32)
    try:
        coil_factor = cholesky(coil_hessian - by_coils.T @ by_coils, check_finite=False)
    except np.linalg.LinAlgError:
        return None
    # The maps are at their optimum, so the residual pulls on the coils and line errors alone.
    on_coils = directions.on_coils(spline_lines).T - by_coils.T @ by_errors
    coil_pulls = _divided(coil_factor, np.column_stack([on_coils, pull_on_coils(probe)]))
    both = (coil_pulls.T @ coil_pulls).astype(float)
    hessian = directions.hessian() - by_errors.T @ by_errors - both[:-1, :-1]
    return Reduced(hessian, directions.pull() - both[:-1, -1], splines, coil_factor, coil_pulls)


def pull_on_coils(probe: SolvedProbe) -> Floats:
    """[coil unknown]. Its squared length is the residual energy that the coils alone explain."""
    lines = probe.coil_splines[1]
    by_coil = probe.residual.reshape(-1, len(probe.coils)).T @ lines.reshape(-1, _KNOTS).conj()
    return _as_real(by_coil[None]).ravel()


def overlap(first: Complexes, second: Complexes) -> Floats:
    """The real part of conj(first) x second, summed over the last axis, which is contiguous."""
    return np.asarray(np.einsum("...c,...c->...", first.view(np.float32), second.view(np.float32)))


def _divided(upper: Floats, right: Floats) -> Floats:
    return np.asarray(solve_triangular(upper, right, trans="T", check_finite=False))


def _coils_on_maps(probe: SolvedProbe, spline_lines: Complexes, by_maps: Floats) -> Floats:
    """[coil unknown, amplitude or theta, pixel]."""
    images = probe.encoding.adjoint(spline_lines).view(np.float32)
    summed = np.einsum("eny,eky->nky", images, by_maps.repeat(2, axis=2)).view(np.complex64)
    products = probe.coils.conj()[:, None, None] * summed
    return np.stack([products.real, -products.imag]).reshape(-1, *by_maps.shape[1:])


def _as_real(values: Complexes) -> Floats:
    flat = values.reshape(len(values), -1)
    return np.hstack([flat.real, flat.imag])


class _Directions:
    """How the lines change with each line error: three changes of a line, summed in six ways."""

    def __init__(self, probe: SolvedProbe, table: ShotTable) -> None:
        self._probe = probe
        self._changes = np.stack([1j * probe.predicted, -probe.by_read_shift, probe.predicted])
        self._per_pixel = (-2 * np.pi * table.cycles).astype(np.float32)
        self.count = 2 * len(table.line) + 3 * table.line.shape[1] + 2

    def pull(self) -> Floats:
        turned, shifted, scaled = overlap(self._changes, self._probe.residual)
        by_echo = turned.sum(axis=1)
        by_shot = [part.sum(axis=0) for part in (turned, turned * self._per_pixel, shifted)]
        return np.concatenate([by_echo, self._probe.x * by_echo, *by_shot, scaled[:2].sum(axis=1)])

    def on_maps(self, by_maps: Floats) -> Floats:
        """[line error, amplitude or theta, pixel]."""
        probe, (echoes, shots, coils) = self._probe, self._probe.predicted.shape
        combined = self._changes[:2].reshape(-1, coils).conj() @ probe.coils
        combined = combined.reshape(2, echoes, shots, -1)
        combined *= probe.encoding.matrices()
        turned, shifted = np.ascontiguousarray(combined.real)
        by_echo = turned.sum(axis=1)[:, None] * by_maps
        changes = turned, turned * self._per_pixel[:, :, None], shifted
        by_shot = [np.einsum("esy,eky->sky", change, by_maps) for change in changes]
        scaled = -combined[0, :2].imag.sum(axis=1)[:, None] * by_maps[:2]
        return np.concatenate([by_echo, probe.x * by_echo, *by_shot, scaled])

    def on_coils(self, spline_lines: Complexes) -> Floats:
        """[line error, coil unknown]."""
        turned, shifted, scaled = self._changes
        lines, by_shot = spline_lines.conj(), spline_lines.conj().transpose(1, 0, 2)
        by_echo = turned.transpose(0, 2, 1) @ lines
        changes = turned, turned * self._per_pixel[:, :, None], shifted
        parts = [change.transpose(1, 2, 0) @ by_shot for change in changes]
        early = scaled[:2].transpose(0, 2, 1) @ lines[:2]
        return _as_real(np.concatenate([by_echo, self._probe.x * by_echo, *parts, early]))

    def hessian(self) -> Floats:
        overlaps = overlap(self._changes[:, None], self._changes)
        echoes, shots = overlaps.shape[2:]
        echo, shot = np.indices((echoes, shots))
        first = np.cumsum([0, echoes, echoes, shots, shots, shots])
        index = np.array([echo, echo, shot, shot, shot, np.minimum(echo, 1)]) + first[:, None, None]
        factors = np.array(np.broadcast_arrays(1, self._probe.x, 1, self._per_pixel, 1, echo < 2))
        change = np.array([0, 0, 0, 0, 1, 2])
        values = overlaps[change[:, None], change] * factors[:, None] * factors
        places = index[:, None] * self.count + index
        sums = np.bincount(places.ravel(), values.ravel(), self.count**2)
        return np.asarray(sums, float).reshape(self.count, -1)

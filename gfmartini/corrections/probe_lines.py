"""A few columns of a slice, kept as lines, so that they can be solved under any line errors.

They are blurred along the readout. That gathers the signal of their neighbours, and lets a
derivative follow a shift of a few pixels.
"""

from dataclasses import dataclass, replace

import numpy as np

from gfmartini.arrays import Complexes, Floats, Ints
from gfmartini.corrections.joint_step import SolvedProbe
from gfmartini.corrections.line_encoding import LineEncoding
from gfmartini.corrections.line_errors import LineErrors, ShotTable, turns
from gfmartini.corrections.probe import solve_probe, spread_over
from gfmartini.problems import ColumnProblem, SliceContext
from gfmartini.recon.hybrid import HybridLines
from gfmartini.recon.split import Draft, point_spreads

_USUAL_LINES = 1000


@dataclass(frozen=True)
class Probes:
    context: SliceContext
    problems: tuple[ColumnProblem, ...]  # their `data` are made anew for each solve
    table: ShotTable
    samples: Complexes  # [shot, kept column, echo x coil]
    kept: Ints  # the columns within reach of a probe
    blur_pixels: float  # the standard deviation of a Gaussian

    @classmethod
    def of(
        cls, draft: Draft, lines: HybridLines, count: int, blur_pixels: float, reach: int
    ) -> "Probes":
        """Columns of `draft`, with the samples of `lines`. A dense pattern needs fewer.

        `reach` is in pixels, and must cover the blur and any shift.
        """
        table, (_, coils, width) = ShotTable.of(lines), lines.samples.shape
        used_echoes = draft.lines.weights.any(axis=1, keepdims=True)
        weights = table.weights * used_echoes * np.where(table.at_edge, 0.05, 1)
        count = max(round(count * min(_USUAL_LINES / len(lines.row), 1)), count // 2)
        problems = tuple(spread_over(draft.outlines, count))
        distance = np.abs(np.arange(width)[:, None] - [problem.column for problem in problems])
        kept = np.flatnonzero(distance.min(axis=1) <= reach)
        samples = np.empty((len(table.line.T), len(kept), len(table.line) * coils), np.complex64)
        for shot, chosen in enumerate(table.line.T):
            samples[shot] = lines.samples[chosen].reshape(-1, width).T[kept]
        samples.view(np.float32)[:] *= np.float32(1 / draft.level)
        noise_sd = draft.context.noise_sd / np.sqrt(2 * np.sqrt(np.pi) * blur_pixels)
        context = replace(draft.context, noise_sd=float(noise_sd))
        return cls(context, problems, table, samples, kept, blur_pixels).weighted(weights)

    def weighted(self, weights: Floats) -> "Probes":
        """With other weights [echo, shot] for the lines."""
        table = replace(self.table, weights=weights.astype(np.float32))
        spreads, pattern_of_echo = point_spreads(table.by_row())
        context = replace(self.context, point_spreads=spreads, pattern_of_echo=pattern_of_echo)
        return replace(self, context=context, table=table)

    def lines(self, errors: LineErrors, slopes: bool = False) -> Complexes:
        """[probe, echo, shot, coil] without the errors, or their `slopes` along the readout."""
        (echoes, shots), blur = self.table.line.shape, np.float32(self.blur_pixels)
        places = np.array([problem.column for problem in self.problems])
        centres = places[:, None] + errors.read_shift[:, None, None]
        distance = (self.kept - centres).astype(np.float32) / blur
        kernels = np.exp(-np.minimum(distance**2 / 2, 30)) / (blur * np.float32(2.5066))
        if slopes:
            kernels *= distance / blur
        blurred = (kernels @ self.samples.view(np.float32)).view(np.complex64)
        factors = turns(-self.table.phases(errors, self.x)).transpose(2, 0, 1)
        factors[:, :2] *= np.exp(-errors.early_gain).astype(np.float32)[:, None]
        blurred = blurred.reshape(shots, len(places), echoes, -1).transpose(1, 2, 0, 3)
        return np.asarray(np.multiply(blurred, factors[..., None], order="C"))

    @property
    def x(self) -> Floats:
        """[probe], in fields of view from the centre."""
        width = self.context.grid.shape[1]
        return np.array([(problem.column - width // 2) / width for problem in self.problems])

    def solve(self, errors: LineErrors) -> list[SolvedProbe]:
        roots = np.sqrt(self.table.weights)[:, :, None]
        values, slopes = self.lines(errors) * roots, self.lines(errors, slopes=True) * roots
        return list(map(self._solve, self.problems, values, slopes, self.x.tolist()))

    def _solve(
        self, problem: ColumnProblem, measured: Complexes, slopes: Complexes, x: float
    ) -> SolvedProbe:
        encoding, coils = LineEncoding(self.table, problem.rows), problem.coils
        data = (coils.conj() * encoding.adjoint(measured)).real.sum(axis=1)
        solved = solve_probe(self.context, replace(problem, data=data))
        predicted = encoding.forward(solved.state.images[:, None, : coils.shape[1]] * coils)
        residual = measured - predicted
        return SolvedProbe(
            solved.column, solved.state, coils, encoding, predicted, residual, slopes, x
        )

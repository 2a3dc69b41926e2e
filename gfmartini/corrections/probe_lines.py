"""A few columns of a slice, kept as lines, so that they can be solved under any line errors.

They are blurred along the readout. That gathers the signal of their neighbours, and lets a
derivative follow a shift of a few pixels.
"""

from dataclasses import dataclass, replace

import numpy as np

from gfmartini.arrays import Complexes, Floats, Ints
from gfmartini.corrections.joint_step import SolvedProbe
from gfmartini.corrections.line_errors import LineErrors, ShotTable, turns
from gfmartini.corrections.probe import solve_probe, spread_over
from gfmartini.problems import ColumnProblem, SliceContext
from gfmartini.recon.fourier import analysis_matrix
from gfmartini.recon.hybrid import HybridLines
from gfmartini.recon.split import Draft, point_spreads

_USUAL_LINES = 1000


@dataclass(frozen=True)
class Probes:
    context: SliceContext
    problems: tuple[ColumnProblem, ...]  # their `data` are made anew for each solve
    table: ShotTable
    samples: Complexes  # [shot, echo x coil, kept column]
    kept: Ints  # the columns within reach of a probe
    blur_pixels: float  # the standard deviation of a Gaussian

    @classmethod
    def of(
        cls, draft: Draft, lines: HybridLines, count: int, blur_pixels: float, reach: int
    ) -> "Probes":
        """Columns of `draft`, with the samples of `lines`. A dense pattern needs fewer.

        `reach` is in pixels, and must cover the blur and any shift.
        """
        table, width = ShotTable.of(lines), lines.samples.shape[2]
        used_echoes = draft.lines.weights.any(axis=1, keepdims=True)
        weights = table.weights * used_echoes * np.where(table.at_edge, 0.05, 1)
        count = max(round(count * min(_USUAL_LINES / len(lines.row), 1)), count // 2)
        problems = tuple(spread_over(draft.columns, count))
        distance = np.abs(np.arange(width)[:, None] - [problem.column for problem in problems])
        kept = np.flatnonzero(distance.min(axis=1) <= reach)
        samples = np.take(lines.samples, kept, axis=2)[table.line.T]
        samples = samples.reshape(table.line.shape[1], -1, len(kept))
        samples *= np.float32(1 / draft.level)
        noise_sd = draft.context.noise_sd / np.sqrt(2 * np.sqrt(np.pi) * blur_pixels)
        context = replace(draft.context, noise_sd=float(noise_sd))
        return cls(context, problems, table, samples, kept, blur_pixels).weighted(weights)

    def weighted(self, weights: Floats) -> "Probes":
        """With other weights [echo, shot] for the lines."""
        table = replace(self.table, weights=weights.astype(np.float32))
        spreads, pattern_of_echo = point_spreads(table.by_row())
        context = replace(self.context, point_spreads=spreads, pattern_of_echo=pattern_of_echo)
        return replace(self, context=context, table=table)

    def lines(self, errors: LineErrors) -> tuple[Complexes, Complexes]:
        """[probe, echo, shot, coil] without the errors, and their derivatives along the readout."""
        echoes, shots = self.table.line.shape
        places = np.array([problem.column for problem in self.problems])
        centres = places + errors.read_shift[:, None, None]
        distance = ((self.kept[:, None] - centres) / self.blur_pixels).astype(np.float32)
        kernels = np.exp(-np.minimum(distance**2 / 2, 30)) / np.float32(self.blur_pixels * 2.5066)
        both = np.concatenate([kernels, kernels * distance / np.float32(self.blur_pixels)], axis=2)
        blurred = (self.samples @ both.astype(np.complex64)).reshape(
            shots, echoes, -1, 2, len(places)
        )
        phases = self.table.phases(errors, self.x)
        factors = turns(-phases).transpose(2, 0, 1)
        factors[:, :2] *= np.exp(-errors.early_gain).astype(np.float32)[:, None]
        values, slopes = blurred.transpose(3, 4, 1, 0, 2) * factors[..., None]
        return values, slopes

    @property
    def x(self) -> Floats:
        """[probe], in fields of view from the centre."""
        width = self.context.grid.shape[1]
        return np.array([(problem.column - width // 2) / width for problem in self.problems])

    def solve(self, errors: LineErrors) -> list[SolvedProbe]:
        roots = np.sqrt(self.table.weights)[:, :, None]
        encoding = analysis_matrix(self.table.rows)[self.table.row] * roots
        values, slopes = self.lines(errors)
        return [
            _solve(self.context, problem, encoding, measured * roots, slope * roots, float(x))
            for problem, measured, slope, x in zip(
                self.problems, values, slopes, self.x, strict=True
            )
        ]


def _solve(
    context: SliceContext,
    problem: ColumnProblem,
    encoding: Complexes,
    measured: Complexes,
    slopes: Complexes,
    x: float,
) -> SolvedProbe:
    encoding, coils = np.ascontiguousarray(encoding[:, :, problem.rows]), problem.coils
    data = (coils * (measured.conj().transpose(0, 2, 1) @ encoding)).real.sum(axis=1)
    solved = solve_probe(context, replace(problem, data=data))
    column, state = solved.column, solved.state
    predicted = encoding @ (state.images[:, : coils.shape[1], None] * coils.T)
    return SolvedProbe(column, state, coils, encoding, predicted, measured - predicted, slopes, x)

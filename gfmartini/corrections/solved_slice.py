"""The echo images of a whole slice, and the lines that they predict."""

from dataclasses import dataclass, replace

import numpy as np

from gfmartini.arrays import Complexes, Floats
from gfmartini.corrections.probe import solve_probe
from gfmartini.recon.fourier import analysis_matrix
from gfmartini.recon.split import Draft


@dataclass(frozen=True)
class SolvedSlice:
    images: Floats  # [echo, y, x], in the units of the draft's lines
    unknowns: Floats  # [amplitude or theta, y, x]; NaN where nothing was solved
    predicted: Complexes  # [line, coil, x]


def solve_slice(draft: Draft) -> SolvedSlice:
    lines, shape = draft.lines, draft.coils.shape[1:]
    images = np.zeros((len(lines.weights), *shape), np.float32)
    unknowns = np.full((2, *shape), np.nan, np.float32)
    for problem in draft.columns():
        state = solve_probe(draft.context, problem).state
        images[:, problem.rows, problem.column] = state.images[:, : len(problem.b1)]
        unknowns[:, problem.rows, problem.column] = state.x[:, : len(problem.b1)]
    images *= np.float32(draft.level)
    predicted, analysis = np.empty_like(lines.samples), analysis_matrix(shape[0])
    by_row = np.ascontiguousarray(draft.coils.transpose(1, 0, 2))
    for echo, image in enumerate(images):
        chosen = np.flatnonzero(lines.echo == echo)
        seen = (by_row * image[:, None]).reshape(shape[0], -1)
        predicted[chosen] = (analysis[lines.row[chosen]] @ seen).reshape(-1, *by_row.shape[1:])
    return SolvedSlice(images, unknowns, predicted)


def starting_from(draft: Draft, solved: SolvedSlice) -> Draft:
    """An earlier solution is a better start than the first guess, and saves most of the steps."""
    columns = []
    for problem in draft.outlines:
        known = solved.unknowns[:, problem.rows, problem.column]
        columns.append(replace(problem, start=np.where(np.isnan(known), problem.start, known)))
    return replace(draft, outlines=tuple(columns))

"""Which phase-encoding lines each echo measures.

Every echo of a pattern has the same number of lines, as each shot measures one line per echo.
"""

from collections.abc import Callable
from itertools import zip_longest

import numpy as np

from gfmartini.arrays import Bools, Ints
from gfmartini.errors import InputError
from gfmartini.simulation.fourier import middle


def _block(rows: int, echoes: int, acceleration: int, rng: np.random.Generator) -> Ints:
    """Sumpf et al. (2014): a block per echo, the first two around the centre, then outwards."""
    shots = -(-rows // acceleration)
    starts = np.ceil(np.linspace(0, rows - shots, acceleration)).astype(int)
    starts = starts[np.argsort(abs(starts + (shots - 1) / 2 - rows // 2), kind="stable")]
    turns = np.maximum(np.arange(echoes) - acceleration % 2, 0)
    return np.asarray(starts[turns % acceleration, None] + np.arange(shots))


def _interleaved(rows: int, echoes: int, acceleration: int, rng: np.random.Generator) -> Ints:
    """A central band in every echo, and a comb that moves on from echo to echo."""
    shots = -(-rows // acceleration)
    band = np.arange(rows)[middle(min(shots // 3, 12), rows)]
    outer = np.delete(np.arange(rows), band)
    comb = np.arange(shots - band.size) * outer.size // (shots - band.size)
    return np.stack([np.r_[band, outer[(comb + echo) % outer.size]] for echo in range(echoes)])


def _random(rows: int, echoes: int, acceleration: int, rng: np.random.Generator) -> Ints:
    """A fresh draw for each echo, denser towards the centre."""
    density = 1 / (rows / 64 + abs(np.arange(rows) - rows // 2))
    shots, chance = -(-rows // acceleration), density / density.sum()
    return np.stack([rng.choice(rows, shots, replace=False, p=chance) for _ in range(echoes)])


PATTERNS: dict[str, Callable[[int, int, int, np.random.Generator], Ints]] = {
    "block": _block,
    "interleaved": _interleaved,
    "random": _random,
}


def sampling_pattern(name: str, rows: int, echoes: int, acceleration: int, seed: int = 0) -> Bools:
    """True [echo, row] where a line is measured."""
    lines = PATTERNS[name](rows, echoes, acceleration, np.random.default_rng(seed))
    sampling = np.zeros((echoes, rows), bool)
    np.put_along_axis(sampling, lines, True, axis=1)
    return sampling


def comb_pattern(
    name: str, rows: int, echoes: int, acceleration: int, step: int, seed: int
) -> Bools:
    """The pattern on every `step`-th row alone, as with GRAPPA. The centre is one of those rows."""
    sampling = np.zeros((echoes, rows), bool)
    teeth = sampling[:, rows // 2 % step :: step]
    if acceleration > teeth.shape[1]:
        raise InputError(f"With that GRAPPA factor, the acceleration can be {teeth.shape[1]}.")
    teeth[:] = sampling_pattern(name, teeth.shape[1], echoes, acceleration, seed)
    return sampling


def shot_numbers(imaging: Bools, sampling: Bools) -> Ints:
    """[echo, row]: rows are measured from the first to the last, and reference lines after them."""
    extra = np.cumsum(sampling & ~imaging, axis=1) + imaging.sum(axis=1).max()
    return np.where(imaging, np.cumsum(imaging, axis=1), extra) - 1


def pattern_csv(sampling: Bools) -> str:
    """A row per shot and a column per echo, holding line numbers counted from 0."""
    shots = zip_longest(*map(np.flatnonzero, sampling), fillvalue="")
    table = [["shot", *(f"echo_{echo + 1}" for echo in range(len(sampling)))]]
    table += [[str(number), *map(str, lines)] for number, lines in enumerate(shots, 1)]
    return "".join(",".join(row) + "\n" for row in table)

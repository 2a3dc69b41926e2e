"""Which phase-encoding lines each echo measures.

Every echo of a pattern has the same number of lines, as each shot measures one line per echo.
"""

from collections.abc import Callable

import numpy as np

from gfmartini.arrays import Bools, Ints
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


def pattern_csv(sampling: Bools) -> str:
    """A row per shot and a column per echo, holding line numbers counted from 0."""
    shots = zip(*map(np.flatnonzero, sampling), strict=True)
    table = [["shot", *(f"echo_{echo + 1}" for echo in range(len(sampling)))]]
    table += [[str(number), *map(str, lines)] for number, lines in enumerate(shots, 1)]
    return "".join(",".join(row) + "\n" for row in table)

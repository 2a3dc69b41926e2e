"""The values that pass between the stages. Each survives `gfmartini.codec`."""

from dataclasses import dataclass

from api_schemas.options import Assumptions, Options
from gfmartini.arrays import Complexes, Floats
from gfmartini.scan import Grid, SliceLines


@dataclass(frozen=True)
class SliceInput:
    """All that is needed to reconstruct one slice. It holds no patient details."""

    lines: SliceLines
    grid: Grid
    echoes: int
    options: Options
    assumptions: Assumptions
    b1: Floats | None = None  # [phase, read] on `grid.shape`, fraction of nominal
    t1_ms: Floats | None = None  # likewise


@dataclass(frozen=True)
class SliceContext:
    """What the columns of a slice share."""

    grid: Grid
    options: Options
    assumptions: Assumptions


@dataclass(frozen=True)
class ColumnProblem:
    column: int
    coils: Complexes


@dataclass(frozen=True)
class ColumnResult:
    column: int
    t2_ms: Floats  # [phase] on `grid.shape`


@dataclass(frozen=True)
class PreparedSlice:
    context: SliceContext
    columns: tuple[ColumnProblem, ...]  # those with signal

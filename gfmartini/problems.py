"""The values that pass between the stages. Each survives `gfmartini.codec`."""

from dataclasses import dataclass, field
from typing import NamedTuple

from api_schemas.corrections import SliceCorrections
from api_schemas.options import Assumptions, Options
from gfmartini.arrays import Bools, Complexes, Floats, Ints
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
class Coverage:
    """How much of k-space each echo measured, after any shots were dropped."""

    share: Floats  # [echo], of the rows
    has_centre: Bools  # [echo], whether the central row is among them
    shows_contrast: Floats  # [echo, 1], one with most rows near the centre, on either side
    step: Floats  # [echo, 1], turns a back-projected misfit into a change of the image


@dataclass(frozen=True, eq=False)  # by identity, so that it can be the key of a cache
class SliceContext:
    """What the columns of a slice share. Their data are scaled so that tissue is near one."""

    grid: Grid
    options: Options
    assumptions: Assumptions
    point_spreads: Complexes  # [pattern, offset], of each distinct weighting of the rows
    pattern_of_echo: Ints
    b1_nodes: tuple[float, ...]  # where the echo trains are tabulated
    t1_nodes_ms: tuple[float, ...]
    noise_sd: float  # of the real part of one sample
    samples_per_column: int  # real numbers, over all lines and coils
    data_scale: float  # restores the units of the raw data
    energy: float  # of all lines of all columns
    shortest_t2_ms: float  # below it, the signal is gone before the pattern has seen it decay
    coverage: Coverage
    given_b1: Floats | None  # as in `SliceInput`
    given_t1_ms: Floats | None
    early_gains: tuple[float, ...] = ()  # by which the data of the first echoes were divided
    estimated_b1: Floats | None = None
    warnings: tuple[str, ...] = ()
    corrections: SliceCorrections = field(default_factory=SliceCorrections)


@dataclass(frozen=True)
class ColumnProblem:
    """The run of pixels, from `first_row` of the encoded grid on, that may hold signal."""

    column: int
    first_row: int
    coils: Complexes  # [coil, pixel], of unit length in each pixel
    data: Floats  # [echo, pixel], the real part of the back-projected lines
    energy: float  # of the lines themselves
    brightness: Floats  # [pixel], of the tissue nearby, which varies with the coils' reach
    start: Floats  # [amplitude or theta, pixel], a first guess
    b1: Floats  # [pixel]
    t1_ms: Floats

    @property
    def rows(self) -> slice:
        return slice(self.first_row, self.first_row + len(self.b1))


class PixelFits(NamedTuple):
    """The solver's unknowns, and how well it knows theta. All are zero where there is no signal.

    `spread`, `posterior` and `data_variance` are variances per unit variance of the noise.
    """

    amplitude: Floats
    theta: Floats
    spread: Floats  # over repeated scans
    posterior: Floats  # which also counts what the prior decided
    data_step: Floats  # to the theta that the pixel's data would give without the prior
    data_variance: Floats  # of that theta
    error_variance: Floats  # of one sample: noise, and what the model leaves out


@dataclass(frozen=True)
class ColumnResult:
    column: int
    t2_ms: Floats  # [phase] on `grid.shape`; provisional, as its neighbours have had no say
    fits: Floats  # [field of `PixelFits`, phase]
    energy: float  # of the measured lines
    misfit: float  # the part of it that the maps leave unexplained
    noise: float  # the misfit that noise alone would leave
    converged: bool
    first_row: int  # as in `ColumnProblem`
    seen_echoes: Floats  # [echo, pixel of the problem], see `echo_estimates.seen_echoes`


@dataclass(frozen=True)
class PreparedSlice:
    context: SliceContext
    columns: tuple[ColumnProblem, ...]  # those with signal

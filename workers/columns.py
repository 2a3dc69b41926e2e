"""The runs of columns that a slice is solved in, as they are stored."""

from dataclasses import dataclass

from gfmartini.problems import ColumnProblem, ColumnResult
from workers.slices import SliceState


@dataclass(frozen=True)
class Problems:
    columns: tuple[ColumnProblem, ...]


@dataclass(frozen=True)
class Results:
    columns: tuple[ColumnResult, ...]


def runs(state: SliceState) -> range:
    return range(sum(name.startswith("problems:") for name in state.step("prepare").pieces))


def unsolved_runs(state: SliceState) -> list[int]:
    return [run for run in runs(state) if not state.is_done(f"solve:{run}")]


def solved_columns(state: SliceState) -> list[ColumnResult]:
    steps = filter(state.is_done, (f"solve:{run}" for run in runs(state)))
    return [column for step in steps for column in state.get(step, "results", Results).columns]

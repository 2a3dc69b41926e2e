"""The tasks of a slice: prepare, solve a run of columns and assemble; or, for images, fit.

Each may be delivered again at any point. It then skips what is stored, and sends what follows.
"""

from time import perf_counter

from gfmartini.fitting.slice_fit import FitInput, fit_slice
from gfmartini.problems import SliceContext, SliceInput
from gfmartini.recon import pipeline
from workers.app import app
from workers.columns import Problems, Results, solved_columns, unsolved_runs
from workers.config import FIRST
from workers.slice_task import SliceTask
from workers.slices import SliceGoneError, SliceState

_KEPT_CONTEXTS = 4
_contexts: dict[str, SliceContext] = {}


@app.task(base=SliceTask, bind=True)
def prepare(self: SliceTask, key: str, run_length: int) -> None:
    with self.working_on(key, "prepare") as state:
        if not state.is_done("prepare"):
            given, start = state.get("input", "input", SliceInput), perf_counter()
            prepared = pipeline.prepare(given)
            columns, values = prepared.columns, dict[str, object](context=prepared.context)
            for run, first in enumerate(range(0, len(columns), run_length)):
                values[f"problems:{run}"] = Problems(columns[first : first + run_length])
            state.put("prepare", values, perf_counter() - start, [c.column for c in columns])
            state.free("input", "input")
        with app.producer_or_acquire() as producer:
            for run in unsolved_runs(state):
                solve.apply_async((key, run), priority=self.urgency, producer=producer)
        state.notify()
        _assemble_if_solved(state)


@app.task(base=SliceTask, bind=True)
def solve(self: SliceTask, key: str, run: int) -> None:
    with self.working_on(key, step := f"solve:{run}") as state:
        if not state.is_done(step):
            problems = state.get("prepare", f"problems:{run}", Problems).columns
            context, start = _context(state), perf_counter()
            results = Results(tuple(pipeline.solve(context, problem) for problem in problems))
            columns = [problem.column for problem in problems]
            state.put(step, {"results": results}, perf_counter() - start, columns)
            state.free("prepare", f"problems:{run}")
        _assemble_if_solved(state)


@app.task(base=SliceTask, bind=True)
def assemble(self: SliceTask, key: str) -> None:
    with self.working_on(key, "assemble") as state:
        if not state.is_done("assemble"):
            results, context, start = solved_columns(state), _context(state), perf_counter()
            if [result.column for result in results] != state.step("prepare").columns:
                raise SliceGoneError  # part of a slice must never pass for the whole
            maps = pipeline.assemble(context, results)
            state.put("assemble", {"maps": maps}, perf_counter() - start)
        state.notify()


@app.task(base=SliceTask, bind=True)
def fit(self: SliceTask, key: str) -> None:
    with self.working_on(key, "fit") as state:
        if not state.is_done("fit"):
            given, start = state.get("input", "input", FitInput), perf_counter()
            state.put("fit", {"maps": fit_slice(given)}, perf_counter() - start)
        state.notify()


def _assemble_if_solved(state: SliceState) -> None:
    if not unsolved_runs(state):
        assemble.apply_async((state.key,), priority=FIRST)  # it is short, and frees a place


def _context(state: SliceState) -> SliceContext:
    name = f"{state.key}:{state.step('prepare').token}"
    if name not in _contexts:
        if len(_contexts) == _KEPT_CONTEXTS:
            del _contexts[next(iter(_contexts))]
        _contexts[name] = state.get("prepare", "context", SliceContext)
    return _contexts[name]

"""The three tasks of a slice: prepare, solve a run of columns, assemble."""

import logging
from functools import lru_cache
from time import perf_counter
from typing import Any

import dramatiq
import redis

from gfmartini.errors import InputError
from gfmartini.recon import pipeline
from gfmartini.recon.problems import SliceContext
from workers.dispatch import OUT_OF_MEMORY, job_of
from workers.slices import SliceState

_log = logging.getLogger(__name__)


class Tasks(dramatiq.Middleware):
    """Declares the actors, and turns what they raise into the error of their slice."""

    def __init__(self, client: redis.Redis, broker: dramatiq.Broker) -> None:
        self._client = client
        for name in ("prepare", "solve", "assemble"):
            dramatiq.actor(broker=broker)(getattr(self, name))
        broker.add_middleware(self)

    def prepare(self, key: str, rank: int, run_length: int) -> None:
        state = SliceState(self._client, key)
        if (given := state.input()) is not None:
            start = perf_counter()
            prepared = pipeline.prepare(given)
            state.put_prepared(prepared, run_length, rank, perf_counter() - start)

    def solve(self, key: str, rank: int, run: int) -> None:
        state = SliceState(self._client, key)
        if (problems := state.problems(run)) is not None:
            context, start = _context(state), perf_counter()
            results = tuple(pipeline.solve(context, problem) for problem in problems)
            state.put_results(run, results, rank, perf_counter() - start)

    def assemble(self, key: str) -> None:
        state = SliceState(self._client, key)
        if (results := state.all_results()) is not None:
            context, start = _context(state), perf_counter()
            maps = pipeline.assemble(context, results)
            state.put_maps(maps, perf_counter() - start)

    def after_process_message(
        self,
        broker: dramatiq.Broker,
        message: dramatiq.MessageProxy,
        *,
        result: Any = None,
        exception: BaseException | None = None,
    ) -> None:
        if exception is None or isinstance(exception, _DroppedError):
            return None
        key = message.args[0]
        if (reason := _explain(exception, key)) is None:
            return message.fail()
        try:
            SliceState(self._client, key).fail(reason)
        except redis.RedisError:
            message.fail()


class _DroppedError(Exception):
    """The slice went away between two reads."""


@lru_cache(maxsize=4)
def _context(state: SliceState) -> SliceContext:
    if (context := state.context()) is None:
        raise _DroppedError
    return context


def _explain(error: BaseException, key: str) -> str | None:
    """Why the slice fails, or None if the task should run again."""
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, redis.OutOfMemoryError):
        return OUT_OF_MEMORY
    if isinstance(error, redis.RedisError):
        return None
    # Workers know no patient details, so the error's own text is safe here.
    _log.error("task failed", exc_info=error, extra={"job": job_of(key), "reason": str(error)})
    if isinstance(error, MemoryError):
        return "A worker ran out of memory. Give the workers more, then run the job again."
    return f"A worker hit an internal error ({type(error).__name__}). Its log has the details."

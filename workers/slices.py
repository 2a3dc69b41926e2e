"""A slice in flight: one Redis hash that holds its arrays and its progress.

    input:N     the packed SliceInput in `chunks` pieces, until the slice is prepared
    context     the packed SliceContext
    problems:N  the Nth of `runs` runs of columns, until it is solved
    results:N   that run's results
    columns     those with signal, as a JSON list
    left        how many of them are not yet solved
    maps        the packed SliceMaps, which end the slice; so does `error`
    STAGE_s     seconds of work

Each step stores its result and enqueues what follows in one transaction. It takes effect once,
however often it is repeated, and not at all if the slice has been dropped.
"""

import json
from dataclasses import dataclass
from typing import Any

import redis

from gfmartini.codec import join, pack, unpack
from gfmartini.maps import SliceMaps
from gfmartini.recon.problems import (
    ColumnProblem,
    ColumnResult,
    PreparedSlice,
    SliceContext,
    SliceInput,
)
from workers.broker import PRELUDE, encode_task

# `bell` names the list on which the service waits. A slice without one has been dropped.
SLICE_PRELUDE = f"""{PRELUDE}
local function ring(bell)
    redis.call('RPUSH', bell, 1)
    redis.call('LTRIM', bell, 0, 0)
    redis.call('EXPIRE', bell, 60)
end
local function fail(slice, reason)
    local bell = redis.call('HGET', slice, 'bell')
    redis.call('DEL', slice) -- first, as a full Redis allows nothing else
    if not bell then return end
    redis.call('HSET', slice, 'bell', bell, 'error', reason)
    ring(bell)
end
"""

_STEP = f"""{SLICE_PRELUDE}
local slice = KEYS[1]
local bell = redis.call('HGET', slice, 'bell')
if not bell then return redis.call('DEL', slice) end
if redis.call('HEXISTS', slice, 'error') == 1 then return end
"""

_PREPARED = f"""{_STEP}
if redis.call('HSETNX', slice, 'left', ARGV[1]) == 0 then return end
redis.call('HSET', slice, 'prepare_s', ARGV[2])
for chunk = 0, redis.call('HGET', slice, 'chunks') - 1 do
    redis.call('HDEL', slice, 'input:' .. chunk)
end
for i = 3, #ARGV do enqueue(ARGV[i]) end
ring(bell)
"""

_SOLVED = f"""{_STEP}
redis.call('HDEL', slice, 'problems:' .. ARGV[1])
if redis.call('HEXISTS', slice, 'left') == 0 then return end
if redis.call('HSETNX', slice, 'solved:' .. ARGV[1], 1) == 0 then return end
redis.call('HINCRBYFLOAT', slice, 'solve_s', ARGV[3])
if redis.call('HINCRBY', slice, 'left', -ARGV[2]) == 0 then
    enqueue(ARGV[4])
elseif redis.call('SET', bell .. ':rang', 1, 'NX', 'PX', 100) then
    ring(bell) -- mere progress wakes the service at most ten times a second
end
"""

_ASSEMBLED = f"{_STEP} ring(bell)"
_FAILED = f"{SLICE_PRELUDE} fail(KEYS[1], ARGV[1])"


@dataclass(frozen=True)
class _Problems:
    columns: tuple[ColumnProblem, ...]


@dataclass(frozen=True)
class _Results:
    columns: tuple[ColumnResult, ...]


@dataclass(frozen=True)
class SliceState:
    """Readers return None when the slice has been dropped or is past that step."""

    client: redis.Redis
    key: str

    def input(self) -> SliceInput | None:
        chunks = self._numbered("input", "chunks")
        return unpack(SliceInput, join(chunks)) if chunks and all(chunks) else None

    def context(self) -> SliceContext | None:
        data = self._get("context")
        return unpack(SliceContext, data) if data else None

    def problems(self, run: int) -> tuple[ColumnProblem, ...] | None:
        data = self._get(f"problems:{run}")
        return unpack(_Problems, data).columns if data else None

    def columns(self) -> list[int] | None:
        data = self._get("columns")
        return list(json.loads(data)) if data else None

    def results(self) -> list[ColumnResult]:
        """Those that are solved so far."""
        runs = self._numbered("results", "runs")
        return [column for data in runs if data for column in unpack(_Results, data).columns]

    def all_results(self) -> list[ColumnResult] | None:
        """None unless every column is there: part of a slice must never pass for the whole."""
        results = self.results()
        return results if [result.column for result in results] == self.columns() else None

    def maps(self) -> SliceMaps | None:
        data = self._get("maps")
        return unpack(SliceMaps, data) if data else None

    def put_prepared(
        self, prepared: PreparedSlice, run_length: int, rank: int, seconds: float
    ) -> None:
        columns = prepared.columns
        runs = [columns[start : start + run_length] for start in range(0, len(columns), run_length)]
        fields: dict[str, Any] = {
            "runs": len(runs),
            "columns": json.dumps([c.column for c in columns]),
        }
        fields["context"] = pack(prepared.context)
        fields |= {f"problems:{n}": pack(_Problems(run)) for n, run in enumerate(runs)}
        tasks = [encode_task("solve", rank, self.key, rank, n) for n in range(len(runs))]
        tasks = tasks or [encode_task("assemble", rank, self.key)]
        self._commit(fields, _PREPARED, len(columns), seconds, *tasks)

    def put_results(
        self, run: int, results: tuple[ColumnResult, ...], rank: int, seconds: float
    ) -> None:
        fields = {f"results:{run}": pack(_Results(results))}
        then = encode_task("assemble", rank, self.key)
        self._commit(fields, _SOLVED, run, len(results), seconds, then)

    def put_maps(self, maps: SliceMaps, seconds: float) -> None:
        self._commit({"maps": pack(maps), "assemble_s": seconds}, _ASSEMBLED)

    def fail(self, reason: str) -> None:
        self.client.eval(_FAILED, 1, self.key, reason)

    def _get(self, field: str) -> Any:
        return self.client.hget(self.key, field)

    def _numbered(self, name: str, count_field: str) -> list[Any]:
        fields = [f"{name}:{n}" for n in range(int(self._get(count_field) or 0))]
        return self.client.hmget(self.key, fields) if fields else []

    def _commit(self, fields: dict[Any, Any], script: str, *args: Any) -> None:
        """Arrays go beside the script and not through it, as Lua would copy them."""
        with self.client.pipeline() as transaction:
            transaction.hset(self.key, mapping=fields)
            transaction.eval(script, 1, self.key, *args)
            transaction.execute()

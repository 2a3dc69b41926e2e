"""The service's end of Redis: send slices, follow them, and recover from dead workers."""

import secrets
from dataclasses import dataclass
from typing import Any

import redis

from api_schemas.version import __version__
from workers.broker import encode_task
from workers.connection import SERVICE_VERSION
from workers.slices import SLICE_PRELUDE

OUT_OF_MEMORY = "Redis ran out of memory. Raise its maxmemory, then run the job again."
_STAGES = ("prepare", "solve", "assemble")
_CHUNK_BYTES = 2**20  # small enough to stay in the cache while each side copies it
_KEEP_S = 24 * 3600  # for what a service that never comes back leaves behind

_START = f"""{SLICE_PRELUDE}
local slice, bell, chunks, message = KEYS[1], ARGV[1], ARGV[2], ARGV[3]
if redis.call('HLEN', slice) ~= tonumber(chunks) then return redis.call('DEL', slice) end
redis.call('HSET', slice, 'bell', bell, 'chunks', chunks)
enqueue(message)
"""

# A script, as a Redis that is out of memory refuses even a transaction that only reads.
_REPORTS = f"""{SLICE_PRELUDE}
local rows = {{redis.call('ZCARD', QUEUE), redis.call('HLEN', HELD)}}
for i, slice in ipairs(KEYS) do
    rows[i + 2] = redis.call('HMGET', slice, 'bell', 'error', 'left',
        'prepare_s', 'solve_s', 'assemble_s')
end
return rows
"""

_KEEP_ONLY = f"""{SLICE_PRELUDE}
local wanted, unfinished = {{}}, false
for _, slice in ipairs(ARGV) do wanted[slice] = true end
for _, slice in ipairs(redis.call('SMEMBERS', KEYS[1])) do
    if not wanted[slice] then
        unfinished = unfinished or redis.call('HEXISTS', slice, 'maps') == 0
        redis.call('UNLINK', slice)
        redis.call('SREM', KEYS[1], slice)
    end
end
if not unfinished then return end
for _, message in ipairs(redis.call('ZRANGE', QUEUE, 0, -1)) do
    if redis.call('EXISTS', cjson.decode(message).args[1]) == 0 then
        redis.call('ZREM', QUEUE, message)
    end
end
"""

_SWEEP = f"""{SLICE_PRELUDE}
redis.call('ZREMRANGEBYSCORE', WORKERS, '-inf', now())
redis.call('SET', KEYS[1], ARGV[1], 'EX', 5)
for _, worker in ipairs(redis.call('HKEYS', HELD)) do
    if not redis.call('ZSCORE', WORKERS, worker) then
        local message = redis.call('HGET', HELD, worker)
        local task = cjson.decode(message)
        local slice, deaths = task.args[1], 'deaths:' .. task.message_id
        redis.call('HDEL', HELD, worker)
        if redis.call('EXISTS', slice) == 1 then
            if redis.call('HINCRBY', slice, deaths, 1) < tonumber(ARGV[2]) then
                enqueue(message)
            else
                fail(slice, ARGV[3])
            end
        end
    end
end
return redis.call('ZCARD', WORKERS)
"""


def job_of(key: str) -> str:
    return key.split(":")[-3]


@dataclass(frozen=True)
class SliceReport:
    lost: bool  # nothing in Redis will ever finish it
    done: bool
    error: str | None
    columns_left: int | None  # None until it is prepared
    timings_s: dict[str, float]


class Dispatch:
    """Services with different names can share one Redis and its workers."""

    def __init__(self, client: redis.Redis, service_name: str) -> None:
        self.client = client
        self._prefix = f"gfmartini:{service_name}"
        self._slices, self._bell = f"{self._prefix}:slices", f"{self._prefix}:bell"

    def new_key(self, job_id: str, index: int) -> str:
        """Unique to one attempt, so that late results of an earlier one cannot mix in."""
        return f"{self._prefix}:{job_id}:{index}:{secrets.token_hex(4)}"

    def send(self, key: str, packed_input: memoryview, rank: int, run_length: int) -> None:
        starts = range(0, len(packed_input), _CHUNK_BYTES)
        task = encode_task("prepare", rank, key, rank, run_length)
        with self.client.pipeline(transaction=False) as commands:
            commands.sadd(self._slices, key)
            commands.expire(self._slices, _KEEP_S)
            for number, start in enumerate(starts):
                commands.hset(key, f"input:{number}", packed_input[start : start + _CHUNK_BYTES])
                commands.expire(key, _KEEP_S)
            commands.eval(_START, 1, key, self._bell, len(starts), task)
            commands.execute()

    def wait(self, timeout_s: float) -> None:
        """Block until some slice has advanced."""
        self.client.blpop([self._bell], timeout_s)

    def reports(self, keys: list[str]) -> tuple[list[SliceReport], int]:
        """One report per key, and the length of the queue, all of the same instant."""
        queued, held, *rows = self.client.eval(_REPORTS, len(keys), *keys)
        return [_report(row, stalled=not (queued or held)) for row in rows], queued

    def keep_only(self, keys: list[str]) -> None:
        """Drop every other slice of this service, with its queued tasks."""
        self.client.eval(_KEEP_ONLY, 1, self._slices, *keys)

    def sweep(self, max_attempts: int) -> int:
        """Put back the tasks of dead workers, and count the live ones."""
        reason = (
            f"A worker died or ran out of time on the same task {max_attempts} times. "
            "Check the workers' log and memory, then run the job again."
        )
        return int(self.client.eval(_SWEEP, 1, SERVICE_VERSION, __version__, max_attempts, reason))


def _report(row: list[Any], stalled: bool) -> SliceReport:
    bell, error, left, *seconds = row
    done = seconds[-1] is not None
    return SliceReport(
        lost=bell is None or (stalled and not done and not error),
        done=done,
        error=error and error.decode(),
        columns_left=left and int(left),
        timings_s={stage: float(s or 0) for stage, s in zip(_STAGES, seconds, strict=True)},
    )

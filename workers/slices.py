"""A slice in flight: its progress in one Redis hash, and its arrays in a second.

    max_attempts    set by the service. A slice without it has been dropped
    done:STEP       a `Step`: `input`, `prepare`, `solve:N`, `assemble` or `fit`
    started:STEP    the worker that last began it
    attempts:ID     how often the task with that id was begun
    error           why the slice failed

A step's values go in pieces, as Redis may drop a client that moves much at once. They count only
once `done:STEP` names them. The first writer wins, so a repeated task can mix nothing in.
"""

import json
import secrets
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeVar, cast

import redis
from redis.client import Pipeline

from gfmartini.codec import join, pack, unpack

T = TypeVar("T")
KEEP_S = 24 * 3600  # for what a service that never comes back leaves behind
_PIECE_BYTES = 2**19


class SliceGoneError(Exception):
    """Redis no longer has what was asked for. If it is still wanted, the service sends it again."""


@dataclass(frozen=True)
class Step:
    token: str  # unique to one writer
    pieces: dict[str, int]  # of each value, by its name
    seconds: float
    columns: list[int]  # with signal, after `prepare`; solved, after `solve`

    def fields(self, name: str) -> list[str]:
        return [f"{self.token}:{name}:{number}" for number in range(self.pieces[name])]


def describe_deaths(count: int) -> str:
    return (
        f"A worker died or ran out of time on the same task {count} times. "
        "Check the workers' log and memory, then run the job again."
    )


def job_of(key: str) -> str:
    return key.split(":")[-3]


def wakeup_list(key: str) -> str:
    """The list on which the slice's service waits."""
    return f"{key.rsplit(':', 3)[0]}:wakeup"


def arrays_key(key: str) -> str:
    return f"{key}:arrays"


@dataclass
class SliceState:
    """`fields` is the progress as last read. Every write reads it again."""

    client: redis.Redis
    key: str
    fields: dict[bytes, bytes] = field(default_factory=dict)

    @property
    def exists(self) -> bool:
        return bool(self.text("max_attempts"))

    def text(self, name: str) -> str:
        return self.fields.get(name.encode(), b"").decode()

    def named(self, kind: str) -> dict[str, str]:
        """The fields `KIND:NAME`, by name."""
        start = f"{kind}:".encode()
        found = ((name, text) for name, text in self.fields.items() if name.startswith(start))
        return {name[len(start) :].decode(): text.decode() for name, text in found}

    def is_done(self, step: str) -> bool:
        return bool(self.text(f"done:{step}"))

    def step(self, name: str) -> Step:
        if not self.is_done(name):
            raise SliceGoneError
        return Step(**json.loads(self.text(f"done:{name}")))

    def begin(self, step: str, task_id: str, worker: str) -> int:
        """Returns how often this task has been begun, this time included."""
        commands = self.client.pipeline(transaction=False)
        commands.hincrby(self.key, f"attempts:{task_id}")
        commands.hset(self.key, f"started:{step}", worker)
        self._write(commands)
        return int(self.text(f"attempts:{task_id}"))

    def get(self, step: str, name: str, kind: type[T]) -> T:
        pieces = [self.client.hget(arrays_key(self.key), f) for f in self.step(step).fields(name)]
        if None in pieces:
            raise SliceGoneError
        return unpack(kind, join(pieces))

    def put(
        self,
        step: str,
        values: Mapping[str, object],
        seconds: float = 0,
        columns: Sequence[int] = (),
    ) -> int:
        """Returns the size in bytes."""
        packed = {name: pack(value) for name, value in values.items()}
        counts = {name: -(-len(data) // _PIECE_BYTES) for name, data in packed.items()}
        done = Step(secrets.token_hex(4), counts, seconds, [*map(int, columns)])
        commands = self.client.pipeline(transaction=False)
        for name, data in packed.items():
            for number, piece in enumerate(done.fields(name)):
                start = number * _PIECE_BYTES
                commands.hset(arrays_key(self.key), piece, data[start : start + _PIECE_BYTES])
                if start == 0:  # at once, as the rest may never arrive
                    commands.expire(arrays_key(self.key), KEEP_S)
        commands.hsetnx(self.key, f"done:{step}", json.dumps(vars(done)))
        self._write(commands)
        return sum(map(len, packed.values()))

    def free(self, step: str, name: str) -> None:
        self.client.hdel(arrays_key(self.key), *self.step(step).fields(name))

    def fail(self, reason: str) -> None:
        self.client.unlink(arrays_key(self.key))  # first, as a full Redis allows nothing else
        commands = self.client.pipeline(transaction=False)
        commands.hsetnx(self.key, "error", reason)
        self._write(commands)
        self.notify()

    def notify(self) -> None:
        name, commands = wakeup_list(self.key), self.client.pipeline(transaction=False)
        commands.rpush(name, 1)
        commands.ltrim(name, 0, 0)
        commands.expire(name, 60)
        commands.execute()

    def _write(self, commands: Pipeline) -> None:
        """A write to a dropped slice brings its keys back, so they are removed again."""
        commands.expire(self.key, KEEP_S)
        commands.hgetall(self.key)
        self.fields = cast(dict[bytes, bytes], commands.execute()[-1])
        if not self.exists:
            self.client.unlink(self.key, arrays_key(self.key))
            raise SliceGoneError

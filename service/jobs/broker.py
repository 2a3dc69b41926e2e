"""The service's end of Redis: send slices and their first task, follow them, and drop them."""

import secrets
from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import cast

import redis
from celery import Celery
from celery.exceptions import OperationalError

from api_schemas.version import __version__
from gfmartini.fitting.slice_fit import FitInput
from gfmartini.maps import SliceMaps
from service.settings import Settings
from workers.config import KEY_PREFIX, PRIORITIES, QUEUE, celery_config
from workers.connection import SERVICE_VERSION, connect
from workers.slices import KEEP_S, SliceGoneError, SliceState, arrays_key, wakeup_list

# Where Celery keeps the messages of each priority.
QUEUE_KEYS = [f"{KEY_PREFIX}{QUEUE}:{n}" if n else f"{KEY_PREFIX}{QUEUE}" for n in PRIORITIES]
_TIMEOUT_S = 3


@dataclass(frozen=True)
class SliceReport:
    error: str | None
    columns_left: int | None  # None until it is prepared
    last_step: str | None  # the one that holds the maps, once there are any
    timings_s: dict[str, float]


class Broker:
    """Services with different names can share one Redis and its workers."""

    def __init__(self, redis_url: str, service_name: str, settings: Settings) -> None:
        self.name, self._settings = service_name, settings
        self.client = connect(redis_url, _TIMEOUT_S)
        self.app = Celery("gfmartini", set_as_current=False)
        self.app.conf.update(celery_config(redis_url, settings.task_timeout_s))
        self._connection = self.app.connection_for_write()
        self._slices = f"gfmartini:{service_name}:in-flight"

    def close(self) -> None:
        self._disconnect()
        self.client.close()

    def new_key(self, job_id: str, index: int | str) -> str:
        """Unique to one attempt, so that late results of an earlier one cannot mix in."""
        return f"gfmartini:{self.name}:{job_id}:{index}:{secrets.token_hex(4)}"

    def check_writable(self) -> None:
        """A write, since a Redis that is full or demoted still answers reads."""
        self.client.set(SERVICE_VERSION, __version__, ex=5)

    def send(self, key: str, given: object, priority: int) -> int:
        """Returns the size in bytes. For one thread only."""
        with self.client.pipeline() as commands:
            commands.sadd(self._slices, key)
            commands.expire(self._slices, KEEP_S)
            commands.hset(key, "max_attempts", str(self._settings.max_attempts))
            commands.execute()
        size_bytes = SliceState(self.client, key).put("input", {"input": given})
        if isinstance(given, FitInput):
            self._send_task("workers.tasks.fit", (key,), priority)
        else:
            arguments = key, self._settings.columns_per_message
            self._send_task("workers.tasks.prepare", arguments, priority)
        return size_bytes

    def wait(self, timeout_s: float) -> None:
        """Block until some slice is prepared or has ended."""
        self.client.blpop([wakeup_list(self.new_key("", ""))], timeout_s)

    def states(self, keys: Iterable[str]) -> list[SliceState]:
        keys = list(keys)
        with self.client.pipeline(transaction=False) as commands:
            for key in keys:
                commands.hgetall(key)
            found = zip(keys, commands.execute(), strict=True)
        return [SliceState(self.client, key, fields) for key, fields in found]

    def queue_length(self) -> int:
        with self.client.pipeline(transaction=False) as commands:
            for name in QUEUE_KEYS:
                commands.llen(name)
            return sum(commands.execute())

    def queued(self, keys: Collection[str]) -> set[str]:
        """Those of the slices that have a task in the queue."""
        with self.client.pipeline(transaction=False) as commands:
            for name in QUEUE_KEYS:
                commands.lrange(name, 0, -1)
            messages = b"".join(message for queue in commands.execute() for message in queue)
        return {key for key in keys if key.encode() in messages}

    def keep_only(self, keys: Collection[str]) -> None:
        """Drop every other slice of this service. Their queued tasks then do nothing."""
        stored = {key.decode() for key in cast(set[bytes], self.client.smembers(self._slices))}
        if unwanted := stored.difference(keys):
            self.client.unlink(*unwanted, *map(arrays_key, unwanted))
            self.client.srem(self._slices, *unwanted)

    def _send_task(self, name: str, arguments: tuple[object, ...], priority: int) -> None:
        try:
            self.app.send_task(
                name,
                arguments,
                priority=priority,
                connection=self._connection,
                retry=False,
                ignore_result=True,
            )
        except (OperationalError, redis.RedisError) as error:
            self._disconnect()  # it may lead to a server that has been demoted
            self._connection = self.app.connection_for_write()
            cause = error.__cause__ or error
            if isinstance(cause, redis.RedisError):
                raise cause from None
            raise redis.ConnectionError(str(error)) from None

    def _disconnect(self) -> None:
        with suppress(OSError, redis.RedisError):
            self._connection.release()


def report_of(state: SliceState) -> SliceReport:
    if not state.exists:
        raise SliceGoneError
    steps = {name: state.step(name) for name in state.named("done") if name != "input"}
    seconds = {} if "fit" in steps else dict.fromkeys(("prepare", "solve", "assemble"), 0.0)
    for name, step in steps.items():
        stage = name.partition(":")[0]
        seconds[stage] = seconds.get(stage, 0) + step.seconds
    solved = sum(len(step.columns) for name, step in steps.items() if name.startswith("solve:"))
    return SliceReport(
        error=state.text("error") or None,
        columns_left=len(steps["prepare"].columns) - solved if "prepare" in steps else None,
        last_step=next((name for name, step in steps.items() if "maps" in step.pieces), None),
        timings_s=seconds,
    )


def maps_of(state: SliceState, step: str) -> SliceMaps:
    return state.get(step, "maps", SliceMaps)

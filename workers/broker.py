"""A Dramatiq broker on Redis that ranks messages across all workers and never polls.

Dramatiq's own broker polls, and ranks only what one process has prefetched. Here a worker holds
one message at a time, and is given it again until it reports it done. So neither a lost reply nor
an outage in mid-task can strand a message, and the message of a dead worker can be put back.
"""

import threading
import time
from collections.abc import Iterable
from typing import Any

import dramatiq
import redis

from workers.connection import BELL, HELD, QUEUE, WORKERS

IDLE_WAIT_S = 0.25  # bounds only how long a worker takes to stop
_QUEUE_NAME = "default"

# Lua that the scripts here and in `workers.slices` start with.
PRELUDE = f"""
local QUEUE, BELL, HELD, WORKERS = '{QUEUE}', '{BELL}', '{HELD}', '{WORKERS}'
local function enqueue(message)
    redis.call('ZADD', QUEUE, cjson.decode(message).options.rank, message)
    redis.call('RPUSH', BELL, 1)
    redis.call('LTRIM', BELL, 0, 1023)
end
local function now()
    local time = redis.call('TIME')
    return time[1] + time[2] / 1e6
end
"""

_TAKE = f"""{PRELUDE}
local worker, done = ARGV[1], ARGV[2]
local held = redis.call('HGET', HELD, worker)
if held and held ~= done then return held end
if held then redis.call('HDEL', HELD, worker) end
local message = redis.call('ZPOPMIN', QUEUE)[1]
if message then redis.call('HSET', HELD, worker, message) else redis.call('DEL', BELL) end
return message
"""

_LEAVE = f"""{PRELUDE}
local worker, done = ARGV[1], ARGV[2]
local held = redis.call('HGET', HELD, worker)
redis.call('HDEL', HELD, worker)
redis.call('ZREM', WORKERS, worker)
if held and held ~= done then enqueue(held) end
"""

_BEAT = f"{PRELUDE} redis.call('ZADD', WORKERS, now() + ARGV[2], ARGV[1])"


def encode_task(actor: str, rank: int, *args: Any) -> bytes:
    """The rank is text, as Lua would round a number."""
    return dramatiq.Message(_QUEUE_NAME, actor, args, {}, {"rank": str(rank)}).encode()


class RankedBroker(dramatiq.Broker):
    """The consuming side. Tasks are enqueued by `workers.slices`, atomically with their data."""

    def __init__(self, client: redis.Redis, worker: str) -> None:
        super().__init__(middleware=[])
        self.consumer = _Consumer(client, worker)
        self._client, self._worker = client, worker

    def declare_queue(self, queue_name: str) -> None:
        self.queues[queue_name] = None

    def consume(self, queue_name: str, prefetch: int = 1, timeout: int = 0) -> dramatiq.Consumer:
        return self.consumer

    def beat(self, timeout_s: float) -> None:
        """Tell the service that this worker lives. Only the clock of Redis is used."""
        self._client.eval(_BEAT, 0, self._worker, timeout_s)


class _Consumer(dramatiq.Consumer):
    def __init__(self, client: redis.Redis, worker: str) -> None:
        self._client, self._worker = client, worker
        self._taken = self._done = b""
        self._taken_at = 0.0
        self._idle = threading.Event()
        self._idle.set()

    @property
    def busy_s(self) -> float:
        return 0 if self._idle.is_set() else time.monotonic() - self._taken_at

    def __next__(self) -> dramatiq.MessageProxy | None:
        if not self._idle.wait(IDLE_WAIT_S):
            return None
        try:
            self._taken = self._client.eval(_TAKE, 0, self._worker, self._done)
            self._done = b""
            if not self._taken:
                self._client.blpop([BELL], IDLE_WAIT_S)
                return None
        except redis.RedisError:
            time.sleep(IDLE_WAIT_S)
            return None
        self._taken_at = time.monotonic()
        self._idle.clear()
        return dramatiq.MessageProxy(dramatiq.Message.decode(self._taken))

    def ack(self, message: dramatiq.MessageProxy) -> None:
        """Reported with the next request for a message, which saves a round trip."""
        self._done = self._taken
        self._idle.set()

    def nack(self, message: dramatiq.MessageProxy) -> None:
        """The message stays held, so it comes again."""
        time.sleep(IDLE_WAIT_S)
        self._idle.set()

    def requeue(self, messages: Iterable[dramatiq.MessageProxy]) -> None:
        """`leave` does this."""

    def leave(self) -> None:
        self._client.eval(_LEAVE, 0, self._worker, self._done)

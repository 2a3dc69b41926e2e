"""A pool of supervised worker processes."""

import json
import logging
import os
import secrets
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field
from typing import BinaryIO

import redis

from workers.connection import WORKERS, connect
from workers.supervisor import REUSE_MEMORY, Process, Supervisor

_THREAD_LIMITS = (
    "OPENBLAS_NUM_THREADS",
    "OMP_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


@dataclass(frozen=True)
class WorkerConfig:
    """Passed on stdin, where `ps` cannot see the password."""

    redis_url: str = field(repr=False)
    worker_timeout_s: float
    task_timeout_s: float
    log_level: int = field(default_factory=logging.getLogger("workers").getEffectiveLevel)


@contextmanager
def worker_pool(count: int, config: WorkerConfig, grace_s: float) -> Iterator[None]:
    """On leaving, workers have `grace_s` to finish the task in hand."""
    reader, writer = os.pipe()
    with (
        os.fdopen(reader, "rb") as gate,
        os.fdopen(writer, "wb") as opener,
        connect(config.redis_url, timeout_s=1) as client,
    ):
        children = [_Worker(config, client, gate, None if n else opener) for n in range(count)]
        with Supervisor(children, grace_s):
            yield


@dataclass
class _Worker:
    config: WorkerConfig
    client: redis.Redis
    gate: BinaryIO
    opener: BinaryIO | None  # the gate pipe's other end, which only the first process is given
    name: str = "worker"

    def start(self) -> Process:
        self.name = f"worker-{secrets.token_hex(6)}"
        opener, self.opener = self.opener, None
        try:
            return self._spawn((opener or self.gate).fileno(), "first" if opener else "later")
        finally:
            if opener:
                opener.close()

    def _spawn(self, gate: int, turn: str) -> Process:
        """In a session of its own, so that Ctrl-C reaches the supervisor alone."""
        inherited = {k: v for k, v in os.environ.items() if not k.upper().startswith("GFMARTINI_")}
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", "workers", self.name, str(gate), turn],
            stdin=subprocess.PIPE,
            bufsize=0,
            env=REUSE_MEMORY | inherited | dict.fromkeys(_THREAD_LIMITS, "1"),
            pass_fds=[gate],
            start_new_session=True,
        )
        assert process.stdin
        with suppress(BrokenPipeError):
            process.stdin.write(json.dumps(asdict(self.config)).encode() + b"\n")
        return process

    def ended(self) -> None:
        """Saying so frees its task at once; otherwise that waits for its heartbeat to lapse."""
        with suppress(redis.RedisError):
            self.client.zrem(WORKERS, self.name)

"""Keeps one Celery worker running, whose pool holds this machine's worker processes."""

import os
import secrets
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from tempfile import TemporaryDirectory

from gfmartini.errors import InputError
from service.runtime.supervisor import Process, Supervisor, start_tethered
from workers.settings import PREFIX, WorkerSettings

_THREAD_LIMITS = (
    "OPENBLAS_NUM_THREADS",
    "OMP_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


@contextmanager
def celery_worker(settings: WorkerSettings, redis_url: str, grace_s: float) -> Iterator[None]:
    """On leaving, the processes have `grace_s` to finish the tasks in hand."""
    with _scratch(settings) as scratch, Supervisor(_Worker(settings, redis_url, scratch), grace_s):
        yield


def _scratch(settings: WorkerSettings) -> "TemporaryDirectory[str]":
    """The pool needs a folder, even in a read-only container, and leaves it behind if killed."""
    for parent in (None, "/dev/shm", settings.data_dir):
        with suppress(OSError):
            return TemporaryDirectory(prefix="gfmartini-", dir=parent, ignore_cleanup_errors=True)
    raise InputError("The workers need a temporary folder that they can write to. Set TMPDIR.")


@dataclass(frozen=True, repr=False)
class _Worker:
    settings: WorkerSettings
    redis_url: str
    scratch: str
    # Kept over restarts, so that the service sees at once that the earlier process has died.
    name: str = field(default_factory=lambda: f"gfmartini-{secrets.token_hex(3)}")

    def start(self) -> Process:
        """The URL goes in the environment, where `ps` cannot see its password."""
        inherited = {k: v for k, v in os.environ.items() if not k.upper().startswith(PREFIX)}
        given = self.settings.model_dump(include={"workers", "worker_timeout_s", "task_timeout_s"})
        given["redis_url"] = self.redis_url
        own = {f"{PREFIX}{name.upper()}": str(value) for name, value in given.items()}
        own["TMPDIR"] = self.scratch
        command = [sys.executable, "-P", "-m", "workers", "--hostname", f"{self.name}@%h"]
        return start_tethered(command, inherited | own | dict.fromkeys(_THREAD_LIMITS, "1"))

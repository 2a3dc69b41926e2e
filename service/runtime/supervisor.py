"""Keeps a child process running, and ends it when asked."""

import logging
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Protocol, Self

_log = logging.getLogger(__name__)
Process = subprocess.Popen[bytes]
# Otherwise glibc gives each large array back to the system, and pays page faults for the next.
_REUSE_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(32 * 2**20), "MALLOC_TRIM_THRESHOLD_": str(2**27)}
_STABLE_S, _LONGEST_PAUSE_S = 10, 5


def start_tethered(
    command: Sequence[str], environment: Mapping[str, str], folder: Path | None = None
) -> Process:
    """It dies with this thread. It has a session of its own, so that Ctrl-C reaches only us."""
    tether = [sys.executable, "-I", "-S", str(Path(__file__).with_name("tether.py"))]
    return subprocess.Popen(
        [*tether, str(os.getpid()), *command],
        cwd=folder,
        env={**_REUSE_MEMORY, **environment},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        start_new_session=True,
    )


class Child(Protocol):
    @property
    def name(self) -> str: ...

    def start(self) -> Process: ...


class Supervisor:
    """A thread that starts the child and outlives it."""

    def __init__(self, child: Child, grace_s: float) -> None:
        self._child, self._grace_s = child, grace_s
        self._stop, self._lock = threading.Event(), threading.Lock()
        self._process: Process | None = None
        self._thread = threading.Thread(target=self._keep, name=child.name, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._signal(Process.terminate)
        self._thread.join(self._grace_s)
        self._signal(Process.kill)
        self._thread.join()

    def _signal(self, send: Callable[[Process], None]) -> None:
        with self._lock:
            if self._process:
                send(self._process)

    def _keep(self) -> None:
        """Restart at once, but ever more slowly while the child dies young."""
        pause_s = 0.0
        while not self._stop.wait(pause_s):
            started = time.monotonic()
            try:
                self._run()
            except OSError as error:
                details = {"child": self._child.name, "reason": error.strerror}
                _log.error("cannot start", extra=details)
            young = time.monotonic() - started < _STABLE_S
            pause_s = min(2 * pause_s + 0.05, _LONGEST_PAUSE_S) if young else 0

    def _run(self) -> None:
        with self._lock:
            if self._stop.is_set():
                return
            self._process = process = self._child.start()
        details = {"child": self._child.name, "status": process.wait()}
        if not self._stop.is_set():
            _log.warning("child died; restarting", extra=details)

"""Keeps child processes running, and ends them when asked."""

import logging
import subprocess
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Protocol, Self

_log = logging.getLogger(__name__)
Process = subprocess.Popen[bytes]
# Otherwise glibc gives each large array back to the system, and pays page faults for the next.
REUSE_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(32 * 2**20), "MALLOC_TRIM_THRESHOLD_": str(2**27)}
_STABLE_S, _LONGEST_PAUSE_S = 10, 5


class Child(Protocol):
    @property
    def name(self) -> str: ...

    def start(self) -> Process: ...

    def ended(self) -> None: ...


class Supervisor:
    """One thread a child, which starts it and outlives it."""

    def __init__(self, children: Sequence[Child], grace_s: float) -> None:
        self._grace_s = grace_s
        self._stop, self._lock = threading.Event(), threading.Lock()
        self._running: set[Process] = set()
        self._threads = [
            threading.Thread(target=self._keep, args=(child,), name=child.name, daemon=True)
            for child in children
        ]

    def __enter__(self) -> Self:
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._signal(Process.terminate)
        deadline = time.monotonic() + self._grace_s
        for thread in self._threads:
            thread.join(max(0, deadline - time.monotonic()))
        self._signal(Process.kill)
        for thread in self._threads:
            thread.join()

    def _signal(self, send: Callable[[Process], None]) -> None:
        with self._lock:
            for process in self._running:
                send(process)

    def _keep(self, child: Child) -> None:
        """Restart at once, but ever more slowly while the child dies young."""
        pause_s = 0.0
        while not self._stop.wait(pause_s):
            started = time.monotonic()
            try:
                self._run(child)
            except OSError as error:
                _log.error("cannot start", extra={"child": child.name, "reason": error.strerror})
            young = time.monotonic() - started < _STABLE_S
            pause_s = min(2 * pause_s + 0.05, _LONGEST_PAUSE_S) if young else 0

    def _run(self, child: Child) -> None:
        with self._lock:
            if self._stop.is_set():
                return
            self._running.add(process := child.start())
        status = process.wait()
        with self._lock:
            self._running.remove(process)
        if process.stdin:
            with suppress(BrokenPipeError):
                process.stdin.close()
        if not self._stop.is_set():
            _log.warning("child died; restarting", extra={"child": child.name, "status": status})
            child.ended()

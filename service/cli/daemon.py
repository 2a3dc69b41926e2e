"""What `serve` and `worker` share, as commands that run until they are signalled."""

import os
import queue
import signal
import sys
from contextlib import suppress
from typing import Annotated

import typer

Workers = Annotated[
    int | None,
    typer.Option(help="Worker processes on this machine.", show_default="one a core"),
]


def hide_password(redis_url: str | None) -> None:
    """Start again with a URL that holds a password moved to the environment, out of `ps`."""
    if redis_url is None or not ("@" in redis_url or "password=" in redis_url):
        return
    given, kept = iter(sys.orig_argv[1:]), []
    for argument in given:
        if argument == "--redis-url":
            next(given)
        elif not argument.startswith("--redis-url="):
            kept.append(argument)
    if kept != sys.orig_argv[1:]:
        environment = os.environ | {"GFMARTINI_REDIS_URL": redis_url}
        os.execve(sys.executable, [sys.executable, *kept], environment)


class StopSignals:
    """Catches the signals that ask a process to end, so that it can clean up first."""

    def __init__(self) -> None:
        self._caught: queue.SimpleQueue[int] = queue.SimpleQueue()  # safe in a signal handler
        numbers = [signal.SIGINT, signal.SIGTERM]
        if signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:  # as it is under nohup
            numbers.append(signal.SIGHUP)
        for number in numbers:
            signal.signal(number, lambda caught, _: self._caught.put(caught))

    def wait(self, timeout_s: float) -> int | None:
        with suppress(queue.Empty):
            return self._caught.get(timeout=timeout_s)
        return None

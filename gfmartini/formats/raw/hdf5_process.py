"""Keeps libhdf5 in a child process with capped memory and time.

A few wrong bytes, such as a B-tree that is its own child, make libhdf5 crash or eat all memory,
and it must not take the service with it. One child is kept for the next file; it ends with us.
"""

import atexit
import json
import os
import resource
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import IO, cast

import numpy as np

from gfmartini.errors import InputError
from gfmartini.formats.limits import MIB
from gfmartini.formats.raw.records import RECORD, Container

_CRASHES = (signal.SIGSEGV, signal.SIGBUS, signal.SIGABRT, signal.SIGFPE, signal.SIGPROF)


class _Child:
    def __init__(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"},
            start_new_session=True,  # Ctrl-C is for the parent to handle
        )
        self._requests = cast(IO[bytes], self._process.stdin)
        self._replies = cast(IO[bytes], self._process.stdout)

    def ask(self, request: bytes) -> Container | str | None:
        """The contents or a refusal; None if the child has died."""
        with suppress(BrokenPipeError):
            self._requests.write(request)
            self._requests.flush()
        if not (line := self._replies.readline()).endswith(b"\n"):
            return None
        refusal, *sizes = json.loads(line)
        xml, table = parts = [self._replies.read(size) for size in sizes]
        if list(map(len, parts)) != sizes:
            return None
        return refusal or Container(xml, np.frombuffer(table, RECORD))

    def stop(self) -> int:
        """Returns the exit status."""
        self._process.kill()
        with suppress(BrokenPipeError):
            self._requests.close()
        self._replies.close()
        return self._process.wait()


_idle: list[_Child] = []
os.register_at_fork(after_in_child=_idle.clear)


@atexit.register
def _stop_idle() -> None:
    while _idle:
        _idle.pop().stop()


def start_early() -> None:
    """Returns at once, and spares the first file the wait for a child."""
    if not _idle:
        _idle.append(_Child())


def read_container(path: Path, group_name: str | None, header_only: bool = False) -> Container:
    request = json.dumps([str(path.absolute()), group_name, header_only]).encode() + b"\n"
    try:
        reply = _ask(_idle.pop(), request)
    except (IndexError, ChildProcessError):  # a child that has been used proves nothing by dying
        reply = _ask_new_child(request)
    if isinstance(reply, str):
        raise InputError(reply)
    return reply


def _ask_new_child(request: bytes) -> Container | str:
    try:
        return _ask(_Child(), request)
    except ChildProcessError as death:
        if -(death.errno or 0) not in _CRASHES:
            raise
        return "The HDF5 file is damaged: its structure cannot be followed. Convert the scan again."


def _ask(child: _Child, request: bytes) -> Container | str:
    reply = None
    try:
        reply = child.ask(request)
    finally:
        if reply is None or _idle:
            status = child.stop()
        else:
            _idle.append(child)
    if reply is None:
        raise ChildProcessError(status, "The process that reads HDF5 files has stopped")
    return reply


def _serve() -> None:
    from gfmartini.formats.raw import hdf5

    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # a core file would hold patient details
    inherited = resource.getrlimit(resource.RLIMIT_AS)
    for request in sys.stdin.buffer:
        name, group_name, header_only = json.loads(request)
        refusal, xml, table = "", b"", np.zeros(0, RECORD)
        _set_caps(Path(name).stat().st_size, inherited)
        try:
            xml, table = hdf5.read_container(Path(name), group_name, header_only)
        except InputError as error:
            refusal = str(error)
        head = json.dumps([refusal, len(xml), table.nbytes]).encode() + b"\n"
        sys.stdout.buffer.writelines((head, xml, table.view(np.uint8).data))
        sys.stdout.buffer.flush()


def _set_caps(file_bytes: int, inherited: tuple[int, int]) -> None:
    """Several times what an intact file of this size needs."""
    signal.setitimer(signal.ITIMER_PROF, 3 + file_bytes / (4 * MIB))
    if sys.platform == "linux":
        pages = int(Path("/proc/self/statm").read_text().split()[0])
        cap = pages * resource.getpagesize() + 128 * MIB + min(2 * file_bytes, 896 * MIB)
        caps = [limit for limit in (cap, *inherited) if limit != resource.RLIM_INFINITY]
        resource.setrlimit(resource.RLIMIT_AS, (min(caps), inherited[1]))


if __name__ == "__main__":
    _serve()

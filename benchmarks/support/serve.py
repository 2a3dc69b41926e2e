"""A real `gfmartini serve` on loopback, and what its processes use."""

import socket
import subprocess
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import httpx
import psutil

from benchmarks.support.clocks import Figures, peak_mb
from benchmarks.support.installations import Installation

_START_S, _STOP_S = 300, 60


@dataclass(frozen=True)
class Server:
    url: str
    api: psutil.Process
    workers: list[psutil.Process]  # with the process that manages them
    redis: psutil.Process

    def cpu_s(self) -> Figures:
        helpers = set(self.api.children(recursive=True)) - {self.redis, *self.workers}
        api = [self.api, *helpers]
        groups = {
            "api_cpu": api,
            "redis_cpu": [self.redis],
            "worker_cpu": self.workers,
        }
        return {name: sum(sum(p.cpu_times()[:2]) for p in group) for name, group in groups.items()}

    def peak_mb(self) -> Figures:
        return {
            "api_mb": peak_mb(self.api.pid),
            "worker_mb": max(peak_mb(worker.pid) for worker in self.workers),
        }


@contextmanager
def serve(
    installation: Installation, workers: int, environment: Mapping[str, str] | None = None
) -> Iterator[Server]:
    """Yields once all workers are ready."""
    port = _free_port()
    with tempfile.TemporaryDirectory() as folder, Path(folder, "log").open("w+") as log:
        flags = f"--port {port} --mrd-port 0 --workers {workers}".split()
        process = subprocess.Popen(
            [installation.command, "serve", *flags, "--data-dir", Path(folder, "data")],
            env={**installation.environment(), **(environment or {})},
            stdout=log,
            stderr=log,
        )
        try:
            if not _becomes_ready(process, url := f"http://127.0.0.1:{port}", workers):
                raise RuntimeError(f"The service did not start:\n{Path(log.name).read_text()}")
            yield _find_processes(url, psutil.Process(process.pid))
        finally:
            _stop(process)


def _free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])


def _becomes_ready(process: subprocess.Popen[bytes], url: str, workers: int) -> bool:
    deadline = time.monotonic() + _START_S
    with httpx.Client(base_url=url, trust_env=False) as http:
        while process.poll() is None and time.monotonic() < deadline:
            with suppress(httpx.TransportError):
                if http.get("/v1/status").json().get("workers") == workers:
                    return True
            time.sleep(0.1)
    return False


def _find_processes(url: str, api: psutil.Process) -> Server:
    children = api.children(recursive=True)
    workers = [child for child in children if "workers" in child.cmdline()]
    (redis,) = (child for child in children if child.name() in ("valkey-server", "redis-server"))
    return Server(url, api, workers, redis)


def _stop(process: subprocess.Popen[bytes]) -> None:
    """The service's children end with it, even if it has to be killed."""
    process.terminate()
    try:
        process.wait(_STOP_S)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()

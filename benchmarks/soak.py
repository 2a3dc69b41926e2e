"""The service under load, on loopback: `python -m benchmarks.soak [SECTION ...]`.

Needs Linux, and exits with 1 if a limit is missed. Sections (all by default):

  soak      many jobs from many clients, first while processes are killed at random, then in calm
  fairness  a one-slice job behind a 30-slice job, against the same job alone
  large     memory with a scan of 30 slices and 32 coils, about 1.2 GB
"""

import argparse
import hashlib
import math
import random
import statistics
import sys
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from itertools import count, cycle
from multiprocessing import get_context
from pathlib import Path

import httpx
import numpy as np
import psutil

from api_schemas.jobs import JobState
from api_schemas.options import Options
from benchmarks.support.clocks import peak_mb
from benchmarks.support.scans import Protocol
from benchmarks.support.tables import table
from gfmartini.scan import Scan
from gfmartini.simulation.writing import write_scan
from service.client import Client
from tests.support.service import Service, eventually

Row = tuple[str, str, str, bool]  # what, measured, limit, whether it holds
_PARTS = ("API", "Celery's parent process", "workers", "Redis")
# The first two take seconds to start again, and take the workers with them.
_VICTIMS = ["API", "Celery's parent process", *["Redis"] * 5, *["workers"] * 18]
_STATUS_PAUSE_S, _KILL_PAUSE_S = 0.02, (0.2, 1.5)
_LONGEST_CALM_S, _LONGEST_KILL_S = 1800, 10


def write(folder: Path, protocol: Protocol, slices: int = 1) -> Path:
    """One simulated slice, repeated, so that a large scan is never whole in memory."""
    scan = protocol.simulate().scan
    (first,), lines = scan.info.slices, scan.load_slice(0)
    info = replace(
        scan.info,
        slices=tuple(replace(first, centre=(0, 0, 5.0 * n)) for n in range(slices)),
        sampling=scan.info.sampling.repeat(slices, axis=0),
    )
    path = folder / f"{protocol.size}-{protocol.coils}-{protocol.seed}-{slices}.h5"
    return write_scan(Scan(info, lambda _: lines), path, False, None)


def processes(service: Service) -> dict[str, list[psutil.Process]]:
    celery = service.celery_worker()
    groups = [psutil.Process(service.process.pid)], [celery] if celery else [], service.workers()
    return dict(zip(_PARTS, (*groups, service.children("-server")), strict=True))


def run_job(client: Client, scan: Path) -> str:
    """The client follows the job however often the service goes away."""
    job = client.wait(client.submit(scan, Options()).id)
    if job.state is not JobState.SUCCEEDED:
        raise RuntimeError(f"job {job.state}: {job.error}")
    return job.id


def maps_digest(client: Client, job_id: str) -> str:
    with tempfile.TemporaryDirectory() as folder:
        client.download(job_id, folder)
        files = sorted(Path(folder).rglob("*.nii*"))
        assert files
        return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()


class Soak:
    """Clients send jobs until all kills are done, and then `calm_jobs` more."""

    def __init__(
        self, service: Service, scans: list[Path], kills: int, calm_jobs: int, seed: int
    ) -> None:
        self._service, self._scans = service, scans
        self._most_kills, self._calm_jobs = kills, calm_jobs
        self._random, self._over = random.Random(seed), threading.Event()
        self._longest_s = _LONGEST_CALM_S + kills * _LONGEST_KILL_S
        self._deadline = time.monotonic() + self._longest_s
        self._numbers, self._calm_from = count(), math.inf
        self.outcomes: list[str] = []
        self.kills: Counter[str] = Counter()
        self.memory_mb: list[tuple[float, dict[str, float]]] = []  # by the share of calm jobs done
        with Client(service.url) as client:
            undisturbed = [run_job(client, scan) for scan in scans]
            self._digests = [maps_digest(client, job_id) for job_id in undisturbed]
        self.known_job = undisturbed[-1]

    def run(self, clients: int) -> None:
        with ThreadPoolExecutor(2) as observers:
            loops = [observers.submit(f) for f in (self._kill, self._weigh)]
            timer = threading.Timer(self._longest_s, self._service.kill_all)
            timer.start()
            try:
                with ThreadPoolExecutor(clients) as pool:
                    list(pool.map(lambda _: self._send_jobs(), range(clients)))
            finally:
                timer.cancel()
                self._over.set()
        for loop in loops:
            loop.result()

    def _send_jobs(self) -> None:
        while (number := next(self._numbers)) < self._calm_from + self._calm_jobs:
            if time.monotonic() > self._deadline:
                raise TimeoutError("the soak ran out of time")
            self.outcomes.append(outcome := self._one_job(number % len(self._scans)))
            if outcome != "right":
                print(f"job {number}: {outcome}", file=sys.stderr)

    def _one_job(self, which: int) -> str:
        try:
            with Client(self._service.url, retry_for_s=120) as client:
                digest = maps_digest(client, run_job(client, self._scans[which]))
        except Exception as error:
            print(error, file=sys.stderr)
            return "lost"
        return "right" if digest == self._digests[which] else "wrong"

    def _kill(self) -> None:
        """Each kind in turn, as a short run must meet them all."""
        victims: list[str] = []
        try:
            while self.kills.total() < self._most_kills:
                if self._over.wait(self._random.uniform(*_KILL_PAUSE_S)):
                    return
                victims = victims or self._random.sample(_VICTIMS, len(_VICTIMS))
                if found := processes(self._service)[victims[-1]]:
                    self._kill_one(victims.pop(), self._random.choice(found))
        finally:
            self._calm_from = len(self.outcomes)

    def _kill_one(self, name: str, process: psutil.Process) -> None:
        with suppress(psutil.NoSuchProcess):
            process.kill()
            self.kills[name] += 1
        if name == "API":
            self._service.process.wait()
            self._service.start()
        if self.kills.total() % 50 == 0:
            print(f"{self.kills.total()} kills, {len(self.outcomes)} jobs", file=sys.stderr)

    def _weigh(self) -> None:
        while not self._over.wait(0.25):
            with suppress(psutil.Error, ValueError):
                sizes = {
                    name: max(process.memory_info().rss for process in group) / 1e6
                    for name, group in processes(self._service).items()
                }
                done = (len(self.outcomes) - self._calm_from) / self._calm_jobs
                self.memory_mb.append((done, sizes))


def ask_status(url: str, job_id: str, over: threading.Event) -> list[float]:
    """In a process of its own, so that the clients' threads do not count as latency."""
    routes = cycle([f"/v1/jobs/{job_id}/progress", "/v1/status", "/v1/jobs?limit=20"])
    latencies_ms, answered = [], False
    with httpx.Client(base_url=url, trust_env=False, timeout=60) as http:
        while not over.wait(_STATUS_PAUSE_S):
            start, was_up, answered = time.perf_counter(), answered, False
            with suppress(httpx.TransportError):
                answered = bool(http.get(next(routes)).raise_for_status())
            if was_up and answered:  # the first answer after a kill waits for the restart
                latencies_ms.append(1000 * (time.perf_counter() - start))
    return latencies_ms


def soak(folder: Path, service: Service, arguments: argparse.Namespace) -> list[Row]:
    scans = [write(folder, Protocol(size=arguments.size, seed=n), 1 + n // 2) for n in range(3)]
    run = Soak(service, scans, arguments.kills, arguments.jobs, arguments.seed)
    spawn = get_context("spawn")
    with spawn.Manager() as manager, ProcessPoolExecutor(1, spawn) as prober:
        probing = prober.submit(ask_status, service.url, run.known_job, over := manager.Event())
        try:
            run.run(arguments.clients)
        finally:
            over.set()
        latencies_ms = probing.result()
    counts, p99 = Counter(run.outcomes), float(np.percentile(latencies_ms, 99))
    kills = ", ".join(f"{name} {n}" for name, n in sorted(run.kills.items()))
    stored = httpx.get(f"{service.url}/v1/jobs", trust_env=False).json()["total"] - len(scans)
    rows = [
        ("Kills", kills or "none", str(arguments.kills), run.kills.total() == arguments.kills),
        ("Jobs stored", str(stored), str(counts.total()), stored == counts.total()),
        ("Jobs lost or failed", str(counts["lost"]), "0", counts["lost"] == 0),
        ("Jobs with other maps", str(counts["wrong"]), "0", counts["wrong"] == 0),
        (f"Status latency, p99 of {len(latencies_ms)}", f"{p99:.0f} ms", "100 ms", p99 < 100),
    ]
    return rows + [_growth(name, run.memory_mb) for name in _PARTS]


def _growth(name: str, samples: list[tuple[float, dict[str, float]]]) -> Row:
    """Over the jobs after the kills, which could hide a leak."""
    before, after = (
        max(sizes[name] for done, sizes in samples if start <= done <= start + 0.4)
        for start in (0.2, 0.6)
    )
    what = f"Memory of {name}, earlier and later in the calm"
    return what, f"{before:.0f}, {after:.0f} MB", "+10% +10 MB", after <= 1.1 * before + 10


def fairness(folder: Path, service: Service, arguments: argparse.Namespace) -> list[Row]:
    small, long = (write(folder, Protocol(size=arguments.size), slices) for slices in (1, 30))
    alone_s, behind_s = [], []
    with Client(service.url) as client:
        run_job(client, small)
        for _ in range(5):
            alone_s.append(_seconds(client, small))
            ahead = client.submit(long, Options()).id
            eventually(lambda ahead=ahead: client.job(ahead).progress.slices_done)
            behind_s.append(_seconds(client, small))
            if client.job(ahead).state.is_final:
                behind_s[-1] = float("inf")
            client.wait(ahead)
            client.delete(ahead)
    alone, behind = statistics.median(alone_s), statistics.median(behind_s)
    measured = f"{behind:.2f} s / {alone:.2f} s = {behind / alone:.1f}"
    return [("One slice behind 30 / alone, median of 5", measured, "3", behind <= 3 * alone)]


def _seconds(client: Client, scan: Path) -> float:
    start = time.perf_counter()
    run_job(client, scan)
    return time.perf_counter() - start


def large(folder: Path, service: Service, _: argparse.Namespace) -> list[Row]:
    scan = write(folder, Protocol(coils=32), 30)
    with Client(service.url) as client:
        maps_digest(client, run_job(client, scan))
    found = processes(service)
    found["API"] += service.children("hdf5_process")
    peaks = {name: [peak_mb(process.pid) for process in group] for name, group in found.items()}
    limits = {"API": (sum, 500), "Redis": (sum, 500), "workers": (max, 1000)}
    what = f"Peak with a {scan.stat().st_size / 1e9:.2f} GB scan"
    return [
        (f"{what}: {name}", f"{total(peaks[name]):.0f} MB", f"{mb} MB", total(peaks[name]) < mb)
        for name, (total, mb) in limits.items()
    ]


def main() -> int:
    sections = {section.__name__: section for section in (soak, fairness, large)}
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION")
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--jobs", type=int, default=100, help="after the kills")
    parser.add_argument("--clients", type=int, default=10)
    parser.add_argument("--size", type=int, default=192, help="matrix, for soak and fairness")
    parser.add_argument("--seed", type=int, default=0, help="of the kills")
    arguments = parser.parse_args()
    if not set(arguments.sections) <= set(sections):
        parser.error(f"the sections are {', '.join(sections)}")
    rows = []
    for name in arguments.sections or sections:
        with tempfile.TemporaryDirectory() as folder, Service(folder) as service:
            rows += sections[name](Path(folder), service, arguments)
    cells = [(*row, "yes" if holds else "NO") for *row, holds in rows]
    print(table(["What", "Measured", "Limit", "Holds"], cells))
    return 0 if all(row[-1] for row in rows) else 1


if __name__ == "__main__":
    sys.exit(main())

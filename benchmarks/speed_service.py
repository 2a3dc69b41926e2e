"""Jobs through a real service, and whole commands."""

import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path

import httpx

from api_schemas.jobs import JobState
from api_schemas.options import Options
from benchmarks.support.clocks import Figures, repeat, timing
from benchmarks.support.serve import COMMAND, Server, serve
from service.client import Client

_WORKER_STAGES = ("prepare", "solve", "assemble")


def time_jobs(path: Path, options: Options, workers: int) -> Figures:
    """On a service of its own, so that the peak memory is this scan's."""
    with serve(workers) as server:
        return repeat(lambda: _time_job(server, path, options)) | server.peak_mb()


def time_first_job(path: Path, options: Options, others: Sequence[tuple[Path, Options]]) -> Figures:
    """A service that starts with no compiled kernels: what do its jobs compile once it is ready?"""
    figures = Figures()
    with tempfile.TemporaryDirectory() as cache, serve(2, {"NUMBA_CACHE_DIR": cache}) as server:
        figures["kernels_at_start"] = _count_kernels(cache)
        figures["wall"] = _time_job(server, path, options)["wall"]
        for other in others:
            _time_job(server, *other)
        figures["kernels_by_jobs"] = _count_kernels(cache) - figures["kernels_at_start"]
    return figures


def time_command(*arguments: str | Path) -> Figures:
    """A whole `gfmartini` process, after one run that fills the caches. Gets an empty folder."""

    def run() -> Figures:
        figures = Figures()
        with tempfile.TemporaryDirectory() as folder, timing(figures, "wall"):
            done = subprocess.run([COMMAND, *arguments], cwd=folder, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(f"gfmartini {arguments[0]} failed: {done.stderr}")
        return figures

    run()
    return repeat(run)


def _time_job(server: Server, path: Path, options: Options) -> Figures:
    """From the first byte of the upload to the last byte of the DICOM archive."""
    figures = Figures()
    with Client(server.url, retry_for_s=0) as client, httpx.Client(trust_env=False) as http:
        cpu_before = server.cpu_s()
        with timing(figures, "wall"):
            with timing(figures, "read"):
                job = client.submit(path, options)
            job = client.wait(job.id)
            if job.state != JobState.SUCCEEDED:
                raise RuntimeError(f"The job {job.state}: {job.error}")
            with timing(figures, "encode"):
                http.get(f"{server.url}/v1/jobs/{job.id}/dicom").raise_for_status()
        cpu = {name: seconds - cpu_before[name] for name, seconds in server.cpu_s().items()}
        client.delete(job.id)
    return figures | cpu | _slice_stages(figures, job.timings_s, len(server.workers))


def _slice_stages(client: Figures, job: Figures, workers: int) -> Figures:
    """Splits the wall time of a one-slice job, in which only `solve` is shared among workers."""
    stages = {stage: job[stage] for stage in _WORKER_STAGES}
    stages["solve"] /= workers
    stages |= {"read": client["read"], "encode": client["encode"]}
    return stages | {"queue": client["wall"] - sum(stages.values())}


def _count_kernels(cache: str) -> int:
    return len(list(Path(cache).rglob("*.nbc")))

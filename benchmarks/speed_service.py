"""Jobs through a real service, and whole commands."""

import subprocess
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

import httpx

from api_schemas.options import Options
from benchmarks.support.clocks import Figures, Run, timing
from benchmarks.support.installations import TODAY, Installation
from benchmarks.support.serve import Server, serve

_LONGEST_JOB_S = 1800


@contextmanager
def service(installation: Installation, path: Path, workers: int) -> Iterator[Run]:
    """A service for this scan alone, so that the peak memory is the scan's."""
    with serve(installation, workers) as server:
        yield lambda: _time_job(server, path, Options()) | server.peak_mb()


def kernels_compiled_by_jobs(path: Path, variants: Sequence[Options]) -> tuple[int, int]:
    """On a service that has never run: how many kernels its start compiles, and then its jobs."""
    with (
        tempfile.TemporaryDirectory() as cache,
        serve(TODAY, 1, {"NUMBA_CACHE_DIR": cache}) as server,
    ):
        at_start = len(list(Path(cache).rglob("*.nbc")))
        for options in variants:
            _time_job(server, path, options)
        return at_start, len(list(Path(cache).rglob("*.nbc"))) - at_start


def time_command(
    installation: Installation, arguments: Sequence[str | Path], environment: Mapping[str, str]
) -> Figures:
    """A whole `gfmartini` process, in an empty folder."""
    figures, command = Figures(), [installation.command, *arguments]
    variables = {**installation.environment(), **environment}
    with tempfile.TemporaryDirectory() as folder, timing(figures, "wall"):
        done = subprocess.run(command, cwd=folder, env=variables, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"gfmartini {arguments[0]} failed: {done.stderr}")
    return figures


def _time_job(server: Server, path: Path, options: Options) -> Figures:
    """From the first byte of the upload to the last of the DICOM archive.

    By plain HTTP, so that every installation has the same client.
    """
    figures, fields = Figures(), {"options": options.model_dump_json(exclude_unset=True)}
    http = httpx.Client(base_url=f"{server.url}/v1/", timeout=_LONGEST_JOB_S, trust_env=False)
    with http, path.open("rb") as file:
        cpu_before = server.cpu_s()
        with timing(figures, "wall"):
            with timing(figures, "upload"):
                accepted = http.post("jobs", data=fields, files={"file": file}).raise_for_status()
            route = f"jobs/{accepted.json()['id']}"
            http.get(f"{route}/events").raise_for_status()  # ends when the job does
            with timing(figures, "download"):
                http.get(f"{route}/dicom").raise_for_status()
        cpu = {name: seconds - cpu_before[name] for name, seconds in server.cpu_s().items()}
        stages = http.get(route).json()["timings_s"]
        http.delete(route)
    return stages | figures | cpu

"""Time and memory, as Linux counts them."""

import os
import re
import resource
import statistics
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing import get_context
from pathlib import Path
from typing import ParamSpec, TypeVar

from threadpoolctl import threadpool_limits

REPEATS = 9
PATIENCE_S = 20
Figures = dict[str, float]
_P = ParamSpec("_P")
_T = TypeVar("_T")


@contextmanager
def timing(figures: Figures, name: str) -> Iterator[None]:
    """Adds the wall time of the block to `figures[name]`."""
    started = time.perf_counter()
    yield
    figures[name] = figures.get(name, 0) + time.perf_counter() - started


def cpu_s() -> float:
    """Of this process and the children that it has waited for."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def peak_mb(pid: int | None = None) -> float:
    """The most memory a live process has held. `getrusage` would count its parent's as well."""
    status = Path(f"/proc/{pid or os.getpid()}/status").read_text()
    return int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) * 1024 / 1e6


def children_peak_mb() -> float:
    return resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024 / 1e6


def repeat(run: Callable[[], Figures]) -> Figures:
    """The median of each figure over `REPEATS` runs. None starts after `PATIENCE_S`."""
    deadline = time.monotonic() + PATIENCE_S
    runs = [run()]
    while len(runs) < REPEATS and time.monotonic() < deadline:
        runs.append(run())
    return medians(runs) | {"runs": len(runs)}


def medians(runs: Sequence[Figures]) -> Figures:
    return {name: statistics.median(run[name] for run in runs) for name in runs[0]}


def in_fresh_process(function: Callable[_P, _T], *args: _P.args, **kwargs: _P.kwargs) -> _T:
    """With one BLAS thread, as idle ones spin and would count as CPU time."""
    with ProcessPoolExecutor(1, get_context("spawn"), initializer=_one_blas_thread) as pool:
        return pool.submit(function, *args, **kwargs).result()


def _one_blas_thread() -> None:
    import numpy  # noqa: F401  (the limit reaches only libraries that are loaded)

    threadpool_limits(1)

"""The machine that figures were measured on."""

import os
import platform
import re
import shutil
import subprocess
import timeit
from importlib.metadata import version
from pathlib import Path

import numpy as np
import psutil
from threadpoolctl import threadpool_limits

from benchmarks.support.vectors import widest_vectors

_MATRIX = 1024


def keep_to_cores(count: int) -> None:
    """Children inherit this, so everything that is compared gets the same cores."""
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:count])


def describe_machine() -> str:
    cpuinfo = Path("/proc/cpuinfo").read_text()
    names = re.findall(r"model name\s*: (.*)", cpuinfo)
    packages = ", ".join(f"{name} {version(name)}" for name in ("gfmartini", "numpy", "numba"))
    return (
        f"{len(os.sched_getaffinity(0))} cores of {names[0] if names else platform.machine()}, "
        f"{psutil.virtual_memory().total / 2**30:.0f} GiB, with {widest_vectors()}. "
        f"Python {platform.python_version()}, {packages}, "
        f"BART {_bart_version()}. Load average at the start: {os.getloadavg()[0]:.1f}."
    )


def matrix_product_gflops() -> float:
    matrix = np.ones((_MATRIX, _MATRIX), np.float32)
    other = matrix.copy()
    with threadpool_limits(1):
        return 2e-9 * _MATRIX**3 / min(timeit.repeat(lambda: matrix @ other, number=1, repeat=10))


def _bart_version() -> str:
    if not shutil.which("bart"):
        return "not installed"
    return subprocess.check_output(["bart", "version"], text=True).strip()

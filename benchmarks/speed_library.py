"""Reconstructions without a server: by an installation's library, or by BART."""

import json
import os
import subprocess
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np

from api_schemas.options import Options
from benchmarks import bart
from benchmarks.support.clocks import Figures, Run, cpu_s, peak_mb
from benchmarks.support.installations import Installation
from gfmartini.arrays import Floats
from gfmartini.formats.raw import read_scan
from gfmartini.scan import Scan

_CHILD = Path(__file__).with_name("speed_child.py")


@contextmanager
def library(
    installation: Installation,
    path: Path,
    options: Options,
    threads: int = 1,
    t2_path: Path | None = None,
) -> Iterator[Run]:
    """A process that reconstructs this scan when asked. `speed_child.main` explains `t2_path`."""
    arguments = [path, options.model_dump_json(exclude_unset=True), str(threads), t2_path or ""]
    with subprocess.Popen(
        [installation.python, "-P", _CHILD, *arguments],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},  # idle threads spin, and count as CPU time
    ) as child:

        def run() -> Figures:
            print(file=child.stdin, flush=True)
            if not (answer := child.stdout.readline()):
                raise RuntimeError(f"The reconstruction by {installation.name} failed.")
            return json.loads(answer) | {"peak_mb": peak_mb(child.pid)}

        yield run


def bart_subspace(path: Path, true_options: Options, t2_path: Path) -> Run:
    scan = _in_memory(path)
    setting = bart.TUNED[round(scan.info.summary().acceleration)]
    dictionary = bart.make_dictionary(scan.info, true_options)
    return partial(_time_bart, partial(bart.subspace_t2, scan, dictionary, setting), t2_path)


def bart_moba(path: Path, t2_path: Path) -> Run:
    return partial(_time_bart, partial(bart.moba_t2, _in_memory(path)), t2_path)


def _time_bart(solve: Callable[[], Floats], t2_path: Path) -> Figures:
    started = cpu_s()
    t2_ms = solve()
    figures = {"cpu": cpu_s() - started}
    np.save(t2_path, t2_ms)
    return figures


def _in_memory(path: Path) -> Scan:
    stored = read_scan(path)
    lines = stored.load_slice(0)
    return Scan(stored.info, lambda _: lines)

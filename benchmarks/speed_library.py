"""Reconstructions without a server: by an installation's library, or by BART."""

import json
import subprocess
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

from api_schemas.options import Options
from benchmarks.support.clocks import Figures, Run, peak_mb
from benchmarks.support.installations import PROJECT, Installation

_CHILD = Path(__file__).with_name("speed_child.py")


def library(
    installation: Installation,
    path: Path,
    options: Options,
    threads: int = 1,
    t2_path: Path | None = None,
) -> AbstractContextManager[Run]:
    """A process that reconstructs this scan when asked. `speed_child.main` explains `t2_path`."""
    stated = options.model_dump_json(exclude_unset=True)
    return _process(installation, "-P", _CHILD, path, stated, str(threads), t2_path or "")


def by_bart(
    installation: Installation, path: Path, true_options: Options, route: str, t2_path: Path
) -> AbstractContextManager[Run]:
    """Likewise, with `route` "subspace" or "moba"."""
    stated = true_options.model_dump_json(exclude_unset=True)
    return _process(installation, "-m", "benchmarks.speed_bart", path, stated, route, t2_path)


@contextmanager
def _process(installation: Installation, *arguments: str | Path) -> Iterator[Run]:
    one_thread = {"OPENBLAS_NUM_THREADS": "1"}  # idle threads spin, and count as CPU time
    with subprocess.Popen(
        [installation.python, *arguments],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        cwd=PROJECT,
        env=installation.environment() | one_thread,
    ) as child:

        def run() -> Figures:
            print(file=child.stdin, flush=True)
            if not (answer := child.stdout.readline()):
                raise RuntimeError(f"A reconstruction failed: {child.args}")
            return json.loads(answer) | {"peak_mb": peak_mb(child.pid)}

        yield run

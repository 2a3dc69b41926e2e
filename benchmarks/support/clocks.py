"""Time and memory, as Linux counts them."""

import os
import re
import resource
import statistics
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

Figures = dict[str, float]
Run = Callable[[], Figures]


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


def take_turns(
    runs: Mapping[str, Run], rounds: int = 15, patience_s: float = 10
) -> dict[str, Figures]:
    """Each run's medians. Turns spread any change in the machine's speed over all of them.

    One that has taken `patience_s` in all sits out the remaining rounds.
    """
    found: dict[str, list[Figures]] = {name: [] for name in runs}
    spent_s = dict.fromkeys(runs, 0.0)
    for _ in range(rounds):
        for name, run in runs.items():
            if spent_s[name] < patience_s:
                with timing(spent_s, name):
                    found[name].append(run())
    return {name: _medians(each) | {"runs": len(each)} for name, each in found.items()}


def _medians(runs: Sequence[Figures]) -> Figures:
    return {name: statistics.median(run[name] for run in runs) for name in runs[0]}

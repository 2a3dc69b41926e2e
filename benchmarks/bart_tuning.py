"""Choose BART's rank, wavelet weight and iterations: `python -m benchmarks.bart_tuning [R ...]`.

The score is the geometric mean of the median and 95th-percentile T2 errors, on the benchmark's
phantom with other noise. The choice is the setting with the least rank x iterations among those
within 5% of the best score. Each parameter in turn moves up or down a step, until every
neighbour of the choice has been tried.
"""

import argparse
import math
import time
from collections.abc import Callable
from dataclasses import replace

from benchmarks.bart import Setting, make_dictionary, subspace_t2
from benchmarks.support.scans import Protocol, T2Error, t2_error

_SEED = 1
_NEAR_BEST = 1.05
_MOVES: tuple[Callable[[Setting], Setting], ...] = (
    lambda s: replace(s, wavelet_weight=s.wavelet_weight * 2),
    lambda s: replace(s, wavelet_weight=s.wavelet_weight / 2),
    lambda s: replace(s, iterations=max(s.iterations // 2, 1)),
    lambda s: replace(s, iterations=s.iterations * 2),
    lambda s: replace(s, rank=max(s.rank - 1, 2)),
    lambda s: replace(s, rank=s.rank + 1),
)


def choose(errors: dict[Setting, T2Error]) -> Setting:
    scores = {setting: math.sqrt(error.median * error.p95) for setting, error in errors.items()}
    near = [s for s in scores if scores[s] <= _NEAR_BEST * min(scores.values())]
    return min(near, key=lambda s: (s.rank * s.iterations, scores[s]))


def search(start: Setting, evaluate: Callable[[Setting], T2Error]) -> Setting:
    errors = {start: evaluate(start)}
    while any(move(choose(errors)) not in errors for move in _MOVES):
        for move in _MOVES:
            while (candidate := move(choose(errors))) not in errors:
                errors[candidate] = evaluate(candidate)
    return choose(errors)


def tune(acceleration: int) -> Setting:
    truth = Protocol(acceleration=acceleration, seed=_SEED).simulate()
    dictionary = make_dictionary(truth.scan.info, truth.options)

    def evaluate(setting: Setting) -> T2Error:
        started = time.perf_counter()
        error = t2_error(subspace_t2(truth.scan, dictionary, setting), truth)
        figures = f"{', '.join(error.cells())} %, {time.perf_counter() - started:.1f} s"
        print(f"R={acceleration}, {setting.describe()}: {figures}", flush=True)
        return error

    return search(Setting(4, 0.02, 4 if acceleration == 1 else 80), evaluate)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("accelerations", metavar="R", type=int, nargs="*", default=[1, 6, 12])
    print("Errors: median, 95th percentile, worst region")
    for acceleration in parser.parse_args().accelerations:
        print(f"Chosen for R={acceleration}: {tune(acceleration)}", flush=True)


if __name__ == "__main__":
    main()

"""What each correction gains and costs, on simulated heads. Updates docs/corrections.md."""

import time
from functools import cache

import numpy as np

from api_schemas.corrections import CorrectionOptions
from benchmarks.support.pages import update_page
from benchmarks.support.tables import table
from gfmartini import reconstruct
from gfmartini.recon.pipeline import warm_up
from gfmartini.simulation import simulate
from gfmartini.simulation.flaws import USUAL_SIZES

_HEAD = {"phantom": "head", "size": 160, "echoes": 16, "coils": 12, "coil_array": "helmet"}
_OFF = CorrectionOptions(**dict.fromkeys(CorrectionOptions.model_fields, False))


def _run(simulation, **changes):
    """The maps, and their CPU time."""
    options, start = simulation.options.model_copy(update=changes), time.process_time()
    return reconstruct(simulation.scan, options, threads=1), time.process_time() - start


def _time_over(simulation, sound, pairs):
    """Over the sound scan's time without corrections, in turns: the machine's speed drifts."""
    return np.median([_run(simulation)[1] / _run(sound, corrections=_OFF)[1] for _ in range(pairs)])


def _errors(simulation, maps):
    """Median and 95th percentile against the truth, in pure brain tissue."""
    brain = (simulation.labels[0] >= 1) & (simulation.labels[0] <= 4)
    errors = maps.slices[0].t2_ms[brain] / simulation.t2_ms[0][brain] - 1
    return [f"{value:.1f}" for value in 100 * np.percentile(abs(errors), [50, 95])]


@cache
def _sound(acceleration):
    return simulate(acceleration=acceleration, **_HEAD)


def flaws():
    rows = []
    for name in (None, *USUAL_SIZES):
        for r in (1, 4):
            scan = simulate(
                acceleration=r, flaws={name: USUAL_SIZES[name]} if name else {}, **_HEAD
            )
            (left, _), (maps, _) = _run(scan, corrections=_OFF), _run(scan)
            errors = [*_errors(scan, left), *_errors(scan, maps)]
            warned = "yes" if maps.warnings else "no"
            cpu = _time_over(scan, _sound(r), pairs=3)
            rows.append([name or "none", r, *errors, warned, f"{cpu:.1f}"])
    header = ["Uncorrected, median", "95th", "Corrected, median", "95th", "Warns", "CPU time"]
    return table(["Flaw", "R", *header], rows)


def parallel():
    rows = []
    for r, grappa in ((1, 2), (1, 3), (5, 2), (5, 3)):
        row = [r, grappa]
        for reference in ("every-echo", "first-echo", "separate"):
            scan = simulate(acceleration=r, grappa=grappa, reference=reference, **_HEAD)
            maps, _ = _run(scan)
            row.append(_errors(scan, maps)[0] + (", warned" if maps.warnings else ""))
        rows.append(row)
    return table(["Blocks", "GRAPPA", "At every echo", "At the first echo", "Separate"], rows)


def cost():
    rows = []
    for name, arguments in (("the paper's slice", {"phantom": "head"}), ("this head", _HEAD)):
        row = [name]
        for r in (1, 6, 12):
            scan = simulate(acceleration=r, **arguments | {"echoes": 25})
            row.append(f"{_time_over(scan, scan, pairs=21) - 1:+.0%}")
        rows.append(row)
    return table(["Sound scan, 25 echoes", "R = 1", "R = 6", "R = 12"], rows)


if __name__ == "__main__":
    warm_up()
    sections = (flaws, parallel, cost)
    update_page("corrections", {section.__name__: section for section in sections}, __doc__)

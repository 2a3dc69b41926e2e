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


def _run(simulation, repeats=1, **changes):
    """The maps, and the least CPU time of some runs."""
    options, times = simulation.options.model_copy(update=changes), []
    for _ in range(repeats):
        start = time.process_time()
        maps = reconstruct(simulation.scan, options, threads=1)
        times.append(time.process_time() - start)
    return maps, min(times)


def _errors(simulation, maps):
    """Median and 95th percentile against the truth, in pure brain tissue."""
    brain = (simulation.labels[0] >= 1) & (simulation.labels[0] <= 4)
    errors = maps.slices[0].t2_ms[brain] / simulation.t2_ms[0][brain] - 1
    return [f"{value:.1f}" for value in 100 * np.percentile(abs(errors), [50, 95])]


@cache
def _sound_s(acceleration):
    return _run(simulate(acceleration=acceleration, **_HEAD), 3, corrections=_OFF)[1]


def flaws():
    rows = []
    for name in (None, *USUAL_SIZES):
        for r in (1, 4):
            scan = simulate(
                acceleration=r, flaws={name: USUAL_SIZES[name]} if name else {}, **_HEAD
            )
            (left, _), (maps, cpu_s) = _run(scan, corrections=_OFF), _run(scan, 1 if name else 3)
            errors = [*_errors(scan, left), *_errors(scan, maps)]
            warned = "yes" if maps.warnings else "no"
            rows.append([name or "none", r, *errors, warned, f"{cpu_s / _sound_s(r):.1f}"])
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
            pairs = [(_run(scan)[1], _run(scan, corrections=_OFF)[1]) for _ in range(5)]
            on, off = np.min(pairs, axis=0)
            row.append(f"{on / off - 1:+.0%}")
        rows.append(row)
    return table(["Sound scan, 25 echoes", "R = 1", "R = 6", "R = 12"], rows)


if __name__ == "__main__":
    warm_up()
    sections = (flaws, parallel, cost)
    update_page("corrections", {section.__name__: section for section in sections}, __doc__)

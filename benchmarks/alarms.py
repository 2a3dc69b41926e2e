"""Do the warnings mean something? Seeded scans that mix protocols, coils, flaws and wrong pulses.

A map's error is that of each tissue's median T2, for those under 200 ms, averaged by area.
Updates docs/corrections.md.
"""

import sys
from collections import Counter
from typing import NamedTuple

import numpy as np

from benchmarks.support.pages import update_page
from benchmarks.support.tables import table
from gfmartini import InputError, Options, Pulses, reconstruct
from gfmartini.simulation import simulate
from gfmartini.simulation.flaws import USUAL_SIZES

SCANS = 240
_WRONG, _GOOD = 0.05, 0.02
_STRICT = "all, judged by the worst tissue"
_SMALLEST_REGION = 20  # pixels
_PATTERNS = [(1, 1), (2, 1), (4, 1), (4, 1), (6, 1), (8, 1), (1, 2), (1, 3), (3, 2), (5, 2)]


class Outcome(NamedTuple):
    group: str
    error: float
    worst_tissue: float
    warnings: list[str]


def draw(seed):
    """The arguments of `simulate`, whether its pulses are stated, and the group it counts in."""
    rng = np.random.default_rng([2014, seed])

    def pick(choices):
        return choices[rng.integers(len(choices))]

    acceleration, grappa = pick(_PATTERNS)
    coils, array = pick([(1, "ring"), (4, "ring"), (8, "ring"), (8, "helmet"), (12, "helmet")])
    phantom = "head" if array == "helmet" else pick(["head", "head", "gels"])
    names = [name for name in USUAL_SIZES if name != "fat" or phantom == "head"]
    chosen = rng.choice(names, pick([0, 0, 1, 1, 1, 2]), replace=False).tolist()
    flaws = {name: max(USUAL_SIZES[name] * rng.uniform(0.4, 1.6), 1) for name in chosen}
    wrong = rng.random() < 0.3
    pulses = pick(
        [Pulses(width_ratio=rng.uniform(1, 2.2)), Pulses(refocusing_deg=rng.uniform(140, 175))]
    )
    arguments = {
        "phantom": phantom,
        "acceleration": acceleration,
        "grappa": grappa,
        "reference": pick(["every-echo", "first-echo", "separate"]),
        "size": pick([96, 128, (144, 112)]),
        "echoes": max(pick([10, 16, 24]), 2 * acceleration),
        "echo_spacing_ms": pick([8, 10, 13]),
        "coils": max(coils, 4 * (grappa - 1)),
        "coil_array": array,
        "snr": pick([40, 80, 150]),
        "b1_range": pick([(1, 1), (0.85, 1.05)]),
        "pulses": pulses if wrong or rng.random() < 0.5 else Pulses(),
        "flaws": flaws,
        "seed": seed,
    }
    unmendable = flaws.keys() & {"rotation", "through-plane"}
    group = "flaws that can be corrected" if flaws else "sound"
    group = "rotation or through-plane motion" if unmendable else "wrong pulses" if wrong else group
    return arguments, not wrong and arguments["pulses"] != Pulses(), group


def map_errors(simulation, t2_ms):
    """By area, and in the worst tissue."""
    labels, truth = simulation.labels[0], simulation.t2_ms[0]
    tissue = (labels >= 0) & (truth < 200)
    error, labels = t2_ms[tissue] / truth[tissue] - 1, labels[tissue]
    regions = [
        labels == i for i, size in enumerate(np.bincount(labels)) if size >= _SMALLEST_REGION
    ]
    errors = [abs(float(np.median(error[region]))) for region in regions]
    return np.average(errors, weights=[region.sum() for region in regions]), max(errors)


def outcome(seed):
    arguments, stated, group = draw(seed)
    simulation = simulate(**arguments)
    try:
        maps = reconstruct(simulation.scan, simulation.options if stated else Options(), threads=1)
    except InputError as refusal:
        print(f"seed {seed} was refused: {refusal}", file=sys.stderr)
        return Outcome("refused", np.nan, np.nan, [])
    return Outcome(group, *map_errors(simulation, maps.slices[0].t2_ms), maps.warnings)


def warnings():
    counts = {}
    for found in map(outcome, range(SCANS)):
        judged = {found.group: found.error, "all": found.error, _STRICT: found.worst_tissue}
        for group, error in judged.items():
            wrong, good, warned = error > _WRONG, error < _GOOD, bool(found.warnings)
            facts = {"wrong": wrong, "missed": wrong and not warned, "good": good}
            facts |= {"scans": 1, "alarms": good and warned}
            counts.setdefault(group, Counter()).update({k: int(v) for k, v in facts.items()})
    header = [
        "Scans",
        "Count",
        "Over 5% off",
        "of those, no warning",
        "Within 2%",
        "of those, warned",
    ]
    keys = "scans", "wrong", "missed", "good", "alarms"
    order = sorted(counts, key=lambda group: (group.startswith("all"), group != "sound", group))
    return table(header, ([group, *(int(counts[group][key]) for key in keys)] for group in order))


if __name__ == "__main__":
    update_page("corrections", {"warnings": warnings}, __doc__)

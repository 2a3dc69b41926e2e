"""Measure the default solver's accuracy on simulated scans, and update docs/accuracy.md."""

from dataclasses import replace

import numpy as np

from api_schemas.sequence import SequenceSettings
from benchmarks.support.pages import update_page
from benchmarks.support.tables import table
from gfmartini import InputError, Pulses, reconstruct
from gfmartini.pulseq.pattern import shot_rows
from gfmartini.simulation import Tissue, simulate
from tests.support.truth import first_slice, steps_across_over_along, t2_of_lone_columns

_MYELIN = Tissue("white matter", 70, 900, 0.7, second_t2_ms=15, second_fraction=0.1)
_SWEEP = {
    "the paper's slice": {},
    **{f"R = {r}": {"acceleration": r} for r in (1, 12)},
    **{f"R = 8, {p}": {"acceleration": 8, "pattern": p} for p in ("interleaved", "random")},
    **{f"spacing {ms} ms": {"echo_spacing_ms": ms} for ms in (5, 15)},
    **{f"{n} echoes": {"echoes": n} for n in (8, 48)},
    "8 echoes of 5 ms": {"echoes": 8, "echo_spacing_ms": 5},
    "1 coil": {"coils": 1},
    "32 coils": {"coils": 32},
    **{f"SNR {snr}": {"snr": snr} for snr in (20, 200)},
    "SNR 20, R = 12": {"snr": 20, "acceleration": 12},
    **{f"{r} x {c}": {"size": (r, c)} for r, c in ((97, 97), (135, 224))},
    **{f"scaled by {scale:g}": {"scale": scale} for scale in (1e-8, 1e8)},
}
_REPEATED = [
    ("head", 1, 80),
    ("head", 6, 80),
    ("head", 12, 30),
    ("gels", 6, 80),
    ("texture", 8, 80),
]


def _maps(scan, with_maps=False, **changes):
    options = scan.options.model_copy(update=changes)
    fields = {"b1_map": scan.b1, "t1_map": scan.t1_ms} if with_maps else {}
    return reconstruct(scan.scan, options, **fields)


def _errors(scan, maps):
    """The worst region's bias and the median pixel's error in percent, for T2 under 200 ms."""
    labels, truth = scan.labels[0], scan.t2_ms[0]
    tissue = (labels >= 0) & (truth < 200)
    error, labels = 100 * (maps.slices[0].t2_ms[tissue] / truth[tissue] - 1), labels[tissue]
    worst = max(abs(error[labels == index].mean()) for index in np.unique(labels))
    return worst, np.median(abs(error))


def _tenths(*values):
    return [f"{value:.1f}" for value in values]


def sweep():
    rows = []
    for name, changes in _SWEEP.items():
        scans = [simulate(p, b1_range=(0.75, 1.1), seed=7, **changes) for p in ("gels", "head")]
        results = [_maps(scan, with_maps=True) for scan in scans]
        warnings = sum(len(maps.warnings) for maps in results)
        rows.append([name, *_tenths(*np.ravel(list(map(_errors, scans, results)))), warnings])
    kinds = [f"{phantom}, {kind}" for phantom in ("Gels", "Head") for kind in ("region", "pixel")]
    return table(["Change", *kinds, "Warnings"], rows)


def highest_acceleration():
    accelerations = (12, 16, 18, 20, 22, 24)
    patterns = {
        "block": {},
        "block, centre shot": {"centre_shot": True},
        "random": {"pattern": "random"},
        "interleaved": {"pattern": "interleaved"},
    }
    rows = [
        [name, *(_worst_region(acceleration=r, **settings) for r in accelerations)]
        for name, settings in patterns.items()
    ]
    return table(["Pattern", *(f"R = {r}" for r in accelerations)], rows)


def _worst_region(**settings):
    sampled = np.zeros((25, 192), bool)
    sampled[np.arange(25), shot_rows(SequenceSettings(matrix=192, echoes=25, **settings))] = True
    scans = [simulate(p, pattern=sampled, seed=s) for p in ("gels", "head") for s in (1, 2, 3)]
    try:
        results = [_maps(scan, with_maps=True) for scan in scans]
    except InputError:
        return "refused"
    worst = max(_errors(scan, maps)[0] for scan, maps in zip(scans, results, strict=True))
    warned = sum(bool(maps.warnings) for maps in results)
    return f"{worst:.1f}" + (f" ({warned} warn)" if warned else "")


def coupling():
    rows = []
    for r, snr in ((1, 80), (8, 80), (8, 20)):
        head, texture = (simulate(p, r, snr=snr, seed=7) for p in ("head", "texture"))
        for name, solve in (("alone", t2_of_lone_columns), ("coupled", _coupled_t2)):
            t2_ms = solve(head)
            streaks = steps_across_over_along(t2_ms, head.labels[0] == 0)
            errors = _rms_error(head, t2_ms), _rms_error(texture, solve(texture))
            rows.append([r, snr, name, *_tenths(streaks), *(f"{e:.2f}" for e in errors)])
    return table(["R", "SNR", "Columns", "Streaks", "Error, head", "Error, texture"], rows)


def _coupled_t2(scan, **options):
    return first_slice(scan, **options).t2_ms


def _rms_error(scan, t2_ms):
    tissue = (scan.labels[0] >= 0) & (scan.t2_ms[0] < 200)
    return 100 * np.sqrt(np.mean((t2_ms[tissue] / scan.t2_ms[0][tissue] - 1) ** 2))


def two_components():
    accelerations = (1, 2, 6, 12)
    scans = [simulate("head", r, tissues=[_MYELIN], seed=7) for r in accelerations]
    rows = [
        [name] + [f"{_region_mean(s, 'white matter', **changes):.1f}" for s in scans]
        for name, changes in (("stated", {}), ("default", {"pulses": None}))
    ]
    return table(["Pulses", *(f"R = {r}" for r in accelerations)], rows)


def _region_mean(scan, name, **changes):
    index = [tissue.name for tissue in scan.tissues].index(name)
    return _maps(scan, **changes).slices[0].t2_ms[scan.labels[0] == index].mean()


def lesions():
    background, *marks = simulate("lesions").tissues
    subtle = [replace(background, name=mark.name, t2_ms=75) for mark in marks]
    columns = {}
    for title, tissues in (("120 ms", marks), ("75 ms", subtle)):
        for r in (6, 12):
            scan = simulate("lesions", r, tissues=tissues, seed=7)
            for weight, prior in ((1, ""), (0, ", no prior")):
                t2_ms = _coupled_t2(scan, prior_weight=weight)
                surround, *found = (t2_ms[scan.labels[0] == i] for i in range(len(marks) + 1))
                cells = [*(f"{values.mean():.0f}" for values in found), f"{surround.std():.1f}"]
                columns[f"{title}, R = {r}{prior}"] = cells
    names = [*(mark.name for mark in marks), "SD of the surround"]
    return table(["Lesion", *columns], zip(names, *columns.values(), strict=True))


def deviation():
    rows = []
    for phantom, r, snr in _REPEATED:
        clean = simulate(phantom, r, size=128, snr=np.inf, seed=7)
        repeats = [_maps(_with_noise(clean, snr, seed)).slices[0] for seed in range(24)]
        spread = np.std([maps.t2_ms for maps in repeats], axis=0, ddof=1)
        ratios = [
            repeats[0].t2_sd_ms[region].mean() / spread[region].mean()
            for index, tissue in enumerate(clean.tissues)
            if tissue.t2_ms < 1000 and (region := clean.labels[0] == index).any()
        ]
        rows.append([phantom, r, snr, f"{min(ratios):.2f} to {max(ratios):.2f}"])
    return table(["Phantom", "R", "SNR", "Predicted over observed, by region"], rows)


def _with_noise(clean, snr, seed):
    lines = clean.scan.load_slice(0)
    noise = np.random.default_rng(seed).normal(0, 1 / snr, (*lines.samples.shape, 2)) @ [1, 1j]
    noisy = replace(lines, samples=(lines.samples + noise).astype(np.complex64))
    return replace(clean, scan=replace(clean.scan, load_slice=lambda _: noisy))


def b1():
    rows = []
    for phantom, r in (("gels", 1), ("gels", 6), ("gels", 12), ("head", 6), ("head", 12)):
        # With T1 as assumed, all of the error that is not noise comes from B1.
        tissues = [replace(t, t1_ms=1000) for t in simulate(phantom, size=32).tissues]
        pulses = Pulses(refocusing_deg=150)
        scan = simulate(phantom, r, pulses=pulses, b1_range=(0.75, 1.1), tissues=tissues, seed=7)
        results = [_maps(scan), _maps(scan, estimate_b1=True), _maps(scan, with_maps=True)]
        b1_error = np.median(abs(results[1].slices[0].b1 - scan.b1[0])[scan.labels[0] >= 0])
        worst = _tenths(*(_errors(scan, maps)[0] for maps in results))
        rows.append([phantom, r, *worst, f"{b1_error:.3f}"])
    return table(["Phantom", "R", "B1 = 1", "Estimated", "True map", "Median B1 error"], rows)


if __name__ == "__main__":
    sections = (sweep, highest_acceleration, two_components, coupling, lesions, deviation, b1)
    update_page("accuracy", {section.__name__: section for section in sections}, __doc__)

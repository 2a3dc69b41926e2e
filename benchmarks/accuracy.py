"""Measure the default solver's accuracy on simulated scans, and update docs/accuracy.md."""

from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.support.pages import update_page
from benchmarks.support.tables import table
from gfmartini import Pulses, reconstruct
from gfmartini.simulation import Tissue, simulate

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


def _maps(scan, with_maps=False, **changes):
    options = scan.options.model_copy(update=changes)
    with TemporaryDirectory() as folder:
        files = {"b1_map": Path(folder, "b1.npy"), "t1_map": Path(folder, "t1.npy")}
        np.save(files["b1_map"], scan.b1)
        np.save(files["t1_map"], scan.t1_ms)
        return reconstruct(scan.scan, options, **(files if with_maps else {}))


def _errors(scan, maps):
    """The worst region's bias and the median pixel's error in percent, for T2 under 200 ms."""
    labels, truth = scan.labels[0], scan.t2_ms[0]
    tissue = (labels >= 0) & (truth < 200)
    error, labels = 100 * (maps.slices[0].t2_ms[tissue] / truth[tissue] - 1), labels[tissue]
    worst = max(abs(error[labels == index].mean()) for index in np.unique(labels))
    return f"{worst:.1f} / {np.median(abs(error)):.1f}"


def sweep():
    rows = []
    for name, changes in _SWEEP.items():
        scans = [simulate(p, b1_range=(0.75, 1.1), seed=7, **changes) for p in ("gels", "head")]
        results = [_maps(scan, with_maps=True) for scan in scans]
        warnings = sum(len(maps.warnings) for maps in results)
        rows.append([name, *map(_errors, scans, results), warnings])
    return table(["Change", "Gels", "Head", "Warnings"], rows)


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
            maps = [_maps(scan, prior_weight=weight).slices[0].t2_ms for weight in (1, 0)]
            regions = [[t2[scan.labels[0] == i] for t2 in maps] for i in range(len(marks) + 1)]
            columns[f"{title}, R = {r}"] = [
                *(" / ".join(f"{t2.mean():.0f}" for t2 in pair) for pair in regions[1:]),
                " / ".join(f"{t2.std():.1f}" for t2 in regions[0]),
            ]
    names = [*(mark.name for mark in marks), "SD of the surround"]
    return table(["Lesion", *columns], zip(names, *columns.values(), strict=True))


def deviation():
    rows = []
    for phantom, r, snr in (("head", 1, 80), ("head", 6, 80), ("head", 12, 30), ("gels", 6, 80)):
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
        rows.append([phantom, r, *(_errors(scan, maps) for maps in results), f"{b1_error:.3f}"])
    return table(["Phantom", "R", "B1 = 1", "Estimated", "True map", "Median B1 error"], rows)


if __name__ == "__main__":
    sections = (sweep, two_components, lesions, deviation, b1)
    update_page("accuracy", {section.__name__: section for section in sections}, __doc__)

import os
from dataclasses import astuple

import numpy as np
import pytest

from benchmarks import bart, bart_tuning
from benchmarks.speed_targets import ratio
from benchmarks.support.clocks import in_fresh_process, peak_mb
from benchmarks.support.scans import Protocol, T2Error, t2_error
from gfmartini.simulation import simulate
from tests.support.tools import require_tool


def test_errors_are_in_percent_and_leave_out_fluid_and_borders():
    truth = Protocol(size=64, echoes=4, acceleration=1).simulate()
    names, labels = [tissue.name for tissue in truth.tissues], truth.labels[0]
    t2_ms = 1.01 * truth.t2_ms[0]
    t2_ms[labels == names.index("lesion")] *= 0.9 / 1.01
    t2_ms[(labels < 0) | (labels == names.index("fluid"))] = 0
    assert astuple(t2_error(t2_ms, truth)) == pytest.approx((1, 1, 10), abs=0.01)


@pytest.mark.parametrize(("acceleration", "iterations"), [(1, 4), (2, 60)])
def test_bart_is_driven_so_that_it_finds_the_true_t2(acceleration, iterations):
    require_tool("bart")
    truth = simulate("circles", acceleration, size=48, echoes=12, coils=2, snr=500)
    dictionary = bart.make_dictionary(truth.scan.info, truth.options)
    t2_ms = bart.subspace_t2(truth.scan, dictionary, bart.Setting(3, 0.002, iterations))
    assert t2_error(t2_ms, truth).median < 2


def test_tuning_chooses_the_cheapest_setting_near_the_best_error():
    def evaluate(setting):
        error = 1 + np.log(setting.wavelet_weight / 0.005) ** 2 + 1 / setting.iterations
        error += 0.0 if setting.rank >= 3 else 1.0
        return T2Error(error, error, error)

    chosen = bart_tuning.search(bart.Setting(4, 0.02, 80), evaluate)
    assert chosen == bart.Setting(rank=3, wavelet_weight=0.005, iterations=20)


@pytest.mark.parametrize(("relation", "met"), [("at least", True), ("under", False)])
def test_a_target_shows_its_figures_and_verdict(relation, met):
    target = ratio("Speed", "cpu", {"cpu": 20}, {"cpu": 0.5}, relation, 40)
    verdict = "met" if met else "**missed**"
    assert target.cells() == ["Speed", f"{relation} 40", "40 (20 / 0.5 s)", verdict]


@pytest.mark.skipif(not hasattr(os, "sched_getaffinity"), reason="reads Linux's /proc")
def test_a_fresh_process_does_not_inherit_the_peak_memory():
    ballast = np.ones(200_000_000, np.uint8)
    assert in_fresh_process(peak_mb) < ballast.nbytes / 1e6 < peak_mb()

import os
import time
from dataclasses import astuple

import numpy as np
import pytest

from benchmarks import bart, bart_tuning
from benchmarks.speed_library import library
from benchmarks.support.clocks import take_turns
from benchmarks.support.installations import TODAY
from benchmarks.support.scans import Protocol, T2Error, t2_error
from benchmarks.support.vectors import widest_vectors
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


def test_runs_take_turns_and_a_slow_one_sits_out():
    order, values = [], iter([5, 100, 7])

    def run(name, seconds):
        order.append(name)
        time.sleep(seconds)
        return {"value": 0 if seconds else next(values)}

    runs = {"quick": lambda: run("quick", 0), "slow": lambda: run("slow", 0.5)}
    found = take_turns(runs, rounds=3, patience_s=0.5)
    assert order == ["quick", "slow", "quick", "quick"]
    assert found == {"quick": {"value": 7, "runs": 3}, "slow": {"value": 0, "runs": 1}}


@pytest.mark.skipif(not hasattr(os, "sched_getaffinity"), reason="reads Linux's /proc")
def test_the_timed_process_reconstructs_and_reports_its_own_memory(tmp_path):
    truth = simulate("circles", 2, size=48, echoes=12, coils=2, snr=500)
    ballast, t2_path = np.ones(500_000_000, np.uint8), tmp_path / "t2.npy"
    with library(TODAY, truth.write(tmp_path / "scan.h5"), truth.options, 1, t2_path) as run:
        figures = run()
    assert t2_error(np.load(t2_path), truth).median < 2
    assert 50 < figures["peak_mb"] < ballast.nbytes / 1e6


@pytest.mark.skipif(not hasattr(os, "sched_getaffinity"), reason="reads Linux's /proc")
def test_holding_to_avx2_reaches_every_part_that_would_use_avx512():
    parts = ["kernels", "numba", "NumPy", "OpenBLAS"] if widest_vectors() == "AVX-512" else []
    assert TODAY.users_of_avx512() == parts
    assert TODAY.held_to_avx2().users_of_avx512() == []

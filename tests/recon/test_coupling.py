"""The prior across columns removes streaks, and keeps lesions and texture."""

from dataclasses import replace

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from gfmartini import reconstruct
from gfmartini.recon.pipeline import assemble, prepare, solve
from gfmartini.recon.plan import plan
from gfmartini.simulation import simulate
from tests.support.truth import first_slice, steps_across_over_along, t2_of_lone_columns


def with_and_without(phantom, acceleration):
    simulation = simulate(phantom, acceleration, seed=3)
    return simulation, first_slice(simulation).t2_ms, t2_of_lone_columns(simulation)


def test_white_matter_steps_little_more_across_columns_than_along_them():
    simulation, coupled, alone = with_and_without("head", 8)
    white_matter = simulation.labels[0] == 0
    assert steps_across_over_along(alone, white_matter) > 2
    assert steps_across_over_along(coupled, white_matter) < 1.3


@pytest.mark.parametrize(("acceleration", "most"), [(1, 1), (8, 0.97)])
def test_the_error_in_texture_does_not_rise_and_falls_when_undersampled(acceleration, most):
    simulation, *maps = with_and_without("texture", acceleration)
    tissue = simulation.labels[0] >= 0
    truth = simulation.t2_ms[0][tissue]
    assert np.median(abs(np.diff(truth) / truth[1:])) > 0.03
    coupled, alone = (np.sqrt(np.mean((t2_ms[tissue] / truth - 1) ** 2)) for t2_ms in maps)
    assert coupled < most * alone


@pytest.mark.parametrize("acceleration", [6, 12])
def test_a_faint_lesion_loses_under_2_ms(acceleration):
    surround, *marks = simulate("lesions", size=48).tissues
    faint = [replace(surround, name=mark.name, t2_ms=75) for mark in marks]
    simulation = simulate("lesions", acceleration, tissues=faint, seed=3)
    loss_ms = t2_of_lone_columns(simulation) - first_slice(simulation).t2_ms
    assert max(loss_ms[simulation.labels[0] == 1 + n].mean() for n in range(len(marks))) < 2


@threadpool_limits.wrap(1)
def test_the_maps_depend_neither_on_the_order_of_columns_nor_on_the_threads():
    simulation = simulate("head", 4, size=64, echoes=12)
    prepared = prepare(plan(simulation.scan, simulation.options).slice_input(0))
    order = np.random.default_rng(0).permutation(len(prepared.columns))
    results = [solve(prepared.context, prepared.columns[index]) for index in order]
    shuffled = assemble(prepared.context, results)
    for threads in (1, 3):
        maps = reconstruct(simulation.scan, simulation.options, threads=threads).slices[0]
        np.testing.assert_array_equal(maps.t2_ms, shuffled.t2_ms)
        np.testing.assert_array_equal(maps.t2_sd_ms, shuffled.t2_sd_ms)

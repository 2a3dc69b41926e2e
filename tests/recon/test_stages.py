"""The stages as workers call them: through bytes, and in any order."""

from dataclasses import asdict

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from gfmartini import reconstruct
from gfmartini.codec import pack, unpack
from gfmartini.recon.pipeline import assemble, prepare, solve
from gfmartini.recon.plan import plan
from tests.support.scans import small_simulation


def through_bytes(value):
    return unpack(type(value), pack(value))


@pytest.mark.parametrize(
    "changes",
    [{}, {"pulses": None, "estimate_b1": True}, {"method": "cg-descent"}, {"model": "exponential"}],
)
@threadpool_limits.wrap(1)  # as in a worker; more threads round differently
def test_packed_stages_give_the_same_maps_as_the_library(changes):
    simulation = small_simulation(size=(21, 18), noise_scan=True)
    options = simulation.options.model_copy(update=changes)
    prepared = prepare(through_bytes(plan(simulation.scan, options).slice_input(0)))
    context = through_bytes(prepared.context)
    results = [through_bytes(solve(context, through_bytes(c))) for c in prepared.columns[::-1]]
    found = through_bytes(assemble(context, results))
    (expected,) = reconstruct(simulation.scan, options).slices
    assert found.t2_ms.any()
    np.testing.assert_equal(asdict(found), asdict(expected))

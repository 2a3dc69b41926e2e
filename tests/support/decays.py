"""True echo trains from the Bloch simulation, to hold decay curves against."""

import numpy as np

from api_schemas.pulses import Pulses
from gfmartini.simulation import bloch
from gfmartini.simulation.phantoms import Tissue

SURROUND = 0  # the label of the `circles` phantom's largest tissue
TWO_COMPONENTS = Tissue("surround", 120, 1000, second_t2_ms=15, second_fraction=0.5)


def true_train(tissue, echoes, pulses=None, b1=1.0):
    response = bloch.slice_response(pulses or Pulses(), np.array([b1]))

    def train(t2_ms):
        return bloch.echo_train(response, t2_ms, tissue.t1_ms, 10, echoes)[0]

    second = tissue.second_fraction * train(tissue.second_t2_ms or 1)
    return tissue.density * ((1 - tissue.second_fraction) * train(tissue.t2_ms) + second)


def true_decay(simulation, label):
    """It is in the units of the maps only with a noise scan, which makes whitening exact."""
    pulses, echoes = simulation.options.pulses, simulation.scan.info.echoes
    return true_train(simulation.tissues[label], echoes, pulses)


def distance(curve, truth):
    """The largest gap, as a share of the largest echo."""
    return np.abs(np.asarray(curve, float) - truth).max() / truth.max()

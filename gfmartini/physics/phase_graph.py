"""Echo amplitudes of a CPMG train whose refocusing angles differ, which has no closed form."""

import numpy as np

from gfmartini.arrays import Floats
from gfmartini.kernels.phase_graph import summed_echoes
from gfmartini.physics.slice_profile import TrainProfile

_STEP = 1e-7  # in ln T2: balances the rounding of doubles against the curvature


def graph_amplitudes(
    t2_ms: Floats, t1_ms: float, profile: TrainProfile, spacing_ms: float
) -> tuple[Floats, Floats]:
    """Amplitudes [T2, echo] at unit spin density, and their derivatives by ln T2."""
    both_ms = np.outer([1, np.exp(_STEP)], np.asarray(t2_ms, float)).ravel()
    k1, k2 = float(np.exp(-spacing_ms / t1_ms)), np.exp(-spacing_ms / both_ms)
    echoes = summed_echoes(k1, k2, profile.excited, profile.alpha, profile.beta)
    values, stepped = np.split(echoes, 2)
    return values, (stepped - values) / _STEP

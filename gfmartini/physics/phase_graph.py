"""Echo amplitudes of a CPMG train whose pulses differ or take time, which has no closed form."""

import numpy as np

from api_schemas.pulses import Pulses
from gfmartini.arrays import Floats
from gfmartini.kernels.phase_graph import summed_echoes
from gfmartini.physics.slice_profile import TrainProfile

_STEP = 1e-7  # in ln T2: balances the rounding of doubles against the curvature


def has_closed_form(pulses: Pulses) -> bool:
    takes_time = pulses.waveforms is not None and pulses.waveforms.refocusing_duration_ms > 0
    return not (pulses.first_refocusing_deg or takes_time)


def graph_amplitudes(
    t2_ms: Floats, t1_ms: float, profile: TrainProfile, spacing_ms: float
) -> tuple[Floats, Floats]:
    """Amplitudes [T2, echo] at unit spin density, and their derivatives by ln T2."""
    both_ms = np.outer([1, np.exp(_STEP)], np.asarray(t2_ms, float)).ravel()
    k1, k2 = float(np.exp(-spacing_ms / t1_ms)), np.exp(-spacing_ms / both_ms)
    pulses = profile.kind, profile.rotations, profile.sparing_ms
    echoes = summed_echoes(k1, k2, 1 / both_ms - 1 / t1_ms, profile.excited, *pulses)
    values, stepped = np.split(echoes, 2)
    return values, (stepped - values) / _STEP

"""Echo amplitudes of a CPMG train, exactly, from the generating function's power series."""

import numpy as np

from gfmartini.arrays import Floats
from gfmartini.kernels.series import weighted_echoes
from gfmartini.physics.slice_profile import SliceProfile

_STEP = 1e-20


def echo_amplitudes(
    t2_ms: Floats, t1_ms: float, profile: SliceProfile, spacing_ms: float, echoes: int
) -> tuple[Floats, Floats]:
    """Amplitudes [T2, echo] at unit spin density, and their derivatives by ln T2."""
    # An imaginary step carries the derivative through the recurrence with no rounding error.
    k2 = np.exp(-spacing_ms / (np.asarray(t2_ms, float) * complex(1, _STEP)))
    k1 = float(np.exp(-spacing_ms / t1_ms))
    series = weighted_echoes(k1, k2, profile.refocusing_rad, profile.weights, echoes)
    return series.real, series.imag / _STEP

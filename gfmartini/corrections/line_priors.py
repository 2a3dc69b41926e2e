"""What line errors usually look like. This decides where the data cannot.

The widths follow the estimate itself, so an error that a scan lacks shrinks to nothing, while a
sudden slip or one odd shot stays sharp.
"""

import numpy as np
from scipy.linalg import block_diag

from gfmartini.arrays import Floats
from gfmartini.corrections.line_errors import LineErrors

# The least deviation of an echo's phase from the usual patterns and of a shot's phase, in radians,
# and of the speed of motion, in pixels per scan.
_BROAD, _NARROW = (0.008, 0.1, 10.0), (0.003, 0.01, 0.3)
_SPARSITY = 12.0
_SHIFT_SD, _DRIFT_SD = 5.0, 1.0  # pixels
_GAIN_SD = 0.1
_SLOPE_PER_PHASE = 2.0


def precision(errors: LineErrors, broad: bool) -> Floats:
    """The inverse covariance of `errors.vector`. A `broad` one rules out no kind of error yet."""
    shots = len(errors.shot_phase)
    least_echo, least_shot, least_step = _BROAD if broad else _NARROW
    sparsity = 1 if broad else _SPARSITY
    phase, slope = (
        _echo_precision(values, least_echo, sparsity)
        for values in (errors.echo_phase, errors.echo_slope / _SLOPE_PER_PHASE)
    )
    shot_variance = _heavy_tailed(errors.shot_phase, least_shot, sparsity)
    shifts = errors.phase_shift, errors.read_shift
    walks = [_motion_precision(shift, least_step / shots, sparsity) for shift in shifts]
    blocks = phase, slope / _SLOPE_PER_PHASE**2, np.diag(1 / shot_variance), *walks
    return np.asarray(block_diag(*blocks, np.eye(2) / _GAIN_SD**2))


def _usual_echo_patterns(echoes: int) -> Floats:
    """[echo, pattern] in radians: odd against even, the first apart, drift, and their bends."""
    echo, time = np.arange(echoes), np.linspace(-1, 1, echoes)
    odd = (-1.0) ** echo
    strong = 0.3 * np.array([np.ones(echoes), odd, echo == 0, time])
    return np.vstack([strong, 0.03 * np.array([time**2, odd * time, np.exp(-echo / 2)])]).T


def _echo_precision(phases: Floats, least_sd: float, sparsity: float) -> Floats:
    usual = _usual_echo_patterns(len(phases))
    rest = phases - usual @ np.linalg.lstsq(usual, phases)[0]
    variances = least_sd**2 + (rest**2 + np.mean(rest**2)) / sparsity
    return np.asarray(np.linalg.inv(usual @ usual.T + np.diag(variances)))


def _motion_precision(shift: Floats, least_step: float, sparsity: float) -> Floats:
    """A steady drift, plus steps from shot to shot of which few are large."""
    shots, steps = len(shift), np.diff(shift)
    usual = np.median(steps) if len(steps) else 0
    weights = 1 / _heavy_tailed(steps - usual, least_step, sparsity)
    # The drift is common to all steps: the inverse of their covariance, by Sherman and Morrison.
    inverse = np.diag(weights) - np.outer(weights, weights) / (
        (shots / _DRIFT_SD) ** 2 + weights.sum()
    )
    walk = np.diff(np.diff(np.pad(inverse, 1), axis=0), axis=1)
    return np.asarray(walk + np.eye(shots) / (shots * _SHIFT_SD**2))


def _heavy_tailed(values: Floats, least_sd: float, sparsity: float) -> Floats:
    """Variances. A value keeps its size only if the data gain `sparsity` variances by it."""
    typical = np.median(np.abs(values)) if len(values) else 0
    return np.asarray(least_sd**2 + typical**2 + values**2 / sparsity)

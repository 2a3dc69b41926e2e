"""One column by the published schedule: three blocks of CG-DESCENT with a validity mask."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from api_schemas.pulses import Pulses
from gfmartini.arrays import Bools, Floats, Ints
from gfmartini.kernels.normal_equations import Encoding, encoding, patterns, residual
from gfmartini.kernels.simd import padded, zero_array
from gfmartini.physics.slice_profile import slice_profile
from gfmartini.problems import ColumnProblem, SliceContext
from gfmartini.published.cg_descent import minimise
from gfmartini.published.unit_circle import SampledTrains

Trains = Callable[[Floats], tuple[Floats, Floats]]  # k2 -> [echo, pixel] and its derivative

_BLOCKS, _ITERATIONS = 3, 20
_TRANSFORM_GAIN = 5.0  # of the DFT along the echoes, which the paper leaves open
_SCALING = np.array([[1.0 * _TRANSFORM_GAIN], [40.0]])  # of spin density, and of k2
_DAMPING = 1e-5
_TIKHONOV = np.array([[1e-3], [3e-3]])  # on the scaled unknowns
_TIKHONOV_DECAY = 1e-3
_DECAYS_PER_WINDOW = 6  # T2 is valid up to this fraction of the time that the samples span
_T1_LIMITS_MS = (100, 5000)
_LEAST_REFOCUSING_DEG = 90
_PUBLISHED_PIXELS = 192 * 192
_T2_LIMITS_MS = (1.0, 6000.0)


@dataclass(frozen=True)
class DataTerm:
    """Half the squared distance between the model's lines and the measured ones."""

    trains: Trains
    encoding: Encoding
    data: Floats  # [echo, padded pixel]
    energy: float

    def __call__(self, x: Floats) -> tuple[float, Floats]:
        """The value and the gradient at `x`, which is [spin density or k2, pixel]."""
        (density, k2), pixels = x, x.shape[1]
        values, slopes = self.trains(k2)
        images = zero_array(*self.data.shape)
        images[:, :pixels] = density * values
        excess = residual(self.encoding, images, self.data)[:, :pixels]
        by_density, by_k2 = (values * excess).sum(axis=0), density * (slopes * excess).sum(axis=0)
        overlap = (values * self.data[:, :pixels]).sum(axis=0)
        value = (self.energy + density @ (by_density - overlap)) / 2
        return float(value), np.stack([by_density, by_k2])


@dataclass(frozen=True)
class ScaledCost:
    """The regularised cost of one block, as a function of the scaled unknowns."""

    data_term: DataTerm
    guess: Floats  # [spin density or k2, pixel]
    tikhonov: Floats
    scaling: Floats

    def __call__(self, scaled: Floats) -> tuple[float, Floats]:
        x = self.scaling * scaled.reshape(2, -1)
        value, gradient = self.data_term(x)
        pull = self.tikhonov * (x - self.guess)
        penalty = float((pull * (x - self.guess)).sum())
        return value + penalty, (self.scaling * (gradient + 2 * pull)).ravel()


def solve_column(context: SliceContext, problem: ColumnProblem) -> tuple[Floats, Floats, Bools]:
    """Spin density in the units of `problem.data`, T2 in ms, and validity, each [pixel]."""
    settings, pixels = context.options.cg_descent, problem.data.shape[1]
    window_k2 = np.exp(-_DECAYS_PER_WINDOW / settings.frequency_samples)
    largest_k2 = window_k2 if context.options.model == "gf" else 1.0
    norm = _data_norm(context)
    term = data_term(context, problem, norm)
    x = guess = np.stack([np.zeros(pixels), np.full(pixels, window_k2)])
    valid = np.ones(pixels, bool)
    for block in range(_BLOCKS):
        scaling = _SCALING * np.where(valid | (not settings.validity_mask), 1, _DAMPING)
        cost = ScaledCost(term, guess, _TIKHONOV * _TIKHONOV_DECAY**block / _SCALING**2, scaling)
        x = scaling * minimise(cost, (x / scaling).ravel(), _ITERATIONS).reshape(2, -1)
        valid = (x[1] > 0) & (x[1] < largest_k2)
    return norm * x[0], _t2_ms(x[1], context.assumptions.echo_spacing_ms), valid


def data_term(context: SliceContext, problem: ColumnProblem, norm: float) -> DataTerm:
    """For the column's data divided by `norm`."""
    echoes, pixels = problem.data.shape
    data = zero_array(echoes, padded(pixels))
    data[:, :pixels] = problem.data / norm
    return DataTerm(
        trains=_trains(context, problem),
        encoding=encoding(problem.coils, patterns(context.point_spreads, context.pattern_of_echo)),
        data=data,
        energy=problem.energy / norm**2,
    )


def _data_norm(context: SliceContext) -> float:
    """The L2 norm that the slice would have on the paper's matrix, which its constants suit."""
    pixels = context.grid.encoded[0] * context.grid.shape[1]
    return float(np.sqrt(context.energy * _PUBLISHED_PIXELS / pixels)) or 1.0


def _trains(context: SliceContext, problem: ColumnProblem) -> Trains:
    echoes, pulses = len(problem.data), context.assumptions.pulses
    if context.options.model == "exponential":
        return partial(_exponential_trains, np.arange(1, echoes + 1)[:, None])
    b1 = np.maximum(problem.b1.astype(float), _least_b1(pulses))
    profiles = [slice_profile(pulses, value) for value in b1.round(2).tolist()]
    t1_ms = np.clip(problem.t1_ms.astype(float), *_T1_LIMITS_MS)
    return SampledTrains(
        k1=np.exp(-context.assumptions.echo_spacing_ms / t1_ms),
        cosines=np.cos(np.stack([profile.refocusing_rad for profile in profiles], axis=1)),
        weights=np.stack([profile.weights for profile in profiles], axis=1),
        samples=context.options.cg_descent.frequency_samples,
        echoes=echoes,
    )


def _exponential_trains(numbers: Ints, k2: Floats) -> tuple[Floats, Floats]:
    earlier = k2 ** (numbers - 1)
    return k2 * earlier, numbers * earlier


def _least_b1(pulses: Pulses) -> float:
    """The limit is on B1 maps: pulses that are nominally below it keep their angle."""
    centre_deg = max(pulses.profile.refocusing_deg) if pulses.profile else pulses.refocusing_deg
    return min(_LEAST_REFOCUSING_DEG / centre_deg, 1.0)


def _t2_ms(k2: Floats, spacing_ms: float) -> Floats:
    lowest, highest = (np.exp(-spacing_ms / limit) for limit in _T2_LIMITS_MS)
    return np.asarray(-spacing_ms / np.log(np.clip(k2, max(lowest, 1e-300), highest)))

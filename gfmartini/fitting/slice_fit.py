"""The maps of one slice of echo images, each pixel on its own."""

from dataclasses import dataclass

import numpy as np

from api_schemas.options import Assumptions, Options
from gfmartini.arrays import Bools, Floats
from gfmartini.echo_data import (
    EchoData,
    compact,
    one_if_uniform,
    outlasts_train,
    residual_percent,
    signal_pixels,
)
from gfmartini.fitting.echo_models import model_at_times
from gfmartini.fitting.noise import MagnitudeNoise, estimate_noise, tissue_level
from gfmartini.fitting.series import FEWEST_ECHOES
from gfmartini.fitting.trains import TrainFit, fit_trains
from gfmartini.maps import SliceMaps
from gfmartini.recon.assemble import synthetic_images

_FAINTEST = 0.04  # of tissue; what is fainter is ringing and ghosts
_LARGEST_VALID_SD = 0.25  # of T2
_MISFIT_PER_NOISE, _MISFIT_PER_SIGNAL = 3.0, 0.04
_SHARED_MISFIT = 0.04  # of the largest echo
_NEAR_FLOOR = 8.0  # noise SDs: the floor of 32 coils
_UNDETERMINED = (
    "The images determine T2 in no pixel. Check that they are the echoes of one train, and that "
    "it is long enough for these T2 values."
)
_FEWEST_CLIPPED = 3  # pixels: Philips scales a series so that its brightest one is at the ceiling


@dataclass(frozen=True)
class FitInput:
    """All that is needed to fit one slice. It holds no patient details."""

    images: Floats  # [echo, phase, read]
    clipped: Bools | None  # likewise
    times_ms: tuple[float, ...]
    drops_first: bool
    options: Options
    assumptions: Assumptions
    b1: Floats  # [phase, read]
    t1_ms: Floats


def has_signal(images: Floats, noise: MagnitudeNoise) -> Bools:
    """[phase, read], for images that are scaled so that tissue is near one."""
    return np.asarray(images[:2].mean(axis=0) > max(noise.floor + 3 * noise.sd, _FAINTEST))


def fit_slice(given: FitInput) -> SliceMaps:
    level = tissue_level(given.images)
    images = given.images / level
    noise = estimate_noise(images, given.clipped)
    used = np.ones(images.shape, bool) if given.clipped is None else ~given.clipped
    used[0] &= not given.drops_first
    signal, enough = has_signal(images, noise), used.sum(axis=0) >= FEWEST_ECHOES
    inside, maps = signal & enough, np.zeros((6, *signal.shape), np.float32)
    warnings = _clipping_warning(given.clipped, enough)
    if inside.any():
        model, rows = model_at_times(given.assumptions, given.times_ms)
        b1, t1_ms = given.b1[inside], given.t1_ms[inside]
        found = fit_trains(images[:, inside], model, b1, t1_ms, noise, rows, used[:, inside])
        valid = found.converged & (found.t2_sd_ms < _LARGEST_VALID_SD * found.t2_ms)
        sd_ms = np.minimum(found.t2_sd_ms, model.t2_range_ms[1])
        maps[:4, inside] = found.t2_ms, level * found.spin_density, sd_ms, valid
        maps[4, inside] = residual_percent(found.residual, found.expected)
        maps[5, inside] = ~valid & _is_long(found, used[:, inside], noise, given.times_ms[-1])
        warnings += _misfit_warning(found, noise, given.options.model)
        warnings += _floor_warning(found, noise) + [_UNDETERMINED] * (not valid.any())
    elif not signal.any():
        warnings.append("No pixel stands out from the noise, so the maps are empty.")
    t2_ms, spin_density, t2_sd_ms, determined, residual, long_t2 = maps
    synthetic = synthetic_images(t2_ms, spin_density, given.options.synthetic_te_ms)
    return SliceMaps(
        t2_ms=t2_ms,
        spin_density=spin_density,
        t2_sd_ms=t2_sd_ms,
        valid=determined > 0,
        synthetic=synthetic,
        warnings=tuple(warnings),
        residual=residual,
        long_t2=long_t2 > 0,
        train_ms=given.times_ms[-1],
        echoes=_echo_data(given, images, t2_ms, noise, level),
    )


def _is_long(found: TrainFit, used: Bools, noise: MagnitudeNoise, train_ms: float) -> Bools:
    """A noise floor is flat too, so only what stands above it counts."""
    above_floor = (found.expected - noise.floor) * used
    return outlasts_train(found.t2_ms, train_ms, above_floor, noise.sd / np.sqrt(len(used)))


def _echo_data(
    given: FitInput, images: Floats, t2_ms: Floats, noise: MagnitudeNoise, level: float
) -> EchoData:
    (rows, columns), count = signal_pixels(t2_ms), len(images)
    values, unit = compact(images[:, rows, columns], level)
    if given.clipped is not None:
        values[given.clipped[:, rows, columns]] = np.nan
    return EchoData(
        values=values,
        unit=unit,
        times_ms=np.array(given.times_ms, float),
        coverage=np.ones(count),
        has_centre=np.ones(count, bool),
        fitted=np.arange(count) >= given.drops_first,
        b1=one_if_uniform(given.b1[rows, columns]),
        t1_ms=one_if_uniform(given.t1_ms[rows, columns]),
        noise_sd=level * noise.sd,
        noise_floor=level * noise.floor,
    )


def _clipping_warning(clipped: Bools | None, enough: Bools) -> list[str]:
    if clipped is None or clipped.any(axis=0).sum() < _FEWEST_CLIPPED:
        return []
    lost = "" if enough.all() else " Pixels with too few echoes left have no valid T2."
    return [
        "Some echoes are clipped at the top of the images' range, and were left out of their "
        f"pixels' fits.{lost} Lower the image scale on the scanner to avoid this."
    ]


def _misfit_warning(found: TrainFit, noise: MagnitudeNoise, model: str) -> list[str]:
    """Motion scatters single trains. Wrong pulses bend all alike, which shows below the noise."""
    peak = found.expected.max(axis=0)
    scatter = np.sqrt((found.residual**2).sum(axis=0) / (found.expected > 0).sum(axis=0))
    limit = np.maximum(_MISFIT_PER_NOISE * noise.sd, _MISFIT_PER_SIGNAL * peak)
    scattered = np.average(scatter > limit, weights=peak**2)
    shared = np.abs(found.residual @ peak).max() / (peak @ peak)
    by_chance = 5 * noise.sd / np.linalg.norm(peak)
    if scattered < 0.2 and shared < max(_SHARED_MISFIT, by_chance):
        return []
    suspects = "the pulse settings, B1" if model == "gf" else "stimulated echoes (model=gf)"
    return [
        "The residual of the fit is far above the noise, so T2 may be wrong. Check for motion, "
        f"and check {suspects} and the echo times."
    ]


def _floor_warning(found: TrainFit, noise: MagnitudeNoise) -> list[str]:
    if noise.floor_is_measured or np.median(found.expected[-1]) > _NEAR_FLOOR * noise.sd:
        return []
    return [
        "The images have no background that shows their noise floor, so that of a single coil "
        "was assumed. With more coils, short T2 reads too long. Export the images unmasked, or "
        "give the raw data."
    ]

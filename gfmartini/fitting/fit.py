"""Maps from fully sampled echo images, each pixel on its own."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from api_schemas.options import Options
from gfmartini.arrays import Bools, Floats
from gfmartini.errors import InputError
from gfmartini.fitting.noise import MagnitudeNoise, estimate_noise, tissue_level
from gfmartini.fitting.series import Series, Source, as_series, is_fully_sampled, without_options
from gfmartini.fitting.trains import TrainFit, fit_trains
from gfmartini.maps import Maps, SliceMaps
from gfmartini.physics.echo_table import EchoModel
from gfmartini.recon.assemble import synthetic_images

RECON_ONLY = ("method", "prior_weight", "estimate_b1", "cg_descent")

_FAINTEST = 0.04  # of tissue; what is fainter is ringing and ghosts
_LARGEST_VALID_SD = 0.25  # of T2
_MISFIT_PER_NOISE, _MISFIT_PER_SIGNAL = 3.0, 0.04
_SHARED_MISFIT = 0.04  # of the largest echo
_NEAR_FLOOR = 8.0  # noise SDs: the floor of 32 coils


def fit(
    source: Source,
    options: Options,
    *,
    b1_map: Path | None = None,
    t1_map: Path | None = None,
    on_progress: Callable[[int, int], None] | None = None,
) -> Maps:
    """Fit every slice. The maps record `options` with those in `RECON_ONLY` turned off."""
    if not is_fully_sampled(source):
        raise InputError(
            "The scan is undersampled, so its echo images would be aliased. "
            "Reconstruct it with `gfmartini recon`."
        )
    options = without_options(options, RECON_ONLY).model_copy(update={"prior_weight": 0.0})
    series = as_series(source, options, b1_map, t1_map)
    info, slices = series.info, []
    if options.model == "exponential" and (b1_map or t1_map):
        unused = "model=exponential uses no B1 or T1 map, so those given had no effect."
        info = replace(info, warnings=(*info.warnings, unused))
    for index in range(len(info.slices)):
        with threadpool_limits(1):
            slices.append(_fit_slice(series, index, options))
        if on_progress:
            on_progress(index + 1, len(info.slices))
    return Maps(info, options, series.assumptions, tuple(slices))


def has_signal(images: Floats, noise: MagnitudeNoise) -> Bools:
    """[phase, read], for images that are scaled so that tissue is near one."""
    return np.asarray(images[:2].mean(axis=0) > max(noise.floor + 3 * noise.sd, _FAINTEST))


def _fit_slice(series: Series, index: int, options: Options) -> SliceMaps:
    images = series.magnitudes(index)
    level = tissue_level(images)
    images = images / level
    noise = estimate_noise(images)
    inside = has_signal(images, noise)
    maps = np.zeros((4, *inside.shape), np.float32)
    warnings = ["No pixel stands out from the noise, so the maps are empty."]
    if inside.any():
        pulses = series.assumptions.pulses if options.model == "gf" else None
        model = EchoModel(pulses, series.info.echo_spacing_ms, len(images))
        b1, t1_ms = series.b1[index][inside], series.t1_ms[index][inside]
        found = fit_trains(images[:, inside], model, b1, t1_ms, noise)
        valid = found.converged & (found.t2_sd_ms < _LARGEST_VALID_SD * found.t2_ms)
        sd_ms = np.minimum(found.t2_sd_ms, model.t2_range_ms[1])
        maps[:, inside] = found.t2_ms, level * found.spin_density, sd_ms, valid
        warnings = _misfit_warning(found, noise, options) + _floor_warning(found, noise)
    t2_ms, spin_density, t2_sd_ms, determined = maps
    synthetic = synthetic_images(t2_ms, spin_density, options.synthetic_te_ms)
    return SliceMaps(t2_ms, spin_density, t2_sd_ms, determined > 0, synthetic, None, (*warnings,))


def _misfit_warning(found: TrainFit, noise: MagnitudeNoise, options: Options) -> list[str]:
    """Motion scatters single trains. Wrong pulses bend all alike, which shows below the noise."""
    peak = found.expected.max(axis=0)
    scatter = np.sqrt((found.residual**2).mean(axis=0))
    limit = np.maximum(_MISFIT_PER_NOISE * noise.sd, _MISFIT_PER_SIGNAL * peak)
    scattered = np.average(scatter > limit, weights=peak**2)
    shared = np.abs(found.residual @ peak).max() / (peak @ peak)
    by_chance = 5 * noise.sd / np.linalg.norm(peak)
    if scattered < 0.2 and shared < max(_SHARED_MISFIT, by_chance):
        return []
    suspects = "the pulse settings, B1" if options.model == "gf" else "stimulated echoes (model=gf)"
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

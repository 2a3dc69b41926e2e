"""What a phantom's regions read as, under any pulse settings."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from api_schemas.options import Options
from api_schemas.pulses import Pulses
from gfmartini.arrays import Bools, Floats
from gfmartini.errors import InputError
from gfmartini.fitting.echo_models import model_at_times
from gfmartini.fitting.noise import MagnitudeNoise, estimate_noise, tissue_level
from gfmartini.fitting.regions import Region
from gfmartini.fitting.series import FEWEST_ECHOES, Series
from gfmartini.fitting.slice_fit import has_signal
from gfmartini.fitting.trains import fit_trains
from gfmartini.formats.field_maps import MapSource
from gfmartini.problems import SliceInput
from gfmartini.recon.pipeline import assemble, prepare, solve
from gfmartini.recon.plan import plan
from gfmartini.scan import Scan

_VIAL_PER_REGION = 1.5  # a region is drawn well within its vial, all of which has its T1


@dataclass(frozen=True)
class Reading:
    t2_ms: Floats  # [region]
    misfit: Floats  # [echo, region], as a share of the largest echo; no rows if undersampled


Reader = Callable[[Pulses], Reading]


@dataclass(frozen=True)
class _MeanTrain:
    magnitudes: Floats  # [echo, 1]
    b1: Floats  # [1]
    t1_ms: Floats
    noise: MagnitudeNoise
    used: Bools  # [echo, 1]: no pixel of the region is clipped


def from_images(series: Series, regions: list[Region]) -> Reader:
    """Fits the mean echo train of each region."""
    by_region = {}
    for index in {region.slice_index for region in regions}:
        images = series.magnitudes(index)
        images = images / tissue_level(images)
        clipped = series.clipped(index)
        noise = estimate_noise(images, clipped)
        for region in (region for region in regions if region.slice_index == index):
            by_region[region] = _mean_train(series, region, images, noise, clipped)
    trains = [by_region[region] for region in regions]

    def read(pulses: Pulses) -> Reading:
        assumed = series.assumptions.model_copy(update={"pulses": pulses})
        model, rows = model_at_times(assumed, series.times_ms)
        fits = [
            fit_trains(t.magnitudes, model, t.b1, t.t1_ms, t.noise, rows, t.used) for t in trains
        ]
        misfit = np.hstack([fit.residual / fit.expected.max() for fit in fits])
        return Reading(np.hstack([fit.t2_ms for fit in fits]), misfit)

    return read


def from_lines(
    scan: Scan,
    regions: list[Region],
    options: Options,
    b1_map: MapSource | None,
    t1_map: MapSource | None,
) -> Reader:
    """An undersampled scan has no echo images, so it is reconstructed anew for each setting."""
    planned = plan(scan, options, b1_map, t1_map)
    indices = {region.slice_index for region in regions}
    slices = {i: _with_known_t1(planned.slice_input(i), regions, i) for i in indices}

    def read(pulses: Pulses) -> Reading:
        maps = {index: _t2_map(given, pulses) for index, given in slices.items()}
        t2_ms = [_median_t2(maps[region.slice_index], region) for region in regions]
        return Reading(np.array(t2_ms), np.empty((0, len(regions))))

    return read


def _mean_train(
    series: Series, region: Region, images: Floats, noise: MagnitudeNoise, clipped: Bools | None
) -> _MeanTrain:
    disc, index = region.disc(series.info.grid.shape), region.slice_index
    _require_signal(region, has_signal(images, noise)[disc].mean())
    used = np.ones(len(images), bool) if clipped is None else ~clipped[:, disc].any(axis=1)
    if used.sum() < FEWEST_ECHOES:
        raise InputError(
            f"Region '{region.name}' is clipped at the top of the images' range in nearly every "
            "echo. Leave it out, or lower the image scale on the scanner."
        )
    return _MeanTrain(
        used=np.asarray(used)[:, None],
        magnitudes=images[:, disc].mean(axis=1, keepdims=True),
        b1=np.array([round(float(np.median(series.b1[index][disc])), 2)]),
        t1_ms=np.array([region.t1_ms or np.median(series.t1_ms[index][disc])], float),
        noise=noise,
    )


def _with_known_t1(given: SliceInput, regions: list[Region], index: int) -> SliceInput:
    shape = given.grid.shape
    t1_ms = np.full(shape, given.options.t1_ms if given.t1_ms is None else given.t1_ms, np.float32)
    for growth in (_VIAL_PER_REGION, 1):  # the second pass restores what a neighbour covered
        for region in regions:
            if region.t1_ms and region.slice_index == index:
                t1_ms[region.disc(shape, growth)] = region.t1_ms
    return replace(given, t1_ms=t1_ms)


def _t2_map(given: SliceInput, pulses: Pulses) -> Floats:
    stated = {"pulses": pulses, "pulses_are_default": False}
    assumptions = given.assumptions.model_copy(update=stated)
    prepared = prepare(replace(given, assumptions=assumptions))
    results = [solve(prepared.context, column) for column in prepared.columns]
    return assemble(prepared.context, results).t2_ms


def _median_t2(t2_ms: Floats, region: Region) -> float:
    values = t2_ms[region.disc((t2_ms.shape[0], t2_ms.shape[1]))]
    _require_signal(region, (values > 0).mean())
    return float(np.median(values[values > 0]))


def _require_signal(region: Region, share: float) -> None:
    if share < 0.8:
        raise InputError(
            f"Region '{region.name}' lies partly or wholly where there is no signal. Check its "
            "position: x is the column and y the row of the saved maps, counted from 0."
        )

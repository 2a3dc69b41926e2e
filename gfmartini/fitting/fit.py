"""Maps from fully sampled echo images: the checks beforehand, and the loop over slices."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from api_schemas.options import Assumptions, Options
from gfmartini.errors import InputError
from gfmartini.fitting.series import (
    Series,
    Source,
    as_series,
    is_fully_sampled,
    refuse_options,
    without_options,
)
from gfmartini.fitting.slice_fit import FitInput, fit_slice
from gfmartini.fitting.sources import GivenSource, as_source
from gfmartini.formats.field_maps import MapSource
from gfmartini.formats.options_file import GivenOptions, as_options
from gfmartini.maps import Maps, SliceMaps, within_memory
from gfmartini.scan import ScanInfo

RECON_ONLY = ("method", "prior_weight", "estimate_b1", "corrections", "cg_descent")


@dataclass(frozen=True)
class FitPlan:
    """Images that can be fitted, and how they will be."""

    series: Series
    options: Options

    @property
    def info(self) -> ScanInfo:
        return self.series.info

    @property
    def assumptions(self) -> Assumptions:
        return self.series.assumptions

    def slice_input(self, index: int) -> FitInput:
        return FitInput(
            images=self.series.magnitudes(index),
            clipped=self.series.clipped(index),
            times_ms=self.series.times_ms,
            drops_first=self.series.drops_first,
            options=self.options,
            assumptions=self.assumptions,
            b1=np.asarray(self.series.b1[index], np.float32),
            t1_ms=np.asarray(self.series.t1_ms[index], np.float32),
        )

    def run(self, on_progress: Callable[[int, int], None] | None = None) -> Maps:
        slices = within_memory(self._slices(on_progress))
        return Maps(self.info, self.options, self.assumptions, slices)

    def _slices(self, on_progress: Callable[[int, int], None] | None) -> Iterator[SliceMaps]:
        count = len(self.info.slices)
        for index in range(count):
            with threadpool_limits(1):
                maps = fit_slice(self.slice_input(index))
            yield maps
            if on_progress:
                on_progress(index + 1, count)


def fit(
    images: GivenSource,
    options: GivenOptions = None,
    *,
    echo_times_ms: Sequence[float] | None = None,
    b1_map: MapSource | None = None,
    t1_map: MapSource | None = None,
    on_progress: Callable[[int, int], None] | None = None,
) -> Maps:
    """Fit each pixel of a fully sampled scan, or raise InputError.

    `images` are a path, a scan, or an array as [echo, y, x] or [slice, echo, y, x]. An array needs
    `echo_times_ms` or the option `echo_spacing_ms`. `on_progress` counts slices.
    """
    refuse_recon_options(options := as_options(options))
    source, options = as_source(images, options, echo_times_ms)
    return plan_fit(source, options, b1_map, t1_map).run(on_progress)


def refuse_recon_options(given: Options) -> None:
    """A fit has no prior, so its own record of the options passes."""
    names = tuple(name for name in RECON_ONLY if name != "prior_weight" or given.prior_weight)
    refuse_options(given, names, "a pixel-wise fit, only on the reconstruction of raw data")


def plan_fit(
    source: Source, options: Options, b1_map: MapSource | None, t1_map: MapSource | None
) -> FitPlan:
    """The plan records `options` with those that only a reconstruction uses turned off."""
    if not is_fully_sampled(source):
        raise InputError(
            "The scan is undersampled, so its echo images would be aliased. "
            "Reconstruct it with `gfmartini recon`."
        )
    options = without_options(options, RECON_ONLY).model_copy(update={"prior_weight": 0.0})
    series = as_series(source, options, b1_map, t1_map)
    if options.model == "exponential" and not (b1_map is None and t1_map is None):
        unused = "model=exponential uses no B1 or T1 map, so those given had no effect."
        series = replace(series, info=series.info.with_warnings([unused]))
    return FitPlan(series, options)

"""The pulse settings under which a phantom reads as its known T2 values."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize
from threadpoolctl import threadpool_limits

from api_schemas.options import Options
from api_schemas.pulses import Pulses
from gfmartini.arrays import Floats
from gfmartini.errors import InputError
from gfmartini.fitting.readings import Reader, Reading, from_images, from_lines
from gfmartini.fitting.regions import GivenRegions, Region, as_regions
from gfmartini.fitting.series import (
    Source,
    as_series,
    is_fully_sampled,
    refuse_options,
    without_options,
)
from gfmartini.fitting.sources import GivenSource, as_source
from gfmartini.formats.field_maps import MapSource
from gfmartini.formats.options_file import GivenOptions, as_options
from gfmartini.scan import Scan, ScanInfo

NOT_FOR_CALIBRATION = ("method", "model", "estimate_b1", "cg_descent", "synthetic_te_ms")

# The range searched, and how far a setting is expected to lie from its start, as a ln ratio.
_SETTINGS = {
    "refocusing_deg": (60.0, 200.0, 0.1),
    "width_ratio": (0.8, 4.0, 0.4),
    "time_bandwidth": (1.5, 8.0, 0.3),
}
_ADJUSTED = {
    "sinc": ("refocusing_deg", "width_ratio", "time_bandwidth"),
    "waveforms": ("refocusing_deg", "width_ratio"),
    "gaussian": ("refocusing_deg",),
    "ideal": ("refocusing_deg",),
}
_T2_TOLERANCE, _SHAPE_TOLERANCE = 0.01, 0.01  # weigh the two kinds of evidence
_LARGE_ERROR = 0.05
_DOUBTFUL_SHAPE, _WRONG_SHAPE = 0.025, 0.08
_SHORTEST_IN_SPACINGS, _LONGEST_IN_TRAINS = 2.0, 2.0
_FEWEST_REGIONS = 2


@dataclass(frozen=True)
class Calibration:
    start: Pulses
    pulses: Pulses
    regions: list[Region]  # those that were used
    before_ms: Floats  # [region], T2 under `start`
    after_ms: Floats
    warnings: list[str]
    refusal: str | None  # why `pulses` must not be used, if no setting explains the phantom


def calibrate(
    phantom: GivenSource,
    regions: GivenRegions,
    options: GivenOptions = None,
    *,
    b1_map: MapSource | None = None,
    t1_map: MapSource | None = None,
) -> Calibration:
    """The pulses under which a phantom reads as its known T2 values, or InputError if none do.

    `phantom` is anything that `fit` takes, or an undersampled scan. `regions` are a CSV file, or
    its rows as dicts.
    """
    refuse_options(options := as_options(options), NOT_FOR_CALIBRATION, "a calibration")
    source, options = as_source(phantom, options)
    found = search_pulses(source, as_regions(regions, source.info), options, b1_map, t1_map)
    if found.refusal:
        raise InputError(found.refusal)
    return found


def search_pulses(
    source: Source,
    regions: list[Region],
    options: Options,
    b1_map: MapSource | None = None,
    t1_map: MapSource | None = None,
) -> Calibration:
    """Adjust the pulses of `options`, or the default ones."""
    options = without_options(options, NOT_FOR_CALIBRATION)
    start = options.pulses or Pulses()
    if start.shape not in _ADJUSTED:
        raise InputError("A measured profile has no setting to calibrate. Leave the pulses out.")
    series = as_series(source, options, b1_map, t1_map)
    regions, left_out = _within_reach(regions, series.info)
    if isinstance(source, Scan) and not is_fully_sampled(source):
        read = from_lines(source, regions, options, b1_map, t1_map)
    else:
        read = from_images(series, regions)
    known_ms = np.array([region.t2_ms for region in regions])
    with threadpool_limits(1):  # the matrices are small, so more threads only wait for each other
        pulses = _search(read, known_ms, start)
        before, after = read(start), read(pulses)
    warnings = [*series.info.warnings, *left_out, *_doubts(regions, after, pulses)]
    if t1_map is None and not all(region.t1_ms for region in regions):
        warnings.append(
            f"T1 was taken as {options.t1_ms:g} ms where the regions give none. A much shorter "
            "T1 shifts T2 by several percent, and the settings with it: give each region's T1 "
            "(in a file, as a column t1_ms)."
        )
    refusal = _refusal(after, known_ms)
    return Calibration(start, pulses, regions, before.t2_ms, after.t2_ms, warnings, refusal)


def _within_reach(regions: list[Region], info: ScanInfo) -> tuple[list[Region], list[str]]:
    """The regions whose T2 this echo train measures well, and a warning about the rest."""
    least = _SHORTEST_IN_SPACINGS * info.echo_spacing_ms
    most = _LONGEST_IN_TRAINS * info.echo_spacing_ms * info.echoes
    used = [region for region in regions if least <= region.t2_ms <= most]
    reach = f"from {least:g} to {most:g} ms, which this echo train measures well"
    if len(used) < _FEWEST_REGIONS:
        raise InputError(f"Give at least {_FEWEST_REGIONS} regions with a T2 {reach}.")
    unused = [region for region in regions if region not in used]
    return used, [f"Left out {_names(unused)}: T2 is not {reach}."] if unused else []


def _search(read: Reader, known_ms: Floats, start: Pulses) -> Pulses:
    """Robust least squares on the T2 errors and the trains' shape.

    The settings can nearly stand in for one another, so each is also drawn weakly to its start.
    """
    names = _ADJUSTED[start.shape]
    least, most, spread = np.array([_SETTINGS[name] for name in names]).T
    first = np.array([getattr(start, name) for name in names], float)

    def pulses_at(x: Floats, digits: int = 9) -> Pulses:
        values = (float(f"{value:.{digits}g}") for value in first * np.exp(spread * x))
        return start.model_copy(update=dict(zip(names, values, strict=True)))

    def residuals(x: Floats) -> Floats:
        reading = read(pulses_at(x))
        errors = np.log(reading.t2_ms / known_ms) / _T2_TOLERANCE
        return np.concatenate([errors, reading.misfit.ravel() / _SHAPE_TOLERANCE, x])

    def jacobian(x: Floats) -> Floats:  # steps long enough to rise above a solver's tolerance
        return np.asarray(optimize.approx_fprime(x, residuals, -0.05)).reshape(-1, len(x))

    bounds = np.log(np.array([np.minimum(least, first), np.maximum(most, first)]) / first) / spread
    # Off the start, as 180 degrees is a stationary point for an ideal profile.
    begin = np.maximum(bounds[0], np.full(len(names), -0.3))
    found = optimize.least_squares(
        residuals, begin, jacobian, bounds, loss="soft_l1", ftol=3e-3, xtol=1e-2, max_nfev=20
    )
    return pulses_at(found.x, digits=4)


def _shape_error(reading: Reading) -> float:
    """At the worst echo, in the typical region."""
    return float(np.abs(np.median(reading.misfit, axis=1)).max(initial=0))


def _refusal(after: Reading, known_ms: Floats) -> str | None:
    error, shape = float(np.median(np.abs(after.t2_ms / known_ms - 1))), _shape_error(after)
    if error > _LARGE_ERROR:
        finding = f"the best leaves a median T2 error of {error:.0%}"
    elif shape > _WRONG_SHAPE:
        finding = f"the one that gives these T2 values misses the measured echoes by {shape:.0%}"
    else:
        return None
    return (
        f"No pulse setting explains the phantom: {finding}. Check the positions of the regions, "
        "the echo spacing, and that the known values hold for this field strength and temperature."
    )


def _doubts(regions: list[Region], after: Reading, pulses: Pulses) -> list[str]:
    doubts = []
    pairs = zip(regions, after.t2_ms, strict=True)
    if off := [region for region, t2 in pairs if abs(t2 / region.t2_ms - 1) > _LARGE_ERROR]:
        doubts.append(
            f"T2 is still more than {_LARGE_ERROR:.0%} off in {_names(off)}. Check the position "
            "and the known values there, or give a B1 map."
        )
    if (shape := _shape_error(after)) > _DOUBTFUL_SHAPE:
        doubts.append(
            f"These settings miss the measured echoes by {shape:.1%}, so they may be making up "
            "for known values that do not hold at this field strength and temperature."
        )
    if not after.misfit.size:
        doubts.append(
            "The scan is undersampled, so the settings rest on the known T2 values alone, which "
            "cannot reveal the refocusing angle. Check that it is the protocol's own."
        )
    for name in _ADJUSTED[pulses.shape]:
        least, most, _ = _SETTINGS[name]
        if not 1.02 * least < getattr(pulses, name) < most / 1.02:
            doubts.append(f"{name} ended at the edge of its plausible range. Check the known T2.")
    return doubts


def _names(regions: list[Region]) -> str:
    names = ", ".join(f"'{region.name}'" for region in regions)
    return f"region {names}" if len(regions) == 1 else f"regions {names}"

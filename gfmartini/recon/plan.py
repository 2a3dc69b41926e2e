"""The checks and decisions that come before any slice is reconstructed."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from api_schemas.input_options import RAW_ONLY
from api_schemas.options import Assumptions, Options
from api_schemas.pulses import Pulses
from gfmartini.arrays import Floats
from gfmartini.errors import InputError
from gfmartini.formats.options_file import merge_options
from gfmartini.maps import Maps, SliceMaps, within_memory
from gfmartini.problems import SliceInput
from gfmartini.recon.sampling import check_sampling
from gfmartini.scan import Scan, ScanInfo

if TYPE_CHECKING:
    from gfmartini.formats.field_maps import MapSource


@dataclass(frozen=True)
class Plan:
    """A scan that can be reconstructed, and how it will be."""

    scan: Scan
    options: Options
    assumptions: Assumptions
    b1: Floats | None  # [slice, phase, read]
    t1_ms: Floats | None

    @property
    def info(self) -> ScanInfo:
        return self.scan.info

    def slice_input(self, index: int) -> SliceInput:
        return SliceInput(
            lines=self.scan.load_slice(index),
            grid=self.info.grid,
            echoes=self.info.echoes,
            options=self.options,
            assumptions=self.assumptions,
            b1=None if self.b1 is None else self.b1[index],
            t1_ms=None if self.t1_ms is None else self.t1_ms[index],
        )

    def maps(self, slices: Iterable[SliceMaps]) -> Maps:
        return Maps(self.info, self.options, self.assumptions, within_memory(slices))


def plan(
    scan: Scan,
    options: Options,
    b1_map: "MapSource | None" = None,
    t1_map: "MapSource | None" = None,
) -> Plan:
    """Read the maps, and refuse what cannot be reconstructed."""
    info, options = scan.info, _with_reading_options(options, scan.options)
    if scan.pulses and options.pulses:
        options = merge_options(Options(pulses=scan.pulses), options)
    pulses = options.pulses or scan.pulses
    if options.echo_spacing_ms is not None:
        info = replace(info, echo_spacing_ms=options.echo_spacing_ms)
    _check_options(options, pulses, info, has_b1_map=b1_map is not None)
    warnings = [*info.warnings, *check_sampling(info, options)]
    b1 = t1_ms = None
    if b1_map is not None or t1_map is not None:
        from gfmartini.formats.field_maps import read_field_maps

        b1, t1_ms = read_field_maps(b1_map, t1_map, info, warnings)
    assumptions = Assumptions(
        model=options.model,
        echo_spacing_ms=info.echo_spacing_ms,
        pulses=pulses or Pulses(shape="gaussian" if options.method == "cg-descent" else "sinc"),
        pulses_are_default=pulses is None,
        b1="map" if b1 is not None else "estimated" if options.estimate_b1 else "nominal",
        t1_ms=options.t1_ms if t1_ms is None else None,
    )
    checked = replace(scan, info=replace(info, warnings=tuple(warnings)))
    return Plan(checked, options, assumptions, b1, t1_ms)


def _with_reading_options(options: Options, read_with: Options | None) -> Options:
    if read_with is None:
        return options
    merged = merge_options(read_with, options)
    for name in RAW_ONLY:
        if getattr(merged, name) != getattr(read_with, name):
            raise InputError(f"The option {name} changes how a file is read: give it to read_scan.")
    return merged


def _check_options(
    options: Options, pulses: Pulses | None, info: ScanInfo, has_b1_map: bool
) -> None:
    if options.estimate_b1 and has_b1_map:
        raise InputError("Both a B1 map and estimate_b1 were given. Leave one of them out.")
    if options.estimate_b1 and options.model == "exponential":
        raise InputError("model=exponential has no B1 to estimate. Leave estimate_b1 out.")
    is_published = options.method == "cg-descent" and options.model == "gf"
    if is_published and pulses and pulses.first_refocusing_deg:
        raise InputError(
            "method=cg-descent covers equal refocusing angles only, and these differ. "
            "Use the default method."
        )
    samples = options.cg_descent.frequency_samples
    if options.method == "cg-descent" and samples <= info.echoes:
        raise InputError(
            f"{samples} frequency samples cannot represent {info.echoes} echoes. "
            "Raise cg_descent.frequency_samples."
        )

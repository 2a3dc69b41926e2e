"""`gfmartini calibrate`: pulse settings from a phantom with known T2 values."""

from pathlib import Path
from statistics import median
from typing import TYPE_CHECKING, Annotated

import typer

from gfmartini.errors import InputError
from service.cli import common

if TYPE_CHECKING:
    from api_schemas.options import Options
    from gfmartini.fitting.calibration import Calibration


@common.with_option_flags_hiding("method", "model", "estimate_b1", "synthetic_te_ms")
@common.short_lived()
def command(
    path: Annotated[Path, typer.Argument(metavar="PATH", help="DICOM folder, NIfTI, or raw data.")],
    regions: Annotated[
        Path,
        typer.Option(
            metavar="FILE", help="CSV: x, y, radius in pixels, t2_ms; optional t1_ms, slice, name."
        ),
    ],
    options: "Options",
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Options file to save the pulses in."),
    ] = None,
    store: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Protocols file to save the pulses in.")
    ] = None,
    protocol_name: Annotated[
        str | None, typer.Option(metavar="NAME", help="The entry for --store. Default: the scan's.")
    ] = None,
    b1_map: common.B1Map = None,
    t1_map: common.T1Map = None,
    sequence: common.SequenceFile = None,
    protocols: common.Protocols = None,
) -> None:
    """Derive the pulse settings from a phantom of known T2."""
    from gfmartini.fitting.calibration import NOT_FOR_CALIBRATION, search_pulses
    from gfmartini.fitting.regions import read_regions
    from gfmartini.fitting.saving import check_target, save_pulses
    from gfmartini.fitting.series import read_source, refuse_options
    from gfmartini.formats.options_file import read_protocols

    refuse_options(options, NOT_FOR_CALIBRATION, "a calibration")
    source, options = read_source(path, options, read_protocols(protocols), sequence)
    targets = _targets(output, store, protocol_name, source.info.protocol_name)
    for target, protocol in targets:
        check_target(target, is_protocols=protocol is not None)
    known = read_regions(regions, source.info)
    with common.progress_bar("Calibrating"):
        found = search_pulses(source, known, options, b1_map, t1_map)
    _print_table(found)
    if found.refusal:
        raise InputError(found.refusal)
    common.say(f"Before: {found.start.describe()}.")
    common.say(f"After: {found.pulses.describe()}.")
    common.print_warnings(found.warnings)
    if not targets:
        common.say("Nothing was saved. To keep these settings, add -o FILE or --store FILE.")
    for target, protocol in targets:
        save_pulses(target, found.pulses, protocol)
        common.say(f"Saved the pulses in {target}" + (f" as '{protocol}'." if protocol else "."))


def _targets(
    output: Path | None, store: Path | None, given_name: str | None, scan_name: str
) -> list[tuple[Path, str | None]]:
    """The files to save in, each with its protocol name if it is a protocols file."""
    if store is None:
        if given_name is not None:
            raise InputError("--protocol-name has no effect without --store. Add --store FILE.")
        return [(output, None)] if output else []
    if not (name := (given_name or scan_name).strip()):
        raise InputError("The scan names no protocol to store the pulses as. Give --protocol-name.")
    if output and output.resolve() == store.resolve():
        raise InputError("--output and --store are the same file. Give one of them.")
    return [(store, name)] + ([(output, None)] if output else [])


def _print_table(found: "Calibration") -> None:
    row = "{:<24.24}{:>9}{:>11}{:>8}{:>11}{:>8}".format
    common.say(row("Region", "Known ms", "Before ms", "Error", "After ms", "Error"))
    errors = []
    for region, before, after in zip(found.regions, found.before_ms, found.after_ms, strict=True):
        old, new = before / region.t2_ms - 1, after / region.t2_ms - 1
        cells = f"{before:.1f}", f"{old:+.1%}", f"{after:.1f}", f"{new:+.1%}"
        common.say(row(region.name, f"{region.t2_ms:.1f}", *cells))
        errors.append((abs(old), abs(new)))
    typical = [f"{median(column):.1%}" for column in zip(*errors, strict=True)]
    common.say(row("Median absolute error", "", "", typical[0], "", typical[1]))

"""`gfmartini inspect`: what was understood of a scan. It shows no patient details."""

import json
import math
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gfmartini.errors import InputError
from service.cli import common

if TYPE_CHECKING:
    from api_schemas.options import Options
    from gfmartini.arrays import Bools
    from gfmartini.recon.plan import Plan
    from gfmartini.scan import Scan, ScanInfo, Vector

_LABEL_WIDTH = 16


@common.with_option_flags
def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="ISMRMRD, Siemens .dat or .cfl.")],
    options: "Options",
    b1_map: common.B1Map = None,
    t1_map: common.T1Map = None,
    sequence: common.SequenceFile = None,
    protocols: common.Protocols = None,
    number: Annotated[int, typer.Option("--slice", min=1, help="The slice to draw.")] = 1,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON instead.")] = False,
) -> None:
    """Show what a scan holds, and whether it can be reconstructed."""
    from gfmartini.formats.options_file import read_protocols, read_with_protocols
    from gfmartini.formats.spool import as_plain_file
    from gfmartini.recon.plan import plan

    stored = read_protocols(protocols)
    with as_plain_file(file) as plain:
        with _refusing(as_json):
            scan, options = read_with_protocols(plain, options, stored, sequence)
        if number > (count := len(scan.info.slices)):
            raise InputError(f"There is no slice {number}: the scan's are numbered 1 to {count}.")
        with _refusing(as_json, scan.info):
            if not as_json:
                _show(scan, number - 1)
                common.print_warnings(scan.info.warnings)
            planned = plan(scan, options, b1_map, t1_map)
        if as_json:
            return print(json.dumps(_report(planned, number - 1)))
    common.print_warnings(w for w in planned.info.warnings if w not in scan.info.warnings)
    return common.say(f"The scan can be reconstructed, assuming {planned.assumptions.describe()}.")


@contextmanager
def _refusing(as_json: bool, info: "ScanInfo | None" = None) -> Iterator[None]:
    try:
        yield
    except InputError as refusal:
        if as_json:
            summary = info.summary().model_dump() if info else None
            print(json.dumps({"reconstructable": False, "error": str(refusal), "scan": summary}))
        raise InputError(f"The scan cannot be reconstructed. {refusal}") from None


def _report(planned: "Plan", index: int) -> dict[str, object]:
    info, lines = planned.info, planned.scan.load_slice(index)
    rows = [sampled.nonzero()[0].tolist() for sampled in info.sampling[index]]
    return {
        "reconstructable": True,
        "scan": info.summary().model_dump(),
        "grid": asdict(info.grid),
        "slice": {"number": index + 1, **asdict(info.slices[index]), "sampled_rows": rows},
        "has_noise_scan": lines.noise_covariance is not None,
        "assumptions": planned.assumptions.model_dump(mode="json"),
        "warnings": info.warnings,
    }


def _show(scan: "Scan", index: int) -> None:
    for label, text in (*_facts(scan.info), *_slice_facts(scan, index)):
        common.say(f"{label:<{_LABEL_WIDTH}}{text}")
    common.say("")
    for line in _drawing(scan.info.sampling[index], shutil.get_terminal_size().columns - 6):
        common.say(line)
    common.say("")


def _facts(info: "ScanInfo") -> Iterator[tuple[str, str]]:
    grid, spacing = info.grid, info.echo_spacing_ms
    field = f", {info.field_strength_t:.3g} T" if info.field_strength_t else ""
    repetitions = len({geometry.repetition for geometry in info.slices})
    repeated = f", in {repetitions} repetitions" if repetitions > 1 else ""
    yield "Protocol", info.protocol_name or "not given"
    yield "Scanner", (info.vendor or "not given") + field
    yield "Encoded matrix", "{} x {} (phase x read)".format(*grid.encoded)
    yield "Maps", "{} x {} pixels of {:.4g} x {:.4g} mm".format(*grid.shape, *grid.pixel_mm)
    yield "Slices", f"{len(info.slices)} of {grid.thickness_mm:.4g} mm{repeated}"
    yield "Echoes", f"{info.echoes}, every {spacing:g} ms up to {info.echoes * spacing:g} ms"
    yield "Coils", str(info.coils)
    yield "Acceleration", f"{info.summary().acceleration:g}"


def _slice_facts(scan: "Scan", index: int) -> Iterator[tuple[str, str]]:
    lines, geometry = scan.load_slice(index), scan.info.slices[index]
    fewest, most = (f"{count:.3g}" for count in (lines.averages.min(), lines.averages.max()))
    measured = lines.read_range[1] - lines.read_range[0]
    yield "Noise", "estimated from the data" if lines.noise_covariance is None else "noise scan"
    yield "Readout", f"{measured} of {scan.info.grid.encoded[1]} samples measured"
    yield f"Slice {index + 1}", f"centre {_triple(geometry.centre)} mm (LPS)"
    yield "  directions", f"read {_triple(geometry.read_dir)}, phase {_triple(geometry.phase_dir)}"
    yield "  lines", str(len(lines.row))
    yield "  averages", most if fewest == most else f"{fewest} to {most}"


def _triple(vector: "Vector") -> str:
    return "({:g}, {:g}, {:g})".format(*(round(value, 2) + 0.0 for value in vector))


def _drawing(sampled: "Bools", width: int) -> Iterator[str]:
    """One line of text per echo of `sampled` [echo, row], at most `width` characters across."""
    step = math.ceil(sampled.shape[1] / max(width, 16))
    lines = "one k-space line" if step == 1 else f"{step} k-space lines"
    yield f"Echo  Each mark is {lines}: # measured, + in part, . not"
    for number, rows in enumerate(sampled, 1):
        cells = (rows[start : start + step] for start in range(0, len(rows), step))
        yield f"{number:>4}  " + "".join("#" if c.all() else "+" if c.any() else "." for c in cells)
    yield " " * (6 + sampled.shape[1] // 2 // step) + "^ centre"

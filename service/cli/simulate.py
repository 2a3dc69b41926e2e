"""`gfmartini simulate`: make a scan whose true maps are known."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gfmartini.errors import InputError
from service.cli import common
from service.cli.drafts import drafts_of

if TYPE_CHECKING:
    from api_schemas.options import Options
    from gfmartini.scan import SliceLines
    from gfmartini.simulation import Simulation

_TRUE_MAPS = ("t2_ms", "spin_density", "t1_ms", "b1", "labels")
_TRUTH_FILES = ("options.json", *(f"{name}.npy" for name in _TRUE_MAPS))


@common.with_pulse_flags
def command(
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="Scan to write.")],
    options: "Options",
    phantom: Annotated[str, typer.Option(help="circles, gels, head, lesions or texture.")] = "gels",
    acceleration: Annotated[int, typer.Option("--acceleration", "-R", help="Undersampling.")] = 6,
    pattern: Annotated[str, typer.Option(help="block, interleaved or random.")] = "block",
    size: Annotated[str, typer.Option(help="Matrix, as 192 or ROWSxCOLUMNS.")] = "192",
    echoes: Annotated[int, typer.Option(help="Echoes in a train.")] = 25,
    echo_spacing_ms: Annotated[float | None, typer.Option(help="Default: 10.")] = None,
    coils: Annotated[int, typer.Option(help="Receive coils.")] = 4,
    slices: Annotated[int, typer.Option(help="Slices of the same object.")] = 1,
    snr: Annotated[float, typer.Option(help="Of a fully sampled echo; inf for no noise.")] = 80,
    b1_range: Annotated[tuple[float, float], typer.Option(help="Lowest and highest B1.")] = (1, 1),
    noise_correlation: Annotated[float, typer.Option(help="Between neighbouring coils.")] = 0,
    noise_scan: Annotated[bool, typer.Option("--noise-scan", help="Add a noise scan.")] = False,
    readout_oversampling: Annotated[int, typer.Option(help="Scanners often use 2.")] = 1,
    coil_array: Annotated[str, typer.Option(help="ring, or helmet: close to the scalp.")] = "ring",
    grappa: Annotated[int, typer.Option(help="Measure every n-th line, within the pattern.")] = 1,
    reference: Annotated[
        str, typer.Option(help="GRAPPA's lines: every-echo, first-echo or separate.")
    ] = "every-echo",
    flaw: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME[=SIZE]",
            help="odd-even, first-echo, phase-drift, shot-phase, spikes, slip, drift, spoilt-shot, "
            "rotation, through-plane or fat. Repeatable.",
        ),
    ] = None,
    seed: Annotated[int, typer.Option(help="For noise, flaws and the random pattern.")] = 0,
    stream: Annotated[bool, typer.Option("--stream", help="MRD stream, not HDF5.")] = False,
    pattern_table: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the lines of each echo as CSV.")
    ] = None,
    truth: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Save the true maps and options.json.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace files that exist.")] = False,
) -> None:
    """Make a scan whose true maps are known."""
    from gfmartini.simulation import simulate
    from gfmartini.simulation.patterns import pattern_csv

    if echo_spacing_ms is None:
        echo_spacing_ms = options.echo_spacing_ms or 10
    targets = [output, *filter(None, [pattern_table])]
    targets += [truth / name for name in _TRUTH_FILES] if truth else []
    with drafts_of(targets, force) as drafts, common.progress_bar("Simulating") as on_progress:
        simulation = simulate(
            phantom,
            acceleration,
            pattern=pattern,
            size=_matrix(size),
            echoes=echoes,
            echo_spacing_ms=echo_spacing_ms,
            coils=coils,
            snr=snr,
            slices=slices,
            pulses=options.pulses,
            b1_range=b1_range,
            seed=seed,
            noise_correlation=noise_correlation,
            noise_scan=noise_scan,
            readout_oversampling=readout_oversampling,
            coil_array=coil_array,
            grappa=grappa,
            reference=reference,
            flaws=dict(map(_flaw, flaw or [])),
        )
        _reporting(simulation, on_progress).write(drafts[output], stream)
        if pattern_table:
            drafts[pattern_table].write_text(pattern_csv(simulation.scan.info.sampling[0]))
        if truth:
            _save_truth(simulation, {name: drafts[truth / name] for name in _TRUTH_FILES})
    for path in filter(None, (output, pattern_table, truth)):
        common.say(f"Saved {path}")


def _flaw(text: str) -> tuple[str, float]:
    from gfmartini.simulation.flaws import USUAL_SIZES

    name, _, size = text.partition("=")
    try:
        return name, float(size) if size else USUAL_SIZES.get(name, 0)
    except ValueError:
        raise InputError(f"{size!r} is not a size. Give a flaw as in slip or slip=2.5.") from None


def _matrix(size: str) -> tuple[int, int]:
    match = re.fullmatch(r"(\d{1,9})(?:[xX](\d{1,9}))?", size.replace(" ", ""))
    if match is None:
        raise InputError(f"{size!r} is not a matrix size. Give one such as 192 or 160x192.")
    return int(match[1]), int(match[2] or match[1])


def _reporting(simulation: "Simulation", on_progress: Callable[[int, int], None]) -> "Simulation":
    def load_slice(index: int) -> "SliceLines":
        on_progress(index, len(simulation.scan.info.slices))
        return simulation.scan.load_slice(index)

    return replace(simulation, scan=replace(simulation.scan, load_slice=load_slice))


def _save_truth(simulation: "Simulation", paths: dict[str, Path]) -> None:
    import numpy as np

    for name in _TRUE_MAPS:
        np.save(paths[f"{name}.npy"], getattr(simulation, name))
    paths["options.json"].write_text(
        simulation.options.model_dump_json(indent=2, include={"pulses"}, exclude_none=True) + "\n"
    )

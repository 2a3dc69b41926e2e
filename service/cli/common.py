"""What the commands share: option flags, progress bars, and printing that keeps text as text.

Anything heavy is imported where it is used, to keep `--help` quick.
"""

import atexit
import gc
import inspect
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, get_args

import typer

if TYPE_CHECKING:
    from api_schemas.options import Assumptions, Options

_Command = Callable[..., None]
OutputFolder = Annotated[
    Path, typer.Option("--output", "-o", metavar="DIR", help="Folder to save the maps in.")
]
B1Map = Annotated[
    Path | None, typer.Option(metavar="FILE", help="B1 as a fraction of nominal: NIfTI or .npy.")
]
T1Map = Annotated[Path | None, typer.Option(metavar="FILE", help="T1 in ms: NIfTI or .npy.")]
SequenceFile = Annotated[
    Path | None,
    typer.Option("--sequence", metavar="FILE", help="The Pulseq .seq that the scanner played."),
]
Protocols = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE", envvar="GFMARTINI_PROTOCOLS_FILE", help="JSON of options by protocol name."
    ),
]


def _flag(name: str, kind: Any, text: str, *spellings: str, **more: Any) -> inspect.Parameter:
    annotation = Annotated[kind | None, typer.Option(*spellings, help=text, **more)]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )


_FILE_FLAG = _flag("options_file", Path, "Options as JSON. Flags win.", "--options", metavar="FILE")
_PULSE_FLAGS = (
    _flag("shape", str, "sinc (default), gaussian or ideal.", "--pulse-shape", metavar="NAME"),
    _flag("refocusing_deg", float, "Nominal refocusing angle, as the protocol shows it."),
    _flag("first_refocusing_deg", list[float], "Angle of the first pulse. Repeat for the next."),
    _flag("width_ratio", float, "Refocusing over excitation slice width."),
    _flag("time_bandwidth", float, "Time-bandwidth product of the sinc pulses."),
)
_OTHER_FLAGS = (
    _flag("echo_spacing_ms", float, "Time between echoes. Overrides the header."),
    _flag("method", str, "gauss-newton (default), or cg-descent as published.", metavar="NAME"),
    _flag("model", str, "gf (default) or exponential.", metavar="NAME"),
    _flag("t1_ms", float, "The T1 to assume where there is no T1 map."),
    _flag("prior_weight", float, "Strength of the prior: 1 is the default, 0 turns it off."),
    _flag("estimate_b1", bool, "Estimate a smooth B1 map from the scan."),
    _flag("synthetic_te_ms", list[float], "Add a T2-weighted image at this TE. Repeatable."),
)


def with_option_flags(command: _Command) -> _Command:
    """Turn a command's `options` parameter into `--options FILE` and the common flags.

    The command gets an `Options` in which only what the user gave counts as set.
    """
    return _with_flags(command, (_FILE_FLAG, *_PULSE_FLAGS, *_OTHER_FLAGS))


def with_option_flags_hiding(*names: str) -> Callable[[_Command], _Command]:
    """As `with_option_flags`, but `--help` does not offer the options that the command refuses."""
    others = [_hidden(flag) if flag.name in names else flag for flag in _OTHER_FLAGS]
    return lambda command: _with_flags(command, (_FILE_FLAG, *_PULSE_FLAGS, *others))


def _hidden(flag: inspect.Parameter) -> inspect.Parameter:
    kind, _ = get_args(flag.annotation)
    return flag.replace(annotation=Annotated[kind, typer.Option(hidden=True)])


def with_pulse_flags(command: _Command) -> _Command:
    """As `with_option_flags`, for a command that uses only the pulses."""
    return _with_flags(command, (_FILE_FLAG, *_PULSE_FLAGS))


def _with_flags(command: _Command, flags: tuple[inspect.Parameter, ...]) -> _Command:
    @wraps(command)
    def run(**arguments: Any) -> None:
        given = {flag.name: arguments.pop(flag.name) for flag in flags}
        command(options=_options_from(given), **arguments)

    own = [p for p in inspect.signature(command).parameters.values() if p.name != "options"]
    return with_parameters(run, [*own, *flags])


def with_parameters(run: _Command, parameters: list[inspect.Parameter]) -> _Command:
    """Have typer see these parameters in a function that takes any keywords."""
    run.__dict__["__signature__"] = inspect.Signature(parameters)
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def _options_from(flags: dict[str, Any]) -> "Options":
    from api_schemas.base import stated
    from gfmartini.formats.options_file import parse_options, read_options

    path = flags.pop(_FILE_FLAG.name)
    values = stated(read_options(path)) if path else {}
    given = {name: value for name, value in flags.items() if value not in (None, [])}
    if pulses := {flag.name: given.pop(flag.name) for flag in _PULSE_FLAGS if flag.name in given}:
        given["pulses"] = (values.get("pulses") or {}) | pulses
    return parse_options(values | given)


@contextmanager
def short_lived() -> Iterator[None]:
    """For a command that soon exits: do not search imported modules for garbage again and again."""
    thresholds = gc.get_threshold()
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


def printable(text: str) -> str:
    """One line, in which a control character can no longer command the terminal."""
    return "".join(c if c.isprintable() else " " if c.isspace() else ascii(c)[1:-1] for c in text)


def say(text: str) -> None:
    """Print a line that may hold a user's or a scan's text, in whatever encoding stdout has."""
    encoding = sys.stdout.encoding or "utf-8"
    print(printable(text).encode(encoding, "backslashreplace").decode(encoding), flush=True)


def print_error(message: str) -> None:
    print(f"Error: {printable(message)}", file=sys.stderr)


def print_warnings(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"Warning: {printable(warning)}", file=sys.stderr)


def print_outcome(
    assumptions: "Assumptions", corrections: Iterable[str], warnings: Iterable[str], folder: Path
) -> None:
    """What a user should know about maps that have just been saved."""
    say(f"Assumed {assumptions.describe()}.")
    for phrase in corrections:
        say(f"Corrected {phrase}.")
    print_warnings(warnings)
    say(f"Saved the maps in {folder} (dicom/, nifti/, preview.png).")


@contextmanager
def progress_bar(description: str) -> Iterator[Callable[[int, int], None]]:
    """A bar on a terminal's stderr, and the function that moves it to `done` out of `total`."""
    if not sys.stderr.isatty():
        yield lambda done, total: None
        return
    from rich import progress
    from rich.console import Console

    with progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=sys.stdout.isatty(),
    ) as bars:
        task = bars.add_task(printable(description), total=None)
        yield lambda done, total: bars.update(task, completed=done, total=total)


def result_folders(scans: Sequence[Path], output: Path) -> dict[Path, Path]:
    """One scan gets the output folder itself, and several a subfolder each."""
    if len(scans) == 1:
        return {scans[0]: output}
    from service.client.watch import folder_name

    names: dict[Path, str] = {}
    for scan in dict.fromkeys(scans):
        unpacked = scan.with_suffix("") if scan.suffix == ".gz" else scan
        names[scan] = folder_name(unpacked, {name.casefold() for name in names.values()})
    return {scan: output / name for scan, name in names.items()}

"""`gfmartini sequence`: write the Pulseq sequence that acquires a scan."""

import inspect
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, get_origin

import typer

from gfmartini.errors import InputError
from service.cli import common
from service.cli.drafts import drafts_of

if TYPE_CHECKING:
    from pydantic.fields import FieldInfo

    from api_schemas.sequence import SequenceSettings
    from gfmartini.pulseq.timing import Timing

_SHORT_FLAGS = {"acceleration": ("-R",)}
_CAUTION = (
    "This sequence has never run on a scanner. Its timing, gradients, slew rate and peak B1 are "
    "within the limits above. SAR and nerve stimulation were not checked: they are the site's to "
    "check. Scan a phantom first."
)


def command() -> None:
    """Write a Pulseq sequence that acquires a scan."""


def _write(
    output: Annotated[
        Path,
        typer.Option("--output", "-o", metavar="FILE.seq", help="Its picture goes to FILE.png."),
    ],
    force: Annotated[bool, typer.Option("--force", help="Replace files that exist.")] = False,
    **given: object,
) -> None:
    from gfmartini.pulseq import feasibility

    settings, picture = _settings(given), output.with_suffix(".png") if output.name else output
    if output.suffix.lower() != ".seq":
        raise InputError("Scanners look for a name that ends in .seq. Give one such as -o t2.seq.")
    feasibility.checked_timing(settings)
    with drafts_of([output, picture], force) as drafts, common.progress_bar("Writing"):
        # Only now, so that refused settings do not wait for these imports.
        from gfmartini.pulseq.drawing import draw_sequence
        from gfmartini.pulseq.writer import write_sequence

        written = drafts[output].with_suffix(".seq")
        timing = write_sequence(settings, written)
        draw_sequence(written, drafts[picture])
        written.replace(drafts[output])
    for label, text in _facts(settings, timing):
        common.say(f"{label:<12}{text}")
    common.print_warnings(
        feasibility.pattern_warnings(settings) + feasibility.slice_warnings(settings)
    )
    common.say(_CAUTION)
    common.say(f"Saved {output} and {picture}. Keep the sequence: `recon --sequence` needs it.")


def with_flags() -> Callable[..., None]:
    """The command with a flag for each setting. The overview does without, and so loads less."""
    from api_schemas.sequence import SequenceSettings

    def run(**arguments: object) -> None:
        _write(**arguments)  # type: ignore[arg-type]

    *own, _ = inspect.signature(_write).parameters.values()
    flags = [_flag(name, field) for name, field in SequenceSettings.model_fields.items()]
    run.__doc__ = command.__doc__
    return common.with_parameters(run, [*own, *flags])


def _flag(name: str, field: "FieldInfo") -> inspect.Parameter:
    kinds: dict[object, object] = {Literal: str, tuple: list[float]}
    kind = kinds.get(get_origin(field.annotation), field.annotation)
    default = None if field.default == () else field.default
    spellings = "--" + name.replace("_", "-"), *_SHORT_FLAGS.get(name, ())
    option = typer.Option(
        *spellings, help=field.description, metavar="NAME" if kind is str else None
    )
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind, option]
    )


def _settings(given: dict[str, object]) -> "SequenceSettings":
    from pydantic import ValidationError

    from api_schemas.sequence import SequenceSettings
    from gfmartini.pulseq.feasibility import flag

    try:
        return SequenceSettings.model_validate({k: v for k, v in given.items() if v is not None})
    except ValidationError as error:
        faults = (f"{flag(str(f['loc'][0]))}: {f['msg'].lower()}." for f in error.errors())
        raise InputError(" ".join(faults)) from None


def _facts(settings: "SequenceSettings", timing: "Timing") -> Iterator[tuple[str, str]]:
    from gfmartini.pulseq.pattern import shot_rows

    shots, train = len(shot_rows(settings)), timing.train
    minutes, seconds = divmod(round((shots + 1) * timing.tr_us / 1e6), 60)
    bandwidth_hz = 1e6 / (train.dwell_us * settings.matrix * settings.readout_oversampling)
    pulses_ms = train.excitation.flat_us / 1e3, train.refocusing.flat_us / 1e3
    yield (
        "Scan time",
        f"{minutes}:{seconds:02}, for {shots} shots and a dummy at TR {timing.tr_us / 1e3:g} ms",
    )
    yield (
        "Matrix",
        "{} x {} over {:g} x {:g} mm (phase x read)".format(
            settings.rows, settings.matrix, *settings.size_mm
        ),
    )
    yield (
        "Slices",
        f"{settings.slices} of {settings.thickness_mm:g} mm, gap {settings.slice_gap_mm:g} mm",
    )
    yield "Echoes", f"{settings.echoes}, every {train.spacing_us / 1e3:g} ms"
    yield "Pattern", f"{settings.pattern}, {settings.rows / shots:.3g} times faster than full"
    yield "Readout", f"{bandwidth_hz:.0f} Hz per pixel"
    yield "Pulses", "excitation {:g} ms, refocusing {:g} ms".format(*pulses_ms)
    limits = settings.max_gradient_mt_m, settings.max_slew_t_m_s, settings.max_b1_ut
    yield "Limits", "{:g} mT/m and {:g} T/m/s on each axis, {:g} uT".format(*limits)

"""What is to be done with a job's files: a reconstruction of raw data, or a fit of images."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from api_schemas.input_options import RAW_ONLY
from api_schemas.options import Options
from api_schemas.protocols import Defaults
from api_schemas.pulses import Pulses
from gfmartini.errors import InputError
from gfmartini.fitting.fit import FitPlan, plan_fit, refuse_recon_options
from gfmartini.fitting.series import options_for_source, refuse_options, settled
from gfmartini.formats.echo_images import EchoImages, holds_images, read_export
from gfmartini.formats.options_file import (
    Protocols,
    merge_options,
    near_miss_warnings,
    sequence_for_scan,
    stored_name,
)
from gfmartini.formats.raw import read_protocol_name, read_scan
from gfmartini.recon.plan import Plan, plan
from service.jobs.folder import JobFolder

JobPlan = Plan | FitPlan


def stored_sequence(folder: JobFolder, given: Options, protocols: Protocols) -> Path | None:
    """The one that is stored under the upload's protocol name."""
    scan = folder.path / "scan"
    with _hiding(folder):
        if not (protocols.sequences and holds_images(scan)):
            return sequence_for_scan(scan, given, protocols)
        return protocols.sequences.get(stored_name(read_export(scan).info.protocol_name, protocols))


def first_plan(
    folder: JobFolder,
    given: Options,
    protocols: Protocols,
    source: str,
    earlier: Options | None = None,
) -> JobPlan:
    """With the given options on top of the stored protocol's, or of an `earlier` job's.

    An MRD client's options already include the protocol that it chose, so they cannot be told
    from what it asked for itself.
    """
    scan, is_merged = folder.path / "scan", source == "mrd"
    with _hiding(folder):
        images = read_export(scan) if holds_images(scan) else None
        if images and not is_merged:
            refuse_recon_options(given)
            refuse_options(given, RAW_ONLY, "images, only on raw data")
        if earlier or is_merged:
            options = merge_options(earlier or Options(), given)
        else:
            options = options_for_source(scan, images, given, protocols)
        planned = _plan(folder, images, options)
    if (is_merged or earlier) and options.pulses:
        return planned
    return with_warnings(planned, near_miss_warnings(planned.info.protocol_name, protocols))


def defaults_of(
    folder: JobFolder, reading: Options, protocols: Protocols, chosen: str | None = None
) -> Defaults:
    """What these files would run with. `chosen` is a stored protocol that an MRD client named."""
    scan, sequence = folder.path / "scan", folder.parts().get("sequence")
    with _hiding(folder):
        images = read_export(scan) if holds_images(scan) else None
        own = images.info.protocol_name if images else read_protocol_name(scan, reading.hdf5_group)
        name = stored_name(chosen if chosen and chosen in protocols else own, protocols)
        options = options_for_source(scan, images, reading, {own: protocols.get(name, Options())})
    spacing_ms = options.echo_spacing_ms
    if sequence:
        options = options.model_copy(update={"pulses": pulses_of_sequence(sequence, options)})
    with suppress(InputError):  # an option that is still to be given may mend it
        spacing_ms = spacing_ms or _plan(folder, images, options).assumptions.echo_spacing_ms
    return Defaults(
        protocol_name=own,
        protocol=name if name in protocols else None,
        options=options,
        echo_spacing_ms=spacing_ms,
        has_sequence=sequence is not None,
        is_fit=images is not None,
    )


def pulses_of_sequence(sequence: Path, options: Options) -> Pulses | None:
    """As the options adjust them. Those of the options, if the sequence's cannot be modelled."""
    from gfmartini.pulseq.layout import read_sequence

    try:
        return read_sequence(sequence).pulses_with(options, [])
    except InputError:
        return options.pulses


def plan_again(folder: JobFolder, options: Options) -> JobPlan:
    """For a job that was accepted with these options."""
    scan = folder.path / "scan"
    with _hiding(folder):
        planned = _plan(folder, read_export(scan) if holds_images(scan) else None, options)
    return with_warnings(planned, folder.read_info().warnings)


def _plan(folder: JobFolder, images: EchoImages | None, options: Options) -> JobPlan:
    parts = folder.parts()
    sequence, b1_map, t1_map = parts.get("sequence"), parts.get("b1_map"), parts.get("t1_map")
    if images is None:
        scan = read_scan(folder.path / "scan", options, sequence=sequence)
        return plan(scan, options, b1_map, t1_map)
    return plan_fit(*settled(images, options, sequence), b1_map, t1_map)


def with_warnings(planned: JobPlan, warnings: Iterable[str]) -> JobPlan:
    info = planned.info.with_warnings(warnings)
    if isinstance(planned, FitPlan):
        return replace(planned, series=replace(planned.series, info=info))
    return replace(planned, scan=replace(planned.scan, info=info))


@contextmanager
def _hiding(folder: JobFolder) -> Iterator[None]:
    """A client has no use for the server's paths."""
    try:
        yield
    except InputError as refusal:
        raise InputError(str(refusal).replace(f"{folder.path}/", "")) from None

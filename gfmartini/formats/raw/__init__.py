"""Raw data: ISMRMRD, as HDF5 or as an MRD stream, Siemens .dat, and BART's .cfl.

Imports are late, so that the process that reads HDF5 starts quickly.
"""

from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from api_schemas.options import Options
    from gfmartini.formats.options_file import GivenOptions
    from gfmartini.formats.raw.header import Header
    from gfmartini.formats.raw.records import Records
    from gfmartini.scan import Scan

__all__ = ["read_header", "read_protocol_name", "read_scan"]

_PULSEQ = "This is a Pulseq scan, whose header holds placeholders: give its .seq file (--sequence)"


def read_scan(
    path: str | PathLike[str],
    options: "GivenOptions" = None,
    *,
    sequence: str | PathLike[str] | None = None,
) -> "Scan":
    """Checks the whole file in bounded memory, or raises `InputError`.

    `sequence` is the Pulseq file that the scan was measured with. The scan's own file must stay in
    place for as long as slices are loaded from the result.
    """
    from gfmartini.formats.options_file import as_options
    from gfmartini.formats.raw.bart import is_cfl, read_cfl
    from gfmartini.formats.raw.sniff import container_kind
    from gfmartini.formats.text import as_path

    path, options = as_path(path, "The scan"), as_options(options)
    sequence = None if sequence is None else as_path(sequence, "The sequence")
    if is_cfl(path):
        return replace(read_cfl(path, options, sequence), options=options)
    container_kind(path)  # so that a refusal names the path as it was typed
    path = path.absolute()
    if sequence is None:
        return replace(_by_its_header(path, options), options=options)
    return replace(_by_sequence(path, sequence, options), options=options)


def read_header(path: str | PathLike[str], hdf5_group: str | None = None) -> "Header":
    from gfmartini.formats.raw.bart import is_cfl
    from gfmartini.formats.raw.header import Header

    if is_cfl(Path(path)):
        return Header.of({})
    return _read(Path(path), hdf5_group, [], header_only=True)[0]


def read_protocol_name(path: str | PathLike[str], hdf5_group: str | None = None) -> str:
    """Reads the header only. Empty if it names no protocol."""
    return read_header(path, hdf5_group).protocol_name


def _by_its_header(path: Path, options: "Options") -> "Scan":
    from gfmartini.errors import InputError
    from gfmartini.formats.raw.interpret import interpret

    warnings: list[str] = []
    header, records = _read(path, options.hdf5_group, warnings, header_only=False)
    if not header.is_pulseq:
        return interpret(path, header, records, options, warnings)
    warnings.append(f"{_PULSEQ}, or check the echo times, the pulses and the orientation.")
    try:
        return interpret(path, header, records, options, warnings)
    except InputError as refusal:
        raise InputError(f"{_PULSEQ}. Without it: {refusal}") from None


def _by_sequence(path: Path, sequence: Path, options: "Options") -> "Scan":
    from gfmartini.formats.raw.interpret import interpret
    from gfmartini.formats.raw.noise import UNUSED_NOISE
    from gfmartini.formats.raw.sequenced import apply_sequence, reading_options
    from gfmartini.pulseq.layout import read_sequence

    layout, warnings = read_sequence(sequence), list[str]()
    pulses = layout.pulses_with(options, warnings)
    header, records = _read(path, options.hdf5_group, warnings, header_only=False)
    header, records = apply_sequence(header, records, layout, warnings)
    scan = interpret(path, header, records, reading_options(options, header), warnings)
    # Whether a readout without a pulse was meant as a noise scan, only its samples can tell.
    kept = tuple(warning for warning in scan.info.warnings if warning != UNUSED_NOISE)
    return replace(scan, info=replace(scan.info, warnings=kept), pulses=pulses)


def _read(
    path: Path, hdf5_group: str | None, warnings: list[str], header_only: bool
) -> tuple["Header", "Records"]:
    from gfmartini.formats.raw import hdf5_process, stream
    from gfmartini.formats.raw.header import parse_header
    from gfmartini.formats.raw.sniff import container_kind

    kind = container_kind(path)
    if kind == "siemens":
        from gfmartini.formats.siemens import read_dat

        return read_dat(path, header_only, warnings)
    if kind == "hdf5":
        xml, records = hdf5_process.read_container(path, hdf5_group, header_only)
    else:
        xml, records = stream.read_container(path, header_only)
    return parse_header(xml), records

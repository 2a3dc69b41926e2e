"""ISMRMRD raw data, as HDF5 or as an MRD stream.

Imports are late, so that the process that reads HDF5 starts quickly.
"""

from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from api_schemas.options import Options
    from gfmartini.formats.raw.header import Header
    from gfmartini.formats.raw.records import Records
    from gfmartini.scan import Scan

__all__ = ["read_protocol_name", "read_scan"]


def read_scan(path: str | PathLike[str], options: "Options | None" = None) -> "Scan":
    """Checks the whole file in bounded memory, or raises `InputError`.

    The file must stay in place for as long as slices are loaded from the result.
    """
    from api_schemas.options import Options
    from gfmartini.formats.raw.interpret import interpret

    path, options = Path(path).absolute(), options or Options()
    scan = interpret(path, *_read(path, options.hdf5_group, header_only=False), options)
    return replace(scan, options=options)


def read_protocol_name(path: str | PathLike[str], hdf5_group: str | None = None) -> str:
    """Reads the header only. Empty if it names no protocol."""
    header, _ = _read(Path(path), hdf5_group, header_only=True)
    return header.protocol_name


def _read(path: Path, hdf5_group: str | None, header_only: bool) -> tuple["Header", "Records"]:
    from gfmartini.formats.raw import hdf5_process, stream
    from gfmartini.formats.raw.header import parse_header
    from gfmartini.formats.raw.sniff import container_kind

    if container_kind(path) == "hdf5":
        xml, records = hdf5_process.read_container(path, hdf5_group, header_only)
    else:
        xml, records = stream.read_container(path, header_only)
    return parse_header(xml), records

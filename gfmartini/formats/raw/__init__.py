"""ISMRMRD raw data, as HDF5 or as an MRD stream."""

from os import PathLike
from pathlib import Path

from api_schemas.options import Options
from gfmartini.formats.raw import hdf5, stream
from gfmartini.formats.raw.header import parse_header
from gfmartini.formats.raw.interpret import interpret
from gfmartini.formats.raw.sniff import container_kind
from gfmartini.scan import Scan

__all__ = ["read_protocol_name", "read_scan"]


def read_scan(path: str | PathLike[str], options: Options | None = None) -> Scan:
    """Checks the whole file in bounded memory, or raises `InputError`.

    The file must stay in place for as long as slices are loaded from the result.
    """
    path, options = Path(path).absolute(), options or Options()
    if container_kind(path) == "hdf5":
        container = hdf5.read_container(path, options.hdf5_group)
    else:
        container = stream.read_container(path)
    return interpret(path, parse_header(container.xml), container.records, options)


def read_protocol_name(path: str | PathLike[str], hdf5_group: str | None = None) -> str:
    """Reads the header only. Empty if it names no protocol."""
    path = Path(path)
    is_hdf5 = container_kind(path) == "hdf5"
    xml = hdf5.read_xml(path, hdf5_group) if is_hdf5 else stream.read_xml(path)
    return parse_header(xml).protocol_name

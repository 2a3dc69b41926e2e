"""BART's pair of files: sizes in NAME.hdr, and complex samples in NAME.cfl."""

import math
import re
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gfmartini.errors import InputError
from gfmartini.formats.text import decode, first_bytes

if TYPE_CHECKING:
    from api_schemas.options import Options
    from gfmartini.scan import Scan

_READ, _PHASE, _COIL, _ECHO, _SLICE = 0, 1, 3, 5, 13
_DIMENSIONS = 16
_LAYOUT = "0 (read), 1 (phase), 3 (coil), 5 (echo) and 13 (slice)"


def is_cfl(path: Path) -> bool:
    """The format has no signature, and BART names a pair by either file or by neither suffix."""
    suffix = path.suffix.lower()
    return suffix == ".cfl" or (
        (suffix == ".hdr" or not path.exists()) and _pair(path)[1].is_file()
    )


def read_cfl(path: Path, options: "Options", sequence: Path | None) -> "Scan":
    from gfmartini.formats.kspace_array import scan_from_array

    header, data = _pair(path)
    sizes = _sizes(header)
    if not (first_bytes(data, 1) and data.stat().st_size == 8 * math.prod(sizes)):
        raise InputError(
            f"{str(data)!r} does not have the size that its .hdr gives. Copy it again."
        )
    if sequence or options.fourier_transform == "forward" or options.echo_counter != "contrast":
        raise InputError("A .cfl takes no sequence, fourier_transform or echo_counter.")
    if options.echo_spacing_ms is None:
        raise InputError(
            "A .cfl holds no echo times. If it has every echo of the train, from the first, give "
            "the time between them with the option echo_spacing_ms."
        )
    shape = tuple(sizes[axis] for axis in (_SLICE, _ECHO, _COIL, _PHASE, _READ))
    kspace = np.memmap(data, "<c8", "r", shape=shape)
    return scan_from_array(kspace, echo_spacing_ms=options.echo_spacing_ms)


def _pair(path: Path) -> tuple[Path, Path]:
    stem = path.with_suffix("") if path.suffix.lower() in (".cfl", ".hdr") else path
    header, data = (".HDR", ".CFL") if Path(f"{stem}.CFL").is_file() else (".hdr", ".cfl")
    return Path(f"{stem}{header}"), Path(f"{stem}{data}")


def _sizes(header: Path) -> list[int]:
    found = re.search(
        r"#\s*Dimensions\s+((?:[0-9]{1,9}\b[ \t]*)+)", decode(first_bytes(header, 1 << 16))
    )
    if not found:
        raise InputError(f"{str(header)!r} has no line '# Dimensions' with the sizes below it.")
    sizes = [*map(int, found[1].split()), *[1] * _DIMENSIONS]
    used = [axis for axis, size in enumerate(sizes) if size != 1]
    if _ECHO not in used or not {*used} <= {_READ, _PHASE, _COIL, _ECHO, _SLICE}:
        raise InputError(
            f"The .cfl uses the dimensions {', '.join(map(str, used))}. They must be {_LAYOUT}: "
            "move them with `bart transpose`."
        )
    return sizes

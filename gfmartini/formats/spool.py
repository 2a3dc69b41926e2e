"""A scan from a pipe or a gzip file as a plain file, since readers go back and forth in it."""

import gzip
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from gfmartini.errors import InputError
from gfmartini.formats.limits import MAX_SPOOLED_BYTES, MIB, require_at_most
from gfmartini.formats.text import first_bytes, open_bytes


@contextmanager
def as_plain_file(path: Path) -> Iterator[Path]:
    """The path itself, or a temporary copy. The path `-` is standard input."""
    with ExitStack() as stack:
        plain = path
        if str(path) == "-" or path.is_fifo() or path.is_socket() or path.is_char_device():
            source = sys.stdin.buffer if str(path) == "-" else stack.enter_context(open_bytes(path))
            if source.isatty():
                raise InputError("A terminal cannot give a scan. Name a file, or pipe one in.")
            plain = stack.enter_context(_copy(source.read))
        if plain.is_file() and first_bytes(plain, 2) == b"\x1f\x8b":
            plain = _unpacked(plain, str(path), stack)
        yield plain


def _unpacked(path: Path, name: str, stack: ExitStack) -> Path:
    """NIfTI is read as it is, beside its sidecar."""
    from gfmartini.formats.volumes import is_nifti

    try:
        with gzip.open(path) as file:
            return path if is_nifti(path) else stack.enter_context(_copy(file.read))
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError(f"{name!r} is damaged or cut off. Pack or copy it again.") from None


@contextmanager
def _copy(read: Callable[[int], bytes]) -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="gfmartini-") as folder:
        path = Path(folder) / "scan"
        with path.open("wb") as file:
            while chunk := read(MIB):
                require_at_most(file.tell() + len(chunk), MAX_SPOOLED_BYTES, "or more bytes")
                file.write(chunk)
        yield path

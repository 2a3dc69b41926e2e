"""The files of a folder or a zip archive. An archive is read in place; its names are labels."""

import io
import os
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO

from gfmartini.errors import InputError
from gfmartini.formats.limits import MAX_EXPANDED_BYTES, MAX_FILES, MIB, require_at_most
from gfmartini.formats.text import first_bytes, one_line, open_bytes

_MOST_INDEX_BYTES = 32 * MIB  # over 300 for each of the most files
_ZIP_FAULTS = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, ValueError, OSError)
_DAMAGED = "The zip archive is damaged or cut off. Pack or copy it again."


@dataclass(frozen=True, eq=False)
class InputFile:
    name: PurePosixPath  # as typed, or as the archive has it
    size_bytes: int
    open: Callable[[], IO[bytes]]

    @classmethod
    def at(cls, path: Path) -> "InputFile":
        with open_bytes(path) as file:
            size_bytes = os.fstat(file.fileno()).st_size
        return cls(PurePosixPath(path), size_bytes, partial(open_bytes, path))

    @property
    def label(self) -> str:
        return repr(one_line(str(self.name), 1024))

    def start(self, count: int) -> bytes:
        try:
            with self.open() as file:
                return file.read(count)
        except InputError:
            raise
        except _ZIP_FAULTS:
            raise InputError(f"{self.label} is damaged or cut off. Copy it again.") from None


def is_zip(path: Path) -> bool:
    return first_bytes(path, 4) in (b"PK\3\4", b"PK\5\6")


def is_dicom(start: bytes) -> bool:
    """From the first 132 bytes. Old exports have no preamble."""
    bare = (b"\x08\0\0\0\x04\0\0\0", b"\x08\0\x05\0", b"\x08\0\x08\0", b"\x02\0\0\0UL")
    return start.startswith(b"DICM", 128) or start.startswith(bare)


def paths_in(folder: Path) -> list[Path]:
    """At any depth."""
    paths = []
    for path in folder.rglob("*"):
        if path.is_file() and not _is_hidden(path.name):
            paths.append(path)
        if len(paths) > MAX_FILES:
            raise InputError(f"The limit is {MAX_FILES:,} files. Give the folder of one series.")
    return sorted(paths)


@contextmanager
def files_in(path: Path) -> Iterator[list[InputFile]]:
    """Those of a folder or an archive, or the file itself."""
    if path.is_dir():
        yield [InputFile.at(found) for found in paths_in(path)]
    elif not is_zip(path):
        yield [InputFile.at(path)]
    else:
        with _BoundedReads(io.FileIO(path)) as file, _archive(file) as archive:
            yield _members(archive)


class _BoundedReads(io.BufferedReader):
    """`zipfile` reads and parses its whole index at once, before any entry can be counted."""

    is_bounded = True

    def read(self, size: int | None = -1, /) -> bytes:
        if self.is_bounded:
            require_at_most(size or 0, _MOST_INDEX_BYTES, "bytes in the index of its zip archive")
        return super().read(size)


def _archive(file: _BoundedReads) -> zipfile.ZipFile:
    try:
        return zipfile.ZipFile(file)
    except InputError:
        raise
    except _ZIP_FAULTS:
        raise InputError(_DAMAGED) from None
    finally:
        file.is_bounded = False


def _members(archive: zipfile.ZipFile) -> list[InputFile]:
    """`zipfile` stops at a member's stated size, so the sum of those bounds what is expanded."""
    entries = [entry for entry in archive.infolist() if not entry.filename.endswith("/")]
    require_at_most(len(entries), MAX_FILES, "files in its zip archive")
    expanded_bytes = sum(entry.file_size for entry in entries)
    require_at_most(expanded_bytes, MAX_EXPANDED_BYTES, "bytes when it is unpacked")
    if any(entry.flag_bits & 1 for entry in entries):
        raise InputError("The zip archive is encrypted. Pack it without a password.")
    if {entry.compress_type for entry in entries} - {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}:
        raise InputError("The zip archive has an unusual compression. Pack it with Deflate.")
    files = [
        InputFile(
            PurePosixPath(e.filename.replace("\\", "/")), e.file_size, partial(archive.open, e)
        )
        for e in entries
    ]
    return sorted((file for file in files if not _is_hidden(file.name.name)), key=lambda f: f.name)


def _is_hidden(name: str) -> bool:
    """macOS puts a hidden file beside each one that it copies."""
    return name.startswith(".")

"""Tells which files of a folder have finished being written."""

import os
import stat
import struct
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

_TEMPORARY_SUFFIXES = (".part", ".partial", ".filepart", ".crdownload", ".tmp", ".temp", "~")
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_STREAM_STARTS = (b"\x01\x00", b"\x02\x00", b"\x03\x00")  # config name, config text, header
_STREAM_END = b"\x04\x00"
# A file that stays cut off for this long is handed on, so that its refusal gets reported.
_CUT_OFF_PATIENCE_S = 60


class Version(NamedTuple):
    """Changes whenever the file's content may have."""

    inode: int
    size: int
    modified_ns: int
    changed_ns: int


def version_of(path: Path) -> Version | None:
    """None unless the path is a regular file."""
    with suppress(OSError):
        status = path.stat()
        if stat.S_ISREG(status.st_mode):
            return Version(status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    return None


class FinishedFiles:
    """Times are taken from our own clock, since a file server's may differ."""

    def __init__(self, folder: Path, settle_s: float) -> None:
        self._folder, self._settle_s = folder, settle_s
        self._unchanged_since: dict[tuple[Path, Version], float] = {}

    def look(self) -> list[tuple[Path, Version]]:
        """The folder's files, oldest first, without hidden, temporary and empty ones."""
        now, found = time.monotonic(), []
        for path in self._folder.iterdir():
            ignored = path.name.startswith(".") or path.name.lower().endswith(_TEMPORARY_SUFFIXES)
            if not ignored and (version := version_of(path)) and version.size:
                found.append((path, version))
        self._unchanged_since = {file: self._unchanged_since.get(file, now) for file in found}
        return sorted(found, key=lambda file: (file[1].modified_ns, file[0]))

    def is_finished(self, path: Path, version: Version) -> bool:
        """For a file from the last `look`. Being quiet is not enough, as a writer may pause."""
        quiet_s = time.monotonic() - self._unchanged_since[path, version]
        if quiet_s < self._settle_s or version_of(path) != version:
            return False
        if quiet_s < _CUT_OFF_PATIENCE_S and _is_cut_off(path, version.size):
            return False
        return not _is_open_for_writing(path)


def _is_cut_off(path: Path, size: int) -> bool:
    """Whether a scan lacks its end, or still starts with the zeros that reserve its space."""
    try:
        with path.open("rb") as file:
            head = file.read(64)
            file.seek(max(size - len(_STREAM_END), 0))
            tail = file.read(len(_STREAM_END))
    except OSError:
        return False  # the upload says why it cannot be read
    if head.startswith(_STREAM_STARTS):
        return tail != _STREAM_END
    if _HDF5_SIGNATURE.startswith(head[: len(_HDF5_SIGNATURE)]):
        return len(head) < 64 or size < _declared_hdf5_size(head)
    return not any(head)


def _declared_hdf5_size(superblock: bytes) -> int:
    """The end-of-file address, whose place depends on the superblock's version."""
    offset = {0: 40, 1: 44}.get(superblock[8], 28)
    return int(struct.unpack_from("<Q", superblock, offset)[0])


def _is_open_for_writing(path: Path) -> bool:
    """Linux shows this for the processes of our own user, and for all of them to root."""
    target = os.path.realpath(path)
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            if any(_writes_to(link, target) for link in (process / "fd").iterdir()):
                return True
    return False


def _writes_to(descriptor: Path, target: str) -> bool:
    try:
        is_target = str(descriptor.readlink()) == target
        return is_target and bool(descriptor.lstat().st_mode & stat.S_IWUSR)
    except OSError:
        return False

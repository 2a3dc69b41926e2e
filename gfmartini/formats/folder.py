"""An output folder that holds one run's files, and never loses anyone else's.

A list of checksums in the folder says which files an earlier run wrote. A file is replaced or
removed only if its name and its content are both on that list.
"""

import fcntl
import hashlib
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath

from gfmartini.errors import InputError

_MANIFEST = ".gfmartini.sha256"
_STAGING = ".gfmartini-unfinished"
_USUAL_NAMES = ("preview.png", "dicom/t2/0001.dcm", "nifti/dataset_description.json")
_Entries = set[tuple[str, str]]  # checksum and relative name


def check_folder(folder: Path) -> None:
    """Refuse a folder that maps could not be saved in. Creates nothing that stays."""
    try:
        existing = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
        if not existing.is_dir():
            raise InputError(f"{existing} is not a folder. Choose another output folder.")
        tempfile.TemporaryFile(dir=existing).close()
        _refuse_foreign(folder, _USUAL_NAMES, _own_files(folder))
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder}: {error.strerror}. Choose another output folder."
        ) from error


def write_files(folder: Path, files: Iterable[tuple[str, bytes]]) -> None:
    """Save files by relative name, in place of all that an earlier call saved there.

    The earlier files stay until all the new ones are on disk.
    """
    check_folder(folder)
    folder.mkdir(parents=True, exist_ok=True)
    with _locked(folder), _staging(folder) as staging:
        new = {_stage(staging, name, content) for name, content in files}
        old = _own_files(folder)
        _refuse_foreign(folder, sorted(name for _, name in new), old)
        _save_manifest(folder, staging, old | new)  # right wherever a crash stops us
        for _, name in old:
            _remove(folder, name)
        for _, name in new:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.move(staging / name, folder / name)
        _save_manifest(folder, staging, new)


def _stays_inside(name: str) -> bool:
    path = PurePosixPath(name)
    return bool(path.parts) and name.isprintable() and not {"..", "/", "//"} & set(path.parts)


def _stage(staging: Path, name: str, content: bytes) -> tuple[str, str]:
    if not _stays_inside(name):
        raise ValueError(f"{name!r} is not a name inside the output folder")
    (staging / name).parent.mkdir(parents=True, exist_ok=True)
    (staging / name).write_bytes(content)
    return hashlib.sha256(content).hexdigest(), name


def _own_files(folder: Path) -> _Entries:
    if not (folder / _MANIFEST).is_file():
        return set()
    lines = (folder / _MANIFEST).read_text("utf-8-sig", "replace").splitlines()
    return {
        (checksum, name)
        for checksum, _, name in (line.partition("  ") for line in lines)
        if _stays_inside(name)
        and (folder / name).is_file()
        and hashlib.sha256((folder / name).read_bytes()).hexdigest() == checksum
    }


def _refuse_foreign(folder: Path, names: Iterable[str], own: _Entries) -> None:
    replaceable = {name for _, name in own}
    for name in names:
        parents = (folder / parent for parent in Path(name).parents)
        blocking = [path for path in parents if os.path.lexists(path) and not path.is_dir()]
        if name not in replaceable and os.path.lexists(folder / name):
            blocking.append(folder / name)
        if blocking:
            raise InputError(
                f"{blocking[0]} is in the way, and is not a file as gfmartini wrote it. "
                "Move it, or choose another output folder."
            )


def _remove(folder: Path, name: str) -> None:
    (folder / name).unlink(missing_ok=True)
    with suppress(OSError):  # a folder that still holds something stays
        for parent in Path(name).parents[:-1]:
            (folder / parent).rmdir()


def _save_manifest(folder: Path, staging: Path, entries: _Entries) -> None:
    lines = (f"{checksum}  {name}\n" for checksum, name in sorted(entries, key=lambda e: e[1]))
    (staging / _MANIFEST).write_text("".join(lines), "utf-8")
    (staging / _MANIFEST).replace(folder / _MANIFEST)


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        with suppress(OSError):  # some network file systems cannot lock a folder
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)


@contextmanager
def _staging(folder: Path) -> Iterator[Path]:
    staging = folder / _STAGING
    shutil.rmtree(staging, ignore_errors=True)  # what a killed run left
    staging.mkdir()
    try:
        yield staging
    finally:
        shutil.rmtree(staging)

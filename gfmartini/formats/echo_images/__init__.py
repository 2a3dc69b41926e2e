"""Fully sampled echo images, as a scanner or a converter exports them."""

from os import PathLike
from pathlib import Path

from api_schemas.options import Options
from gfmartini.errors import InputError
from gfmartini.formats.echo_images.stack import EchoImages
from gfmartini.formats.text import first_bytes
from gfmartini.formats.volumes import is_nifti

__all__ = ["EchoImages", "holds_images", "read_echo_images"]

_MOST_FILES = 100_000


def holds_images(path: str | PathLike[str]) -> bool:
    """Is this for `read_echo_images`, rather than raw data?"""
    path = Path(path)
    return path.is_dir() or _is_dicom(path) or is_nifti(path)


def read_echo_images(path: str | PathLike[str], options: Options | None = None) -> EchoImages:
    """From a folder of DICOM files, one enhanced DICOM file, a 4D NIfTI or one NIfTI per echo."""
    from gfmartini.formats.echo_images import from_dicom, from_nifti

    path, spacing_ms = Path(path), (options or Options()).echo_spacing_ms
    files = _files_in(path) if path.is_dir() else [path]
    if dicom_files := [file for file in files if _is_dicom(file)]:
        return from_dicom.read(dicom_files, spacing_ms)
    if not path.is_dir() and is_nifti(path):
        return from_nifti.read(from_nifti.with_other_echoes(path), spacing_ms)
    if path.is_dir() and (series := from_nifti.find_series(files)):
        return from_nifti.read(series, spacing_ms)
    raise InputError(
        f"{path.name!r} holds no DICOM or NIfTI images. Give the folder of a multi-echo series, "
        "or a 4D NIfTI file."
    )


def _files_in(folder: Path) -> list[Path]:
    """Hidden files are left out: macOS puts one beside each file that it copies."""
    files = []
    for file in folder.rglob("*"):
        if file.is_file() and not file.name.startswith("."):
            files.append(file)
        if len(files) > _MOST_FILES:
            raise InputError(f"The limit is {_MOST_FILES:,} files. Give the folder of one series.")
    return sorted(files)


def _is_dicom(path: Path) -> bool:
    start = first_bytes(path, 132)
    return start.endswith(b"DICM") or start.startswith((b"\x08\0\x05\0", b"\x08\0\x08\0"))

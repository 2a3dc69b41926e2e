"""Echo images that are several files, as one upload."""

import shutil
import tempfile
import zipfile
from pathlib import Path
from typing import BinaryIO

from gfmartini.errors import InputError
from gfmartini.formats.files import is_dicom, paths_in
from gfmartini.formats.limits import MAX_EXPANDED_BYTES, require_at_most
from gfmartini.formats.text import first_bytes, open_bytes


def packed(path: Path) -> BinaryIO | None:
    """A zip archive of a folder, or of a NIfTI file and its sidecar. None for any other file."""
    if path.is_dir():
        return _archive(_images_in(path))
    for suffix in (".nii", ".nii.gz"):
        sidecar = Path(f"{str(path).removesuffix(suffix)}.json")
        if path.name.endswith(suffix) and path.is_file() and sidecar.is_file():
            return _archive({f"images{suffix}": path, "images.json": sidecar})
    return None


def _images_in(folder: Path) -> dict[str, Path]:
    """By their names in the archive. A name may identify the patient, so only NIfTI keeps it."""
    files, folders = {}, dict[Path, int]()
    for number, path in enumerate(paths_in(folder), 1):
        if path.name.lower().endswith((".nii", ".nii.gz", ".json")):
            files[f"{folders.setdefault(path.parent, number)}/{path.name}"] = path
        elif is_dicom(first_bytes(path, 132)):
            files[f"{number:06}.dcm"] = path
    return files


def _archive(files: dict[str, Path]) -> BinaryIO:
    """The same files give the same bytes, as a repeated idempotency key needs."""
    if not files:
        raise InputError("The folder holds no DICOM or NIfTI images. Give raw data as files.")
    size_bytes = sum(path.stat().st_size for path in files.values())
    require_at_most(size_bytes, MAX_EXPANDED_BYTES, "bytes in its folder")
    file = tempfile.TemporaryFile()  # noqa: SIM115, as the caller closes it
    try:
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            for name, path in files.items():
                label = name.encode(errors="backslashreplace").decode()
                with (
                    open_bytes(path) as source,
                    archive.open(label, "w", force_zip64=True) as entry,
                ):
                    shutil.copyfileobj(source, entry)
    except BaseException:
        file.close()
        raise
    file.seek(0)
    return file

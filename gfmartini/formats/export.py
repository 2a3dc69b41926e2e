"""Save maps in every format."""

import uuid
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path

from gfmartini.errors import InputError
from gfmartini.formats.dicom import dicom_files
from gfmartini.formats.folder import write_files
from gfmartini.formats.nifti import nifti_files
from gfmartini.formats.preview import preview_png
from gfmartini.formats.text import as_path
from gfmartini.maps import Maps


def write_maps(maps: Maps, folder: str | Path) -> None:
    """Write dicom/, nifti/ and preview.png, in place of any maps written there before.

    Other files are kept; one that is in the way raises InputError.
    """
    if not isinstance(maps, Maps):
        raise InputError(f"write_maps takes Maps and then a folder, not {type(maps).__name__}.")
    write_files(as_path(folder, "The folder"), _all_files(maps))


def _all_files(maps: Maps) -> Iterator[tuple[str, bytes]]:
    for name, content in dicom_files(maps, uuid.uuid4().hex, datetime.now()):
        yield f"dicom/{name}", content
    for name, content in nifti_files(maps):
        yield f"nifti/{name}", content
    yield "preview.png", preview_png(maps)

"""Fully sampled echo images, as a scanner or a converter exports them.

A reader turns its format into pictures, `stack` makes one scan of those, and `timing` settles the
echo times. The readers load late, so that telling images from raw data is quick.
"""

from os import PathLike
from pathlib import Path

from api_schemas.options import Options
from gfmartini.errors import InputError
from gfmartini.formats.echo_images.picture import Picture
from gfmartini.formats.echo_images.stack import EchoImages, stacked
from gfmartini.formats.echo_images.timing import with_timing
from gfmartini.formats.files import InputFile, files_in, is_dicom, is_zip
from gfmartini.formats.raw.bart import is_cfl
from gfmartini.formats.raw.stream import is_image_stream
from gfmartini.formats.text import first_bytes
from gfmartini.formats.volumes import is_nifti

__all__ = ["EchoImages", "holds_images", "read_echo_images", "read_export", "with_timing"]


def holds_images(path: str | PathLike[str]) -> bool:
    """Is this for `read_echo_images`, rather than raw data?"""
    path = Path(path)
    if path.is_dir():
        return True
    if is_cfl(path):
        return False
    is_image = is_dicom(first_bytes(path, 132)) or is_nifti(path)
    return is_image or is_zip(path) or is_image_stream(path)


def read_echo_images(path: str | PathLike[str], options: Options | None = None) -> EchoImages:
    return with_timing(read_export(Path(path)), options or Options())


def read_export(path: Path) -> EchoImages:
    """From DICOM or NIfTI, as a folder, a zip archive or a file, or from an MRD stream."""
    if not path.is_dir() and is_nifti(path):
        from gfmartini.formats.echo_images.from_nifti import pictures_around

        return stacked(*pictures_around(path))
    if not path.is_dir() and is_image_stream(path):
        from gfmartini.formats.echo_images import from_mrd

        return from_mrd.read(path)
    with files_in(path) as files:
        return stacked(_pictures(files))


def _pictures(files: list[InputFile]) -> list[Picture]:
    from gfmartini.formats.echo_images import from_dicom, from_nifti

    dicom = [file for file in files if is_dicom(file.start(132))]
    nifti = [file for file in files if from_nifti.SUFFIX.search(file.name.name)]
    if not (dicom or nifti):
        raise InputError(
            "The folder or archive holds no DICOM or NIfTI images. Give those of a multi-echo "
            "series. Raw data must be given as a file, unpacked."
        )
    return from_dicom.pictures(dicom) or from_nifti.pictures(nifti, files)

"""T2 and its validity, read back from the DICOM files of an output folder."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gfmartini.arrays import Bools, Floats
from gfmartini.errors import InputError
from gfmartini.formats.echo_images.dicom_frames import Frame, read_file, reading
from gfmartini.formats.echo_images.from_dicom import grid_of, place_of
from gfmartini.formats.echo_images.stack import geometry_of
from gfmartini.formats.files import InputFile
from gfmartini.scan import Grid, SliceGeometry


@dataclass(frozen=True)
class SavedMaps:
    t2_ms: Floats  # [slice, phase, read]
    valid: Bools
    grid: Grid
    slices: tuple[SliceGeometry, ...]


def read_saved_maps(folder: Path) -> SavedMaps:
    t2, valid = ([_image(path) for path in _files(folder, name)] for name in ("t2", "valid"))
    if not t2 or [image[1:] for image in t2] != [image[1:] for image in valid]:
        raise InputError(
            f"{str(folder)!r} does not hold whole maps in dicom/t2 and dicom/valid. Give the "
            "output folder of recon, fit or submit."
        )
    values, grids, slices = zip(*t2, strict=True)
    return SavedMaps(np.stack(values), np.stack([v[0] > 0 for v in valid]), grids[0], slices)


def _files(folder: Path, name: str) -> list[Path]:
    """They are numbered through all repetitions."""
    found = [*folder.glob(f"dicom/{name}/*.dcm"), *folder.glob(f"dicom/{name}_rep*/*.dcm")]
    return sorted(found, key=lambda path: path.name)


def _image(path: Path) -> tuple[Floats, Grid, SliceGeometry]:
    with reading(file := InputFile.at(path)):
        dataset = read_file(file, with_pixels=True)
        frame = Frame(0, [dataset])
        values, grid = dataset.pixel_array * (frame.number("RescaleSlope") or 1.0), grid_of(frame)
        return values, grid, geometry_of(place_of(frame), grid, 0)

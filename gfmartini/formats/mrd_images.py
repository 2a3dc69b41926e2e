"""Maps as MRD image messages, with the attributes that make a scanner keep their values."""

import struct
import warnings
from typing import Any

import numpy as np

from api_schemas.options import Assumptions, Options
from gfmartini.formats import provenance, slice_layout
from gfmartini.formats.quantities import Quantity, Scale, quantities
from gfmartini.formats.raw.messages import MessageId
from gfmartini.maps import SliceMaps
from gfmartini.scan import ScanInfo

with warnings.catch_warnings():  # importing the package resets the warning filters
    import ismrmrd

_IMAGE_ID = struct.pack("<H", MessageId.IMAGE)


def image_messages(
    info: ScanInfo, options: Options, assumptions: Assumptions, index: int, slice_maps: SliceMaps
) -> bytes:
    """One message per map of slice `index`, T2 first."""
    found, messages = quantities(options, slice_maps), []
    run, indices = next(
        item for item in enumerate(slice_layout.repetitions(info)) if index in item[1]
    )
    header = _geometry(info, index) | {"slice": indices.index(index), "image_index": index + 1}
    shared = _shared_meta(info, options, assumptions, index, slice_maps)
    for series, quantity in enumerate(found, run * len(found) + 1):
        scale = quantity.scale([slice_maps], info.bits_stored)
        pixels = scale.store(quantity.values(slice_maps))
        image = ismrmrd.Image.from_array(pixels, image_series_index=series, **header)
        image.attribute_string = ismrmrd.Meta(_meta(quantity, scale) | shared).serialize()
        messages += [_IMAGE_ID, image.to_bytes()]
    return b"".join(messages)


def _geometry(info: ScanInfo, index: int) -> dict[str, Any]:
    geometry, grid = info.slices[index], info.grid
    read_dir, phase_dir, slice_dir = map(tuple, slice_layout.axes(geometry))
    height_mm, width_mm = (n * step for n, step in zip(grid.shape, grid.pixel_mm, strict=True))
    return {
        "image_type": ismrmrd.IMTYPE_MAGNITUDE,
        "field_of_view": (width_mm, height_mm, grid.thickness_mm),
        "position": tuple(
            np.subtract(geometry.centre, geometry.table_offset)
        ),  # from the isocentre
        "read_dir": read_dir,
        "phase_dir": phase_dir,
        "slice_dir": slice_dir,
        "patient_table_position": geometry.table_position,
        "repetition": geometry.repetition,
    }


def _shared_meta(
    info: ScanInfo, options: Options, assumptions: Assumptions, index: int, slice_maps: SliceMaps
) -> dict[str, Any]:
    read_dir, phase_dir, _ = slice_layout.axes(info.slices[index])
    found = [*info.warnings, *slice_maps.warnings]
    comment = provenance.comment(found, slice_maps.corrections, assumptions)
    return {
        "ImageRowDir": [f"{cosine:.9f}" for cosine in read_dir],
        "ImageColumnDir": [f"{cosine:.9f}" for cosine in phase_dir],
        "Keep_image_geometry": 1,
        # Here and for the description, the standard has one name and Siemens' OpenRecon another.
        **dict.fromkeys(("ImageComments", "ImageComment"), f"{comment} {provenance.NOTICE}"),
        "ImageProcessingHistory": [provenance.SOFTWARE.upper(), options.method.upper()],
        "ReconstructionOptions": provenance.settings(options),
    }


def _meta(quantity: Quantity, scale: Scale) -> dict[str, Any]:
    description = quantity.label + f" [{quantity.unit}]" * bool(quantity.unit)
    meta = {
        "DataRole": ["Image", "Quantitative"],
        "ImageType": quantity.name.upper() if quantity.echo_time_ms is None else "SYNTHETIC",
        "SeriesDescriptionAdditional": description,
        "SequenceDescriptionAdditional": description,
        "RescaleSlope": f"{scale.step:g}",
        "RescaleIntercept": 0,
    }
    if 2 <= scale.window < 2**31:  # the window is in whole numbers, after the rescale
        meta |= {"WindowCenter": round(scale.window / 2), "WindowWidth": round(scale.window)}
    return meta

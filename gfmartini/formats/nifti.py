"""Maps as a BIDS derivative data set, in the same patient space as the DICOM files."""

import gzip
import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from nibabel.nifti1 import Nifti1Image

from api_schemas.version import __version__
from gfmartini.arrays import Floats
from gfmartini.formats import provenance, slice_layout
from gfmartini.formats.quantities import Quantity, diagnostic_quantities, quantities
from gfmartini.maps import Maps
from gfmartini.scan import ScanInfo

_SUBJECT = "sub-01"  # no patient detail goes into these files
_LPS_TO_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])
_REFERENCE = (
    "Sumpf TJ, Petrovic A, Uecker M, Knoll F, Frahm J. Fast T2 mapping with improved accuracy "
    "using undersampled spin-echo MRI and model-based reconstructions with a generating function "
    "(2014)."
)


@dataclass(frozen=True)
class _Kind:
    ending: str
    units: str | None
    factor: float = 1.0
    folder: str = "anat"
    dtype: str = "float32"


_KINDS = {
    "t2": _Kind("T2map", "s", 1e-3),
    "spin_density": _Kind("M0map", "arbitrary"),
    # BIDS has no suffix for this, and as a second T2map a pipeline could take it for T2.
    "t2_sd": _Kind("T2sd", "s", 1e-3),
    "valid": _Kind("desc-valid_mask", None, dtype="uint8"),
    "b1": _Kind("TB1map", "percent", folder="fmap"),
    "residual": _Kind("residual", "percent"),
    # Not a second `_mask`, which a pipeline could take for the validity.
    "long_t2": _Kind("T2long", None, dtype="uint8"),
}


def nifti_files(maps: Maps) -> Iterator[tuple[str, bytes]]:
    """Each file's relative name and content. The same maps give the same bytes."""
    yield "dataset_description.json", _json(_description())
    yield ".bidsignore", b"*_T2sd.*\n*_residual.*\n*_T2long.*\n"
    shared = _shared_sidecar(maps)
    wanted = quantities(maps.options, maps.slices[0]) + diagnostic_quantities(maps.slices)
    for entities, indices in _volumes(maps.info):
        affine = _affine(maps.info, indices)
        for quantity in wanted:
            kind = _kind(quantity)
            stem = f"{_SUBJECT}/{kind.folder}/{_SUBJECT}{entities}_{kind.ending}"
            volume = kind.factor * np.stack([quantity.values(maps.slices[i]) for i in indices])
            yield f"{stem}.nii.gz", _encode(volume.T.astype(kind.dtype), affine)
            yield f"{stem}.json", _json(_sidecar(quantity, kind) | shared)


def _kind(quantity: Quantity) -> _Kind:
    if quantity.echo_time_ms is None:
        return _KINDS[quantity.name]
    label = quantity.name.translate(str.maketrans(".-", "pm", "_"))  # letters and digits only
    return _Kind(f"desc-{label}_T2w", "arbitrary")


def _volumes(info: ScanInfo) -> Iterator[tuple[str, list[int]]]:
    """The BIDS entities and slices of each volume: runs are repetitions, chunks are stacks."""
    repetitions = slice_layout.repetitions(info)
    for run, indices in enumerate(repetitions, 1):
        stacks = slice_layout.stacks(info, indices)
        for chunk, stack in enumerate(stacks, 1):
            yield (
                f"_run-{run}" * (len(repetitions) > 1) + f"_chunk-{chunk}" * (len(stacks) > 1),
                stack,
            )


def _affine(info: ScanInfo, indices: list[int]) -> Floats:
    """From [read, phase, slice] indices to RAS millimetres."""
    first, last, grid = info.slices[indices[0]], info.slices[indices[-1]], info.grid
    axes, spacing_mm = slice_layout.axes(first), grid.thickness_mm or 1.0
    if len(indices) > 1:
        spacing_mm = axes[2] @ np.subtract(last.centre, first.centre) / (len(indices) - 1)
    affine = np.eye(4)
    affine[:3, :3] = axes.T * (grid.pixel_mm[1], grid.pixel_mm[0], spacing_mm)
    affine[:3, 3] = slice_layout.first_pixel(first, grid)
    return _LPS_TO_RAS @ affine


def _encode(volume: Floats, affine: Floats) -> bytes:
    image = Nifti1Image(volume, affine)
    image.set_qform(affine, "scanner")
    image.set_sform(affine, "scanner")
    image.header.set_xyzt_units("mm", "sec")
    image.header.set_dim_info(freq=0, phase=1, slice=2)
    image.header["descrip"] = provenance.NOTICE
    return gzip.compress(image.to_bytes(), compresslevel=1, mtime=0)


def _description() -> dict[str, Any]:
    return {
        "Name": "T2 maps",
        "BIDSVersion": "1.10.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": provenance.SOFTWARE, "Version": __version__}],
    }


def _sidecar(quantity: Quantity, kind: _Kind) -> dict[str, Any]:
    te_ms = quantity.echo_time_ms
    return {
        "Description": quantity.label,
        "Units": kind.units,
        "EchoTime": te_ms / 1000 if te_ms else None,
    }


def _shared_sidecar(maps: Maps) -> dict[str, Any]:
    info, options = maps.info, maps.options
    return {
        "SkullStripped": False,
        "EstimationAlgorithm": f"{options.method}, {options.model} model",
        "EstimationReference": _REFERENCE,
        "Manufacturer": info.vendor or None,
        "ProtocolName": info.protocol_name or None,
        "MagneticFieldStrength": info.field_strength_t or None,
        "RepetitionTimeExcitation": (info.repetition_time_ms or 0) / 1000 or None,
        "SliceThickness": info.grid.thickness_mm or None,
        "GeneratedBy": _description()["GeneratedBy"],
        "Options": options.model_dump(mode="json", exclude_none=True),
        "Assumptions": maps.assumptions.model_dump(mode="json"),
        "Warnings": maps.warnings,
        "Corrections": maps.corrections,
    }


def _json(content: dict[str, Any]) -> bytes:
    known = {key: value for key, value in content.items() if value is not None}
    return json.dumps(known, indent=2).encode() + b"\n"

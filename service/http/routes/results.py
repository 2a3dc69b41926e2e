"""Routes that give a job's maps, as files to keep or as values to show."""

import io
from collections.abc import Iterator
from datetime import datetime
from typing import Annotated

import numpy as np
from fastapi import APIRouter, HTTPException, Path, Response
from fastapi.responses import StreamingResponse
from numpy.typing import ArrayLike

from api_schemas.slices import MapName, SliceLayout
from gfmartini.formats.dicom import dicom_files
from gfmartini.formats.nifti import nifti_files
from gfmartini.formats.preview import preview_png
from service.http.backend import Backend, JobId, Served
from service.http.openapi import answers
from service.http.zips import zip_chunks
from service.jobs import Jobs

router = APIRouter(prefix="/v1/jobs/{id}", tags=["Results"])

SliceIndex = Annotated[int, Path(ge=0, description="Counted from 0.")]


@router.get("/dicom", **answers("application/zip"))
async def get_dicom(backend: Served, job_id: JobId) -> Response:
    """A zip with one DICOM series for each map. 409 until the job has succeeded."""
    maps = await backend.encoding.run(backend.jobs.maps, job_id)
    created = await backend.encoding.run(backend.jobs.local_time, job_id)
    return _zip(backend, job_id, created, "dicom", dicom_files(maps, job_id, created))


@router.get("/nifti", **answers("application/zip"))
async def get_nifti(backend: Served, job_id: JobId) -> Response:
    """A zip of NIfTI files with BIDS names and sidecars. 409 until the job has succeeded."""
    maps = await backend.encoding.run(backend.jobs.maps, job_id)
    created = await backend.encoding.run(backend.jobs.local_time, job_id)
    return _zip(backend, job_id, created, "nifti", nifti_files(maps))


@router.get("/preview.png", **answers("image/png"))
async def get_preview(backend: Served, job_id: JobId) -> Response:
    """A picture of the maps with a colour bar. 409 until the job has succeeded."""
    png = await backend.encoding.run(lambda: preview_png(backend.jobs.maps(job_id)))
    return Response(png, media_type="image/png")


@router.get("/slices/{index}")
def get_slice(backend: Served, job_id: JobId, index: SliceIndex) -> SliceLayout:
    """A slice's geometry and sampling pattern, and what was corrected in it."""
    info = backend.jobs.scan_info(job_id)
    _check_index(index, len(info.slices))
    geometry, finished = info.slices[index], index in backend.jobs.finished_slices(job_id)
    return SliceLayout(
        pixel_mm=info.grid.pixel_mm,
        thickness_mm=info.grid.thickness_mm,
        centre_mm=geometry.centre,
        read_dir=geometry.read_dir,
        phase_dir=geometry.phase_dir,
        slice_dir=geometry.slice_dir,
        repetition=geometry.repetition,
        encoded_rows=info.grid.encoded[0],
        sampled_rows=[np.flatnonzero(echo).tolist() for echo in info.sampling[index]],
        finished=finished,
        corrections=backend.jobs.slice_maps(job_id, index).corrections if finished else None,
    )


@router.get("/slices/{index}/{map}.npy", **answers("application/octet-stream"))
def get_map(backend: Served, job_id: JobId, index: SliceIndex, map: MapName) -> Response:
    """One map's values as a float32 NumPy file, [phase, read]. `t2` and `t2_sd` are in ms.

    `t2` can be read at any time, and is NaN in the columns that are not yet solved.
    The others are 409 until the slice is finished. `b1` needs the option `estimate_b1`.
    """
    _check_index(index, backend.jobs.progress(job_id).slices_total)
    content = io.BytesIO()
    np.save(content, np.ascontiguousarray(_values(backend.jobs, job_id, index, map), "<f4"))
    return Response(content.getvalue(), media_type="application/octet-stream")


def _values(jobs: Jobs, job_id: str, index: int, name: MapName) -> ArrayLike:
    if name == "t2":
        return jobs.live_t2(job_id, index)
    maps = jobs.slice_maps(job_id, index)
    others = {"spin_density": maps.spin_density, "t2_sd": maps.t2_sd_ms, "valid": maps.valid}
    if (values := others.get(name, maps.b1)) is None:
        raise HTTPException(
            404, "This job has no B1 map. Run it again with the option estimate_b1."
        )
    return values


def _check_index(index: int, slices: int) -> None:
    if index >= slices:
        raise HTTPException(404, f"This job has no such slice. Its slices are 0 to {slices - 1}.")


def _zip(
    backend: Backend, job_id: str, created: datetime, kind: str, files: Iterator[tuple[str, bytes]]
) -> Response:
    return StreamingResponse(
        backend.encoding.iterate(zip_chunks(files, created)),
        media_type="application/zip",
        headers={"Content-Disposition": f'attachment; filename="{job_id}-{kind}.zip"'},
    )

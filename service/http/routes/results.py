"""Routes that give a job's maps, as files to keep or as values to show."""

import io
from collections.abc import Iterator
from datetime import datetime
from typing import Annotated

import numpy as np
from fastapi import APIRouter, HTTPException, Path, Query, Response
from fastapi.responses import StreamingResponse
from numpy.typing import ArrayLike

from api_schemas.slices import Decay, MapName, Pixels, SliceLayout
from gfmartini.decay import decay_of
from gfmartini.errors import InputError
from gfmartini.formats.dicom import dicom_files
from gfmartini.formats.nifti import nifti_files
from gfmartini.formats.preview import preview_png
from gfmartini.maps import SliceMaps
from service.http.backend import Backend, JobId, Served
from service.http.openapi import answers
from service.http.zips import zip_chunks
from service.jobs import Jobs

router = APIRouter(prefix="/v1/jobs/{id}", tags=["Results"])

SliceIndex = Annotated[int, Path(ge=0, description="Counted from 0.")]
PixelIndex = Annotated[int, Query(ge=0, description="In the maps, counted from 0.")]
_Diagnostics = Annotated[bool, Query(description="Add series of the residual and of long T2.")]
_MAP_LABELS = {"residual": "residual map", "long_t2": "map of long T2"}


@router.get("/dicom", **answers("application/zip"))
async def get_dicom(backend: Served, job_id: JobId, diagnostics: _Diagnostics = False) -> Response:
    """A zip with one DICOM series for each map. 409 until the job has succeeded."""
    maps = await backend.encoding.run(backend.jobs.maps, job_id)
    created = await backend.encoding.run(backend.jobs.local_time, job_id)
    if diagnostics and any(one.residual is None for one in maps.slices):
        raise _made_earlier(_MAP_LABELS["residual"])
    return _zip(backend, job_id, created, "dicom", dicom_files(maps, job_id, created, diagnostics))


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
    maps = backend.jobs.slice_maps(job_id, index) if finished else None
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
        corrections=maps.corrections if maps else None,
        maps=list(_by_name(maps)) if maps else ["t2"],
        long_t2_above_ms=maps.train_ms if maps else None,
    )


@router.get("/slices/{index}/decay")
async def get_pixel_decay(
    backend: Served, job_id: JobId, index: SliceIndex, row: PixelIndex, column: PixelIndex
) -> Decay:
    """One pixel's decay curve: the model's train, the data's echoes and a plain exponential.

    409 until the slice is finished. 404 for a job of an earlier version, which stored no echoes.
    """
    return await backend.encoding.run(_decay, backend.jobs, job_id, index, [(row, column, 1)])


@router.post("/slices/{index}/decay")
async def get_region_decay(
    backend: Served, job_id: JobId, index: SliceIndex, region: Pixels
) -> Decay:
    """The same for the mean over a region. It changes nothing."""
    return await backend.encoding.run(_decay, backend.jobs, job_id, index, region.runs)


@router.get("/slices/{index}/{map}.npy", **answers("application/octet-stream"))
def get_map(backend: Served, job_id: JobId, index: SliceIndex, map: MapName) -> Response:
    """One map's values as a float32 NumPy file, [phase, read]. `t2` and `t2_sd` are in ms.

    `residual` is in percent of the pixel's signal. `valid` and `long_t2` are 0 or 1.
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
    if (values := _by_name(jobs.slice_maps(job_id, index)).get(name)) is not None:
        return values
    if name in _MAP_LABELS:
        raise _made_earlier(_MAP_LABELS[name])
    raise HTTPException(404, "This job has no B1 map. Run it again with the option estimate_b1.")


def _by_name(maps: SliceMaps) -> dict[str, ArrayLike]:
    named = {
        "t2": maps.t2_ms,
        "spin_density": maps.spin_density,
        "t2_sd": maps.t2_sd_ms,
        "valid": maps.valid,
        "b1": maps.b1,
        "residual": maps.residual,
        "long_t2": maps.long_t2,
    }
    return {name: values for name, values in named.items() if values is not None}


def _decay(jobs: Jobs, job_id: str, index: int, runs: list[tuple[int, int, int]]) -> Decay:
    job = jobs.get(job_id)
    _check_index(index, job.scan.slices)
    rows, columns = job.scan.rows, job.scan.columns
    mask = np.zeros((rows, columns), bool)
    for row, first, count in runs:
        if row >= rows or first + count > columns:
            raise InputError(
                f"A pixel lies outside the maps, whose rows are 0 to {rows - 1} and whose columns "
                f"are 0 to {columns - 1}."
            )
        mask[row, first : first + count] = True
    maps = jobs.slice_maps(job_id, index)
    if (echoes := jobs.slice_echoes(job_id, index)) is None:
        raise _made_earlier("decay curves")
    return decay_of(maps, echoes, job.assumptions, mask)


def _made_earlier(lacking: str) -> HTTPException:
    return HTTPException(
        404, f"This job was made by an earlier version, and has no {lacking}. Run it again."
    )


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

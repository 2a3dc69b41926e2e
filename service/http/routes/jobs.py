"""Routes that report on jobs, label them, stop them and remove them.

The `async` ones read only memory; FastAPI runs the others on a thread.
"""

from typing import Annotated

from fastapi import APIRouter, Query, Response
from pydantic import Field

from api_schemas.base import StrictModel
from api_schemas.jobs import Job, JobChanges, JobPage, JobState, Progress
from api_schemas.slices import Patient
from gfmartini.formats.preview import thumbnail_png
from service.http.backend import JobId, Served
from service.http.openapi import answers

router = APIRouter(prefix="/v1/jobs", tags=["Jobs"])


class Selection(StrictModel):
    state: list[JobState] = Field(default_factory=list)
    """Repeat it for several states."""
    search: str = Field("", max_length=200)
    """Text in the id, label, protocol name or vendor. Patients are not searched."""
    offset: int = Field(0, ge=0, le=10**9)
    limit: int = Field(50, ge=1, le=200)


@router.get("")
async def list_jobs(backend: Served, query: Annotated[Selection, Query()]) -> JobPage:
    """One page of the jobs, newest first."""
    return backend.jobs.page(query.state, query.search, query.offset, query.limit)


@router.post("/search")
async def search_jobs(backend: Served, selection: Selection) -> JobPage:
    """The same page, with the search text out of the URL, which a proxy may log."""
    return await list_jobs(backend, selection)


@router.get("/{id}")
async def get_job(backend: Served, job_id: JobId) -> Job:
    """The scan's summary, the options used, warnings, timings and any error."""
    return backend.jobs.get(job_id)


@router.patch("/{id}")
def change_job(backend: Served, job_id: JobId, changes: JobChanges) -> Job:
    """Change the label, in any state."""
    return backend.jobs.set_label(job_id, changes.label)


@router.get("/{id}/thumbnail.png", **answers("image/png"))
async def get_thumbnail(backend: Served, job_id: JobId) -> Response:
    """The T2 map of the middle slice, 128 pixels across. 409 until that slice is finished."""

    def draw() -> bytes:
        info = backend.jobs.scan_info(job_id)
        index = len(info.slices) // 2
        return thumbnail_png(backend.jobs.slice_maps(job_id, index), info.slices[index], info.grid)

    return Response(await backend.encoding.run(draw), media_type="image/png")


@router.get("/{id}/progress")
async def get_progress(backend: Served, job_id: JobId) -> Progress:
    """The state, the columns and slices done, the place in the queue and the time left."""
    return backend.jobs.progress(job_id)


@router.get("/{id}/patient")
def get_patient(backend: Served, job_id: JobId) -> Patient:
    """Who was scanned. No other JSON names the patient."""
    who = backend.jobs.scan_info(job_id).identity
    return Patient(name=who.patient_name, id=who.patient_id, birth_date=who.birth_date, sex=who.sex)


@router.get("/{id}/siblings")
def list_siblings(backend: Served, job_id: JobId) -> list[Job]:
    """The 50 newest other jobs of the same scan: reruns, and uploads of the same file."""
    return backend.jobs.siblings(job_id)


@router.post("/{id}/cancel")
def cancel_job(backend: Served, job_id: JobId) -> Job:
    """Stop a job and keep its scan. 409 if it has already succeeded or failed."""
    return backend.jobs.cancel(job_id)


@router.delete("/{id}", status_code=204)
def delete_job(backend: Served, job_id: JobId) -> None:
    """Remove a job, in any state, with all its data."""
    backend.jobs.delete(job_id)

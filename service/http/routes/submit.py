"""Routes that make a job, or say what it would run with."""

from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import Annotated, Any

from anyio import CancelScope, to_thread
from fastapi import APIRouter, Header, Query, Request, Response
from pydantic import ValidationError

from api_schemas.base import StrictModel
from api_schemas.jobs import Job, JobChanges, Rerun
from api_schemas.protocols import Defaults
from gfmartini.errors import InputError
from gfmartini.formats.options_file import parse_options
from gfmartini.formats.text import decode
from service.http.backend import JobId, Served
from service.http.multipart import FormReader
from service.http.proxy import path_prefix
from service.jobs import Jobs, StorageError, Upload

router = APIRouter(prefix="/v1", tags=["Submit"])

_WRITE_BYTES = 1 << 20
_BINARY = {"type": "string", "format": "binary"}
_FORM = {
    "type": "object",
    "required": ["file"],
    "additionalProperties": False,
    "properties": {
        "file": _BINARY
        | {"description": "ISMRMRD, a Siemens .dat, or a zip of DICOM or NIfTI echo images."},
        "b1_map": _BINARY | {"description": "NIfTI or .npy, as a fraction of nominal."},
        "t1_map": _BINARY | {"description": "NIfTI or .npy, in ms."},
        "sequence": _BINARY | {"description": "The Pulseq .seq that the scanner played."},
        "options": {"type": "string", "description": "Options, as JSON text."},
        "priority": {"type": "integer"},
        "pacs": {"type": "array", "items": {"type": "string"}},
        "label": {"type": "string", "description": "Up to 120 characters on one line."},
    },
}
_BODY = {
    "required": True,
    "content": {
        "multipart/form-data": {"schema": _FORM},
        "application/octet-stream": {"schema": _BINARY},
    },
}


class _Choices(StrictModel):
    options: str = ""
    """Options, as JSON text."""
    priority: int = 0
    """From -100 to 100. Higher runs first."""
    pacs: list[str] | None = None
    """Names of the destinations for the maps. One empty name means none."""


@router.post("/jobs", status_code=202, openapi_extra={"requestBody": _BODY})
async def submit_scan(
    backend: Served,
    request: Request,
    response: Response,
    query: Annotated[_Choices, Query()],
    idempotency_key: Annotated[
        str | None,
        Header(pattern=r"^[ -~]{1,255}$", description="A repeat is answered with the first job."),
    ] = None,
) -> Job:
    """Upload a scan, as a form or as the whole body. It is on disk before the answer.

    In a form, `options`, `priority` and `pacs` may be fields instead of query parameters.
    """
    options = parse_options(query.options)
    async with _staged(backend.jobs, idempotency_key) as upload:
        fields = await _receive(request, upload)
        label = _label(dict(fields).get("label", b""))
        if text := dict(fields).get("options"):
            options = parse_options(text)
        choices = _with_fields(query, fields)
        job = await backend.checking.run(
            backend.jobs.submit,
            upload,
            options,
            priority=choices.priority,
            destinations=choices.pacs and [name for name in choices.pacs if name],
            label=label,
        )
    return _accepted(job, request, response)


@router.post("/jobs/{id}/rerun", status_code=202)
async def run_again(
    backend: Served, job_id: JobId, changes: Rerun, request: Request, response: Response
) -> Job:
    """Make a new job from a stored scan, its maps and its sequence, with other options."""
    job = await backend.checking.run(
        backend.jobs.run_again,
        job_id,
        changes.options,
        priority=changes.priority,
        destinations=changes.pacs,
        label=changes.label,
    )
    return _accepted(job, request, response)


@router.post("/defaults", openapi_extra={"requestBody": _BODY})
async def find_defaults(backend: Served, request: Request) -> Defaults:
    """What an upload would run with, given its `options`, if any. Nothing is kept."""
    async with _staged(backend.jobs, None) as upload:
        given = parse_options(dict(await _receive(request, upload)).get("options", b""))
        return await backend.checking.run(backend.jobs.defaults_of_upload, upload, given)


@router.get("/jobs/{id}/defaults")
async def get_defaults(backend: Served, job_id: JobId) -> Defaults:
    """What the job's files would run with now, if they came with no options."""
    return await backend.checking.run(backend.jobs.defaults_of_job, job_id)


@router.post("/simulations", status_code=202)
async def submit_simulated_scan(backend: Served, request: Request, response: Response) -> Job:
    """Make a job from a simulated head scan, to try the service. Its maps go to no PACS."""
    job = await backend.checking.run(_submit_simulation, backend.jobs)
    return _accepted(job, request, response)


def _submit_simulation(jobs: Jobs) -> Job:
    from gfmartini.simulation import simulate  # slow to import, and seldom used

    with jobs.stage() as upload:
        simulation = simulate("head", protocol_name="Simulated head")
        try:
            simulation.write(upload.path("scan"), stream=True)
        except OSError as error:
            raise StorageError(f"The scan could not be stored: {error.strerror}.") from None
        return jobs.submit(upload, simulation.options, destinations=())


def _accepted(job: Job, request: Request, response: Response) -> Job:
    response.headers["Location"] = f"{path_prefix(request)}/v1/jobs/{job.id}"
    return job


@asynccontextmanager
async def _staged(jobs: Jobs, idempotency_key: str | None) -> AsyncIterator[Upload]:
    upload = await to_thread.run_sync(jobs.stage, idempotency_key)
    try:
        yield upload
    finally:
        with CancelScope(shield=True):
            await to_thread.run_sync(upload.close)


async def _receive(request: Request, upload: Upload) -> list[tuple[str, bytes]]:
    """Writes the body's files to the upload, and returns its other fields."""
    content_type = request.headers.get("content-type", "")
    if not content_type.lower().startswith("multipart/form-data"):
        await _pump(request, lambda chunk: upload.write("scan", chunk))
        return []
    form = FormReader(content_type, upload)
    await _pump(request, form.write)
    return form.finish()


async def _pump(request: Request, write: Callable[[bytes], None]) -> None:
    pending = bytearray()
    async for chunk in request.stream():
        pending += chunk
        if len(pending) >= _WRITE_BYTES:
            await to_thread.run_sync(write, bytes(pending))
            pending.clear()
    await to_thread.run_sync(write, bytes(pending))


def _label(field: bytes) -> str:
    """Never from the URL, which a proxy may log."""
    try:
        return JobChanges(label=decode(field)).label
    except ValidationError:
        raise InputError("The label must be one line of at most 120 characters.") from None


def _with_fields(query: _Choices, fields: list[tuple[str, bytes]]) -> _Choices:
    texts = [(name, value.decode(errors="replace")) for name, value in fields if name != "label"]
    given: dict[str, Any] = {name: text for name, text in texts if text}
    if names := [text for name, text in texts if name == "pacs"]:
        given["pacs"] = names
    chosen = query.model_dump(exclude_defaults=True)
    if twice := sorted(given.keys() & chosen.keys()):
        raise InputError(f"{twice[0]!r} is both in the form and in the URL. Give it once.")
    try:
        return _Choices.model_validate(chosen | given)
    except ValidationError:
        raise InputError("The field 'priority' must be a whole number.") from None

"""Routes that follow a job to its end: progress events and MRD images."""

import asyncio
import time
from collections.abc import AsyncIterator, Iterator
from contextlib import contextmanager, suppress

from fastapi import APIRouter, Response
from fastapi.responses import StreamingResponse

from service.http.backend import Backend, JobId, Served
from service.http.openapi import answers
from service.jobs import JobNotFoundError, Jobs
from service.mrd.replies import Replies

router = APIRouter(prefix="/v1/jobs/{id}", tags=["Streams"])

_KEEP_ALIVE_S = 10
_UNBUFFERED = {"X-Accel-Buffering": "no"}  # for a proxy in front


@router.get("/events", **answers("text/event-stream"))
async def follow_progress(backend: Served, job_id: JobId) -> Response:
    """A `progress` event now and after each change. The stream ends after a final state."""
    backend.jobs.progress(job_id)
    events = _events(backend.jobs, job_id)
    return StreamingResponse(events, media_type="text/event-stream", headers=_UNBUFFERED)


@router.get("/images", **answers("application/octet-stream"))
async def follow_images(backend: Served, job_id: JobId) -> Response:
    """An MRD stream: each slice's images once it is finished, then close.

    Warnings and errors come as text messages that start with `WRN` and `ERR`.
    """
    backend.jobs.progress(job_id)
    images = _images(backend, job_id)
    return StreamingResponse(images, media_type="application/octet-stream", headers=_UNBUFFERED)


async def _events(jobs: Jobs, job_id: str) -> AsyncIterator[str]:
    sent, sent_at = None, 0.0
    with suppress(JobNotFoundError), _changes(jobs, job_id) as changed:
        while True:
            if (progress := jobs.progress(job_id)) != sent:
                sent, sent_at = progress, time.monotonic()
                yield f"event: progress\ndata: {progress.model_dump_json()}\n\n"
            elif time.monotonic() - sent_at >= _KEEP_ALIVE_S:
                sent_at = time.monotonic()
                yield ": keep-alive\n\n"
            if progress.state.is_final or jobs.closing:
                return
            await _next_change(changed)


async def _images(backend: Backend, job_id: str) -> AsyncIterator[bytes]:
    replies = Replies(backend.jobs, job_id)
    with _changes(backend.jobs, job_id) as changed:
        while not replies.finished:
            if messages := await backend.encoding.run(replies.take):
                yield messages
            else:
                await _next_change(changed)


@contextmanager
def _changes(jobs: Jobs, job_id: str) -> Iterator[asyncio.Event]:
    """An event that is set when the job, or the service as a whole, changes."""
    loop, changed = asyncio.get_running_loop(), asyncio.Event()

    def notify(changed_id: str) -> None:
        if changed_id in (job_id, "") and not changed.is_set():
            with suppress(RuntimeError):  # the loop has just been closed
                loop.call_soon_threadsafe(changed.set)

    with jobs.watch(notify):
        yield changed


async def _next_change(changed: asyncio.Event) -> None:
    with suppress(TimeoutError):
        await asyncio.wait_for(changed.wait(), _KEEP_ALIVE_S / 4)
    changed.clear()

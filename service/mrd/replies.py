"""The MRD messages that tell a client about its job."""

import struct
import time
from typing import Literal

from api_schemas.jobs import Job, JobState, Progress
from gfmartini.formats.mrd_images import image_messages
from gfmartini.formats.raw.messages import MessageId
from service.jobs import Jobs, JobsError

CLOSE = struct.pack("<H", MessageId.CLOSE)
_STATUS_INTERVAL_S = 10


def text_message(text: str, level: Literal["", "WRN", "ERR"] = "") -> bytes:
    """One line. Scanners colour it by its first three letters; clients print it as it is."""
    line = "".join(c if c.isprintable() else " " for c in f"{level} {text}".lstrip())
    body = f"{line}\n\0".encode()  # FIRE reads up to a NUL, which the length includes
    return struct.pack("<HI", MessageId.TEXT, len(body)) + body


def query_response(correlation_id: int, answer: str) -> bytes:
    body = answer.encode()
    return struct.pack("<HQQ", MessageId.RESPONSE, correlation_id, len(body)) + body


class Replies:
    """A job's warnings, the images of each slice once it is finished, any error, and close."""

    def __init__(self, jobs: Jobs, job_id: str) -> None:
        self._jobs, self._job_id = jobs, job_id
        self._slices_sent: set[int] = set()
        self._warnings_sent: set[str] = set()
        self._last_sent = time.monotonic()
        self.finished = False

    def take(self) -> bytes:
        """What comes next, at most one slice of it; empty until the job has more. Never waits.

        A long silence is broken with the job's state. That keeps a proxy from cutting the
        connection, and shows whether the client is still there.
        """
        if self.finished:
            return b""
        try:
            messages = self._next(job := self._jobs.get(self._job_id))
        except JobsError as error:
            return self._end(str(error))
        if messages or time.monotonic() - self._last_sent > _STATUS_INTERVAL_S:
            self._last_sent = time.monotonic()
            return messages or text_message(_describe(job.progress))
        return b""

    def stop(self) -> bytes:
        """The last messages, when the service stops before the job has ended."""
        return self._end(f"The service is stopping. Job {self._job_id} goes on after its restart.")

    def _next(self, job: Job) -> bytes:
        if job.state in (JobState.FAILED, JobState.CANCELLED):
            return self._end(job.error or "The job was cancelled.")
        # Read after the state, so that a succeeded job has every slice in the list.
        for index in self._jobs.finished_slices(job.id):
            if index not in self._slices_sent:
                return self._slice(job, index)
        if job.state is JobState.SUCCEEDED:
            return self._warnings(job.warnings) + self._end(None)
        return self.stop() if self._jobs.closing else b""

    def _slice(self, job: Job, index: int) -> bytes:
        info, maps = self._jobs.scan_info(job.id), self._jobs.slice_maps(job.id, index)
        self._slices_sent.add(index)
        images = image_messages(info, job.options, job.assumptions, index, maps)
        return self._warnings(list(info.warnings)) + images

    def _warnings(self, warnings: list[str]) -> bytes:
        new = [warning for warning in warnings if warning not in self._warnings_sent]
        self._warnings_sent.update(new)
        return b"".join(text_message(warning, "WRN") for warning in new)

    def _end(self, error: str | None) -> bytes:
        self.finished = True
        return (text_message(error, "ERR") if error else b"") + CLOSE


def _describe(progress: Progress) -> str:
    figures = f"{progress.state}, {progress.columns_done} of {progress.columns_total} columns done"
    return f"Job {figures}. {progress.waiting_for or ''}".rstrip()

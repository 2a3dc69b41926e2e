"""`Jobs`: all that HTTP, the MRD listener and PACS delivery know of the job machinery."""

import logging
import threading
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from datetime import timedelta
from typing import Literal, Self

import numpy as np
import redis

from api_schemas.jobs import Delivery, Job, JobPage, JobState, Progress
from api_schemas.options import Options
from gfmartini.arrays import Floats
from gfmartini.errors import InputError
from gfmartini.formats.options_file import merge_options, read_protocols
from gfmartini.maps import Maps, SliceMaps
from gfmartini.scan import ScanInfo
from service.jobs.data_dir import DataDir
from service.jobs.dispatcher import Dispatcher
from service.jobs.entry import Entry, now
from service.jobs.errors import ConflictError, JobNotFoundError, JobsError, StorageError, storing
from service.jobs.folder import DAMAGED
from service.jobs.intake import Intake, Request
from service.jobs.ledger import Ledger
from service.jobs.status import Status
from service.jobs.upload import Upload
from service.settings import Settings
from workers.connection import connect
from workers.dispatch import Dispatch
from workers.slices import SliceState

_log = logging.getLogger(__name__)
_REDIS_TIMEOUT_S = 3
_LOW_DISK_BYTES = 16 * 2**20


class Jobs:
    """Thread-safe and blocking. Only `live_t2` ever waits for Redis.

    Entering locks the data directory and loads its jobs. They run after `connect`.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings, self._ledger = settings, Ledger()
        self._closed, self._resources = threading.Event(), ExitStack()
        self._dispatcher: Dispatcher | None = None
        path = settings.protocols_file
        self.protocols: Mapping[str, Options] = read_protocols(path) if path else {}

    def __enter__(self) -> Self:
        with ExitStack() as opened:
            self._data_dir = DataDir(self._settings.data_dir)
            opened.callback(self._data_dir.close)
            self._intake = Intake(self._ledger, self._data_dir, self._settings, self.protocols)
            for folder, record in sorted(
                self._data_dir.stored_jobs(), key=lambda stored: stored[1].job.created_at
            ):
                self._ledger.add(folder, record)
            expiry = threading.Thread(target=self._expire, name="expiry", daemon=True)
            expiry.start()
            opened.callback(expiry.join)
            self._resources = opened.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
        self._resources.close()

    def connect(self, redis_url: str) -> None:
        self._client = connect(redis_url, _REDIS_TIMEOUT_S)
        dispatch = Dispatch(self._client, self._data_dir.name)
        self._dispatcher = Dispatcher(self._ledger, dispatch, self._settings)
        self._dispatcher.start()

    def drain(self, timeout_s: float) -> bool:
        """Take and start no more jobs. True once none is running, or none can advance."""
        ledger = self._ledger
        with ledger.changed:
            ledger.draining = True
            return ledger.changed.wait_for(
                lambda: ledger.waiting_for is not None or not ledger.running(), timeout_s
            )

    def close(self) -> None:
        """Stop the work and wake all who wait. Unfinished jobs resume at the next start."""
        self._ledger.draining = True
        self._closed.set()
        self._ledger.announce()
        dispatcher, self._dispatcher = self._dispatcher, None
        if dispatcher:
            dispatcher.stop()

    @property
    def closing(self) -> bool:
        return self._closed.is_set()

    def stage(self, idempotency_key: str | None = None) -> Upload:
        """Refuses before any data are read if the queue is full, unless this is a repeat."""
        return self._intake.stage(idempotency_key)

    def submit(
        self,
        upload: Upload,
        options: Options,
        *,
        priority: int = 0,
        source: Literal["http", "mrd"] = "http",
        destinations: Sequence[str] | None = None,
    ) -> Job:
        """Once this returns, the job is on disk and will end with maps or a stated error."""
        request = Request(options, priority, source, destinations)
        return self._ledger.view(self._intake.submit(upload, request))

    def run_again(
        self,
        job_id: str,
        options: Options,
        *,
        priority: int | None = None,
        destinations: Sequence[str] | None = None,
    ) -> Job:
        """A new job on the same files. Keys set in `options` override the earlier job's."""
        earlier = self._ledger.find(job_id)
        known = self._settings.pacs_destinations
        sent_to = [d.destination for d in earlier.job.deliveries if d.destination in known]
        with self.stage() as upload:
            with earlier.disk, storing():
                self._ledger.find(job_id)
                upload.take_from(earlier.folder)
            return self.submit(
                upload,
                merge_options(earlier.job.options, options),
                priority=earlier.job.priority if priority is None else priority,
                destinations=sent_to if destinations is None else destinations,
            )

    def get(self, job_id: str) -> Job:
        return self._ledger.view(self._ledger.find(job_id))

    def progress(self, job_id: str) -> Progress:
        return self._ledger.progress(self._ledger.find(job_id))

    def page(
        self, states: Collection[JobState] = (), search: str = "", offset: int = 0, limit: int = 50
    ) -> JobPage:
        """Newest first. Every word of `search` must occur in the id, protocol name or vendor."""
        words = search.casefold().split()
        with self._ledger.changed:
            found = list(reversed(self._ledger.entries.values()))
            if states:
                found = [entry for entry in found if entry.job.state in states]
            for word in words:
                found = [entry for entry in found if word in entry.search_text]
            jobs = [self._ledger.view(entry) for entry in found[offset : offset + limit]]
        return JobPage(jobs=jobs, total=len(found), offset=offset, limit=limit)

    def cancel(self, job_id: str) -> Job:
        entry = self._ledger.find(job_id)
        self._ledger.end(entry, JobState.CANCELLED)
        if (job := self.get(job_id)).state is not JobState.CANCELLED:
            raise ConflictError(f"The job has already {job.state}, so it cannot be cancelled.")
        return job

    def delete(self, job_id: str) -> None:
        self._ledger.remove(self._ledger.find(job_id))
        _log.info("job deleted", extra={"job": job_id})

    def wait(self, job_id: str, seen: Progress | None, timeout_s: float) -> Progress:
        """The progress, once it differs from `seen` or is final, or the time is up."""

        def has_news() -> bool:
            progress = self.progress(job_id)
            return progress != seen or progress.state.is_final or self.closing

        with self._ledger.changed:
            self._ledger.changed.wait_for(has_news, timeout_s)
            return self.progress(job_id)

    @contextmanager
    def watch(self, callback: Callable[[str], None]) -> Iterator[None]:
        """`callback` gets the id of each job that changes, or "" for all. It must not block."""
        with self._ledger.changed:
            self._ledger.watchers.append(callback)
        try:
            yield
        finally:
            with self._ledger.changed:
                self._ledger.watchers.remove(callback)

    def finished_slices(self, job_id: str) -> list[int]:
        with self._ledger.changed:
            return self._ledger.find(job_id).finished_slices()

    def scan_info(self, job_id: str) -> ScanInfo:
        with self._reading(job_id) as entry:
            return entry.folder.read_info()

    def slice_maps(self, job_id: str, index: int) -> SliceMaps:
        if index not in self.finished_slices(job_id):
            raise ConflictError(f"Slice {index + 1} of this job has no maps so far.")
        with self._reading(job_id) as entry:
            return entry.folder.read_slice(index)

    def maps(self, job_id: str) -> Maps:
        job = self.get(job_id)
        if job.state is not JobState.SUCCEEDED:
            advice = job.error or ("" if job.state.is_final else "Wait until it has succeeded.")
            raise ConflictError(f"The job has no maps: its state is {job.state}. {advice}".strip())
        with self._reading(job_id) as entry:
            slices = tuple(map(entry.folder.read_slice, range(job.scan.slices)))
            return Maps(entry.folder.read_info(), job.options, job.assumptions, slices)

    def live_t2(self, job_id: str, index: int) -> Floats:
        """T2 in ms, [phase, read], with NaN in the columns that have no result so far."""
        entry = self._ledger.find(job_id)
        scan = entry.job.scan
        if not 0 <= index < scan.slices:
            raise InputError(f"This job's slices are numbered from 0 to {scan.slices - 1}.")
        t2_ms = np.full((scan.rows, scan.columns), np.nan, np.float32)
        key = self._dispatcher.key_of(entry, index) if self._dispatcher else None
        if key and self._ledger.redis_problem is None:
            with suppress(redis.RedisError):
                state = SliceState(self._client, key)
                if (with_signal := state.columns()) is not None:
                    t2_ms[:, np.setdiff1d(range(scan.columns), with_signal)] = 0
                for result in state.results():
                    t2_ms[:, result.column] = result.t2_ms
        if index in self.finished_slices(job_id):
            t2_ms[:] = self.slice_maps(job_id, index).t2_ms
        return t2_ms

    def pending_deliveries(self) -> list[Job]:
        """The jobs that have succeeded, and still have to reach a PACS."""
        with self._ledger.changed:
            jobs = [entry.job for entry in self._ledger.entries.values()]
        return [job for job in jobs if job.state is JobState.SUCCEEDED and _awaits_delivery(job)]

    def set_delivery(self, job_id: str, delivery: Delivery) -> None:
        self._ledger.set_delivery(self._ledger.find(job_id), delivery)

    def status(self) -> Status:
        ledger, meter, not_ready = self._ledger, self._ledger.meter, self._not_ready()
        with ledger.changed:
            return Status(
                not_ready=not_ready,
                waiting_for=ledger.waiting_for,
                workers=ledger.workers,
                jobs=ledger.counts(),
                queued_tasks=ledger.queued_tasks,
                columns_per_s=meter.columns_per_s(),
                columns_done=meter.columns_done,
                jobs_finished={s: meter.jobs_finished[s] for s in JobState if s.is_final},
                job_seconds=meter.job_seconds,
                stage_seconds=dict(meter.stage_seconds),
                recent_job_seconds=tuple(meter.recent_job_seconds),
            )

    def _not_ready(self) -> str | None:
        """Workers elsewhere come and go, but those of `serve` itself are waited for."""
        ledger = self._ledger
        if ledger.draining:
            return "The service is shutting down."
        if self._data_dir.free_bytes() < _LOW_DISK_BYTES:
            return "The disk of the data directory is full."
        if ledger.redis_problem or not (own := self._settings.workers):
            return ledger.redis_problem
        if ledger.most_workers < own:
            return f"The workers are starting: {ledger.workers} of {own} are ready."
        return ledger.waiting_for

    @contextmanager
    def _reading(self, job_id: str) -> Iterator[Entry]:
        entry = self._ledger.find(job_id)
        try:
            yield entry
        except DAMAGED as error:
            if entry.deleted:
                raise JobNotFoundError from None
            _log.exception("cannot read a stored job", extra={"job": job_id})
            raise StorageError(
                "The job's stored results cannot be read. Run it again, or restore its folder."
            ) from error

    def _expire(self) -> None:
        lifetime = timedelta(hours=min(self._settings.expire_after_hours, 1e6))
        while not self._closed.wait(min(60, max(0.1, lifetime.total_seconds() / 10))):
            with self._ledger.changed:
                entries, oldest = list(self._ledger.entries.values()), now() - lifetime
            for entry in entries:
                job = entry.job
                if job.finished_at and job.finished_at < oldest and not _awaits_delivery(job):
                    with suppress(JobsError):
                        self._ledger.remove(entry)
                        _log.info("job expired", extra={"job": job.id})


def _awaits_delivery(job: Job) -> bool:
    return any(delivery.state == "pending" for delivery in job.deliveries)

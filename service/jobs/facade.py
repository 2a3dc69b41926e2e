"""`Jobs`: all that HTTP, the MRD listener and PACS delivery know of the job machinery."""

import logging
import threading
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from typing import Literal, Self

from api_schemas.calibration import Calibration
from api_schemas.input_options import RAW_ONLY
from api_schemas.jobs import Delivery, Job, JobState
from api_schemas.options import Options
from api_schemas.protocols import Defaults
from gfmartini.formats.options_file import merge_options
from service.jobs.broker import Broker
from service.jobs.calibrations import Calibrations
from service.jobs.data_dir import DataDir
from service.jobs.dispatcher import Dispatcher
from service.jobs.errors import ConflictError, storing
from service.jobs.expiry import expire_until_closed
from service.jobs.intake import Intake, Request
from service.jobs.planning import defaults_of
from service.jobs.protocols import ProtocolStore
from service.jobs.queries import JobQueries
from service.jobs.regions import JobRegions, carry_regions
from service.jobs.registry import Registry
from service.jobs.siblings import JobSiblings
from service.jobs.status import Status, status_of
from service.jobs.upload import Upload
from service.settings import Settings

_log = logging.getLogger(__name__)


class Jobs(JobQueries, JobRegions, JobSiblings):
    """Thread-safe and blocking. Only `live_t2` ever waits for Redis.

    Entering locks the data directory and loads its jobs. They run after `connect`.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings, self._registry = settings, Registry()
        self._resources = ExitStack()
        self._dispatcher = None
        self._calibrations = Calibrations()
        self.protocols = ProtocolStore(settings)

    def __enter__(self) -> Self:
        with ExitStack() as opened:
            self._data_dir = DataDir(self._settings.data_dir)
            opened.callback(self._data_dir.close)
            self._intake = Intake(self._registry, self._data_dir, self._settings, self.protocols)
            for folder, record in sorted(
                self._data_dir.stored_jobs(), key=lambda stored: stored[1].job.created_at
            ):
                self._registry.add(folder, record)
            arguments = self._registry, self._settings.expire_after_hours
            expiry = threading.Thread(None, expire_until_closed, "expiry", arguments, daemon=True)
            expiry.start()
            opened.callback(expiry.join)
            self._resources = opened.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
        self._resources.close()

    def connect(self, redis_url: str) -> None:
        broker = Broker(redis_url, self._data_dir.name, self._settings)
        self._dispatcher = Dispatcher(self._registry, broker, self._settings.max_attempts)
        self._dispatcher.start()

    def drain(self, timeout_s: float) -> bool:
        """Take and start no more jobs. True once none is running, or none can advance."""
        registry = self._registry
        with registry.changed:
            registry.draining = True
            return registry.changed.wait_for(
                lambda: registry.waiting_for is not None or not registry.running(), timeout_s
            )

    def close(self) -> None:
        """Stop the work and wake all who wait. Unfinished jobs resume at the next start."""
        self._registry.draining = True
        self._registry.closed.set()
        self._registry.announce()
        self._calibrations.close()
        dispatcher, self._dispatcher = self._dispatcher, None
        if dispatcher:
            dispatcher.join()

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
        label: str = "",
        protocol: str | None = None,
    ) -> Job:
        """Once this returns, the job is on disk and will end with maps or a stated error.

        `protocol` is the stored one that an MRD client's options were made from.
        """
        request = Request(options, priority, source, destinations, label, protocol)
        return self._registry.view(self._intake.submit(upload, request))

    def run_again(
        self,
        job_id: str,
        options: Options,
        *,
        priority: int | None = None,
        destinations: Sequence[str] | None = None,
        label: str | None = None,
    ) -> Job:
        """A new job on the same files. What is not set stays, whatever the protocol now says."""
        earlier = self._registry.find(job_id)
        known = self._settings.pacs_destinations
        sent_to = [d.destination for d in earlier.job.deliveries if d.destination in known]
        request = Request(
            options,
            priority=earlier.job.priority if priority is None else priority,
            source="http",
            destinations=sent_to if destinations is None else destinations,
            label=earlier.job.label if label is None else label,
            protocol=earlier.job.protocol,
            earlier=earlier.job,
        )
        with self.stage() as upload:
            with earlier.disk, storing():
                self._registry.find(job_id)
                upload.take_from(earlier.folder)
                carry_regions(earlier, upload.folder, merge_options(earlier.job.options, options))
            return self._registry.view(self._intake.submit(upload, request))

    def defaults_of_upload(self, upload: Upload, given: Options) -> Defaults:
        protocols = self.protocols.current()
        self._intake.settle_sequence(upload, given, protocols)
        return defaults_of(upload.folder, given, protocols)

    def defaults_of_job(self, job_id: str) -> Defaults:
        entry = self._registry.find(job_id)
        used = entry.job.options  # of which only those are kept that no form or flag sets
        reading = Options(**{name: getattr(used, name) for name in RAW_ONLY})
        return defaults_of(entry.folder, reading, self.protocols.current(), entry.job.protocol)

    def set_label(self, job_id: str, label: str) -> Job:
        self._registry.set_label(self._registry.find(job_id), label)
        return self.get(job_id)

    def calibrate(self, job_id: str) -> Calibration:
        return self._calibrations.start(self._registry.find(job_id), self.known_regions(job_id))

    def calibration(self, job_id: str) -> Calibration | None:
        return self._calibrations.latest(self._registry.find(job_id), self.known_regions(job_id))

    def stop_calibration(self, job_id: str) -> None:
        self._calibrations.stop(self._registry.find(job_id))

    def cancel(self, job_id: str) -> Job:
        entry = self._registry.find(job_id)
        self._registry.end(entry, JobState.CANCELLED)
        if (job := self.get(job_id)).state is not JobState.CANCELLED:
            raise ConflictError(f"The job has already {job.state}, so it cannot be cancelled.")
        return job

    def delete(self, job_id: str) -> None:
        self.stop_calibration(job_id)
        self._registry.remove(self._registry.find(job_id))
        _log.info("job deleted", extra={"job": job_id})

    def archive_answers(self, job_id: str, destination: str) -> dict[str, int]:
        """The DICOM status of each image that a pending delivery need not send again."""
        return dict(self._registry.find(job_id).record.archive_answers.get(destination, {}))

    def set_delivery(
        self, job_id: str, delivery: Delivery, answers: Mapping[str, int] | None = None
    ) -> None:
        self._registry.set_delivery(self._registry.find(job_id), delivery, answers or {})

    def status(self) -> Status:
        return status_of(self._registry, self._data_dir.free_bytes(), self._settings.workers)

"""From an upload to a job: check it, make it durable, and accept it once."""

import hashlib
import json
import logging
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from time import perf_counter
from typing import Literal

from api_schemas.jobs import Delivery, Job, JobState, Progress
from api_schemas.options import Options
from gfmartini.errors import InputError
from gfmartini.formats.options_file import Protocols, stored_name
from service.jobs.changes import changed_options
from service.jobs.data_dir import DataDir
from service.jobs.entry import Entry, now, utc_offset_s
from service.jobs.errors import ConflictError, QueueFullError, ShuttingDownError, storing
from service.jobs.folder import JobFolder, Record
from service.jobs.planning import JobPlan, first_plan, stored_sequence, with_warnings
from service.jobs.protocols import ProtocolStore
from service.jobs.registry import Registry
from service.jobs.upload import Upload
from service.settings import Settings

MAX_PRIORITY = 100
_CHECKS_AT_ONCE = 4  # bounds the memory of reading scans
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Request:
    options: Options
    priority: int
    source: Literal["http", "mrd"]
    destinations: Sequence[str] | None
    label: str = ""
    protocol: str | None = None  # the stored one that applies, if not by the scan's own name
    earlier: Job | None = None  # the job that is run again; `options` are changes to its own

    def digest(self) -> str:
        """What a repeat must match. It leaves out defaults, which an upgrade may add to."""
        names = None if self.destinations is None else sorted(set(self.destinations))
        options = self.options.model_dump(mode="json", exclude_defaults=True)
        label = [self.label] if self.label else []
        return _digest(json.dumps([options, self.priority, names, *label], sort_keys=True))


class Intake:
    def __init__(
        self,
        registry: Registry,
        data_dir: DataDir,
        settings: Settings,
        protocols: ProtocolStore,
    ) -> None:
        self._registry, self._data_dir = registry, data_dir
        self._settings, self._protocols = settings, protocols
        self._checks = threading.Semaphore(_CHECKS_AT_ONCE)
        self._keys_in_hand: set[str | None] = set()
        self._reserved = 0

    def stage(self, idempotency_key: str | None) -> Upload:
        digest = _digest(idempotency_key) if idempotency_key else None
        if digest not in self._registry.by_key and digest not in self._keys_in_hand:
            if self._registry.draining:
                raise ShuttingDownError
            self._require_room()
        with storing():
            return Upload(self._data_dir.new_folder(), self._settings.max_upload_bytes, digest)

    def submit(self, upload: Upload, request: Request) -> Entry:
        self._check(request)
        protocols = self._protocols.current()
        self.settle_sequence(upload, request.options, protocols)
        if upload.key_digest is None:
            return self._accept(upload, request, protocols)
        with self._holding(upload.key_digest):
            first = self._registry.by_key.get(upload.key_digest)
            if first and _is_repeat(first, upload, request):
                return first
            return self._accept(upload, request, protocols)

    def settle_sequence(self, upload: Upload, given: Options, protocols: Protocols) -> None:
        if "scan" not in upload.folder.parts():
            raise InputError(
                "The upload is empty. Send ISMRMRD, a Siemens .dat or a zip of images."
            )
        if not (upload.sequence_is_settled or "sequence" in upload.folder.parts()):
            with self._checks:
                stored = stored_sequence(upload.folder, given, protocols)
            upload.settle_sequence(stored)

    def _check(self, request: Request) -> None:
        if abs(request.priority) > MAX_PRIORITY:
            raise InputError(f"The priority must be from -{MAX_PRIORITY} to {MAX_PRIORITY}.")
        known = self._settings.pacs_destinations
        for name in request.destinations or ():
            if name not in known:
                raise InputError(
                    f"There is no PACS destination named {name[:64]!r}. The service's settings "
                    f"name {', '.join(map(repr, known)) or 'none'}."
                )

    def _accept(self, upload: Upload, request: Request, protocols: Protocols) -> Entry:
        folder = upload.folder
        with self._place_in_queue(), ThreadPoolExecutor(1) as background:
            synced = background.submit(folder.sync_upload)
            with self._checks:
                start = perf_counter()
                plan = self._plan(folder, request, protocols)
                job = self._new_job(folder, plan, request, protocols)
                job.timings_s["read"] = round(perf_counter() - start, 4)
            with storing():
                folder.write_info(plan.info)
                synced.result()
                job.created_at = now()
                record = Record(
                    job=job,
                    key_digest=upload.key_digest,
                    request_digest=request.digest(),
                    utc_offset_s=utc_offset_s(job.created_at),
                )
                folder.write_record(record)
            upload.accepted = True
            _log.info("job accepted", extra={"job": job.id, "source": job.source})
            return self._registry.add(folder, record, plan)

    def _plan(self, folder: JobFolder, request: Request, protocols: Protocols) -> JobPlan:
        earlier = request.earlier.options if request.earlier else None
        plan = first_plan(folder, request.options, protocols, request.source, earlier)
        return plan if earlier else with_warnings(plan, self._protocols.warnings())

    def _new_job(
        self, folder: JobFolder, plan: JobPlan, request: Request, protocols: Protocols
    ) -> Job:
        scan, names = plan.info.summary(), request.destinations
        names = self._settings.pacs_default if names is None else names
        protocol = stored_name(request.protocol or scan.protocol_name, protocols)
        return Job(
            id=folder.path.name,
            label=request.label,
            rerun_of=request.earlier.id if request.earlier else None,
            state=JobState.QUEUED,
            priority=request.priority,
            source=request.source,
            created_at=now(),
            scan=scan,
            protocol=protocol if protocol in protocols else None,
            options=plan.options,
            changed_options=changed_options(folder, plan, protocols.get(protocol, Options())),
            assumptions=plan.assumptions,
            progress=Progress(
                state=JobState.QUEUED,
                columns_done=0,
                columns_total=scan.slices * scan.columns,
                slices_done=0,
                slices_total=scan.slices,
            ),
            warnings=list(plan.info.warnings),
            deliveries=[Delivery(destination=n, state="pending") for n in dict.fromkeys(names)],
        )

    def _require_room(self) -> None:
        limit = self._settings.max_queued_jobs
        if len(self._registry.unfinished) + self._reserved >= limit:
            raise QueueFullError(
                f"The queue is full: the limit is {limit} unfinished jobs. Try again shortly."
            )

    @contextmanager
    def _place_in_queue(self) -> Iterator[None]:
        with self._registry.changed:
            self._require_room()
            self._reserved += 1
        try:
            yield
        finally:
            with self._registry.changed:
                self._reserved -= 1

    @contextmanager
    def _holding(self, key: str) -> Iterator[None]:
        """Repeats that arrive together take turns, so that only the first makes a job."""
        changed = self._registry.changed
        with changed:
            changed.wait_for(lambda: key not in self._keys_in_hand)
            self._keys_in_hand.add(key)
        try:
            yield
        finally:
            with changed:
                self._keys_in_hand.remove(key)
                changed.notify_all()


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="surrogatepass")).hexdigest()


def _is_repeat(first: Entry, upload: Upload, request: Request) -> bool:
    """False if the first job has just been deleted. Comparing now spares hashing every upload."""
    with first.disk, storing():
        if first.deleted:
            return False
        same_request = first.record.request_digest == request.digest()
        if same_request and first.folder.has_files_of(upload.folder):
            return True
    raise ConflictError(
        f"This idempotency key already made job {first.job.id} from other files or options. "
        "Use a new key for a new job."
    )

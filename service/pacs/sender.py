"""Works off the pending deliveries. They are stored with their jobs, so they outlive a restart."""

import logging
import threading
import time
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Literal, Self

from api_schemas.jobs import Delivery, Job
from gfmartini.formats.dicom import dicom_files
from service.jobs import JobNotFoundError, Jobs, JobsError
from service.pacs import statuses
from service.pacs.store import Store, StoreError
from service.settings import Settings

_log = logging.getLogger(__name__)
_POLL_S = 0.25
_MOST_DOUBLINGS = 5


class PacsSender:
    """A context manager. Each destination has its own thread, so a dead one delays no other."""

    def __init__(self, jobs: Jobs, settings: Settings) -> None:
        self._jobs, self._settings = jobs, settings
        self._stores = {
            name: Store(destination, settings.pacs_ae_title)
            for name, destination in settings.pacs_destinations.items()
        }
        self._stopping = threading.Event()
        self._dispatcher = threading.Thread(target=self._dispatch, name="pacs", daemon=True)
        self._couriers: dict[str, threading.Thread] = {}
        self._retry_at: dict[tuple[str, str], float] = {}  # by (job id, destination)

    def __enter__(self) -> Self:
        self._dispatcher.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self._dispatcher.join()
        for store in self._stores.values():
            store.interrupt()
        for courier in self._couriers.values():
            courier.join()

    def _dispatch(self) -> None:
        while not self._stopping.wait(_POLL_S):
            busy = {name for name, courier in self._couriers.items() if courier.is_alive()}
            for name, due in self._due_deliveries(busy).items():
                self._couriers[name] = threading.Thread(
                    target=self._deliver_all, args=(due,), name="pacs courier", daemon=True
                )
                self._couriers[name].start()

    def _due_deliveries(self, busy: set[str]) -> dict[str, list[tuple[Job, Delivery]]]:
        now = time.monotonic()
        for key, retry_at in self._retry_at.copy().items():
            if retry_at <= now and key[1] not in busy:
                del self._retry_at[key]
        due: dict[str, list[tuple[Job, Delivery]]] = {}
        for job in self._jobs.pending_deliveries():
            for delivery in job.deliveries:
                name = delivery.destination
                waits = name in busy or (job.id, name) in self._retry_at
                if delivery.state == "pending" and not waits:
                    due.setdefault(name, []).append((job, delivery))
        return due

    def _deliver_all(self, due: list[tuple[Job, Delivery]]) -> None:
        for job, delivery in due:
            answers = self._earlier_answers(job, delivery.destination)
            error = self._attempt(job, delivery.destination, answers)
            if error and self._stopping.is_set():  # the archive is not at fault
                return self._save(job, delivery, answers)
            self._record(job, self._outcome(job, delivery, error, answers), answers)
        return None

    def _earlier_answers(self, job: Job, name: str) -> dict[str, int]:
        try:
            return self._jobs.archive_answers(job.id, name)
        except JobNotFoundError:
            return {}

    def _attempt(self, job: Job, name: str, answers: dict[str, int]) -> str | None:
        """Offers the images that have no final answer. Returns why it broke off, if it did."""
        if name not in self._stores:
            return "This destination is no longer in the service's settings."
        try:
            self._stores[name].send(self._files(job, set(answers)), answers)
        except (StoreError, JobsError) as error:
            return str(error)
        except Exception as error:  # its text may quote the data set, so only its type is told
            return f"The DICOM files could not be prepared ({type(error).__name__})."
        return None

    def _files(self, job: Job, settled: set[str]) -> Iterator[tuple[str, bytes]]:
        files = dicom_files(self._jobs.maps(job.id), job.id, self._jobs.local_time(job.id))
        yield from (file for file in files if file[0] not in settled)

    def _outcome(
        self, job: Job, earlier: Delivery, error: str | None, answers: dict[str, int]
    ) -> Delivery:
        age_hours = (datetime.now(UTC) - (job.finished_at or job.created_at)).total_seconds() / 3600
        gives_up = age_hours >= self._settings.pacs_give_up_hours
        state: Literal["pending", "delivered", "failed"] = "failed"
        if error is None and all(map(statuses.is_stored, answers.values())):
            state = "delivered"
        elif not gives_up and (error or not all(map(statuses.is_final, answers.values()))):
            state = "pending"
        return Delivery(
            destination=earlier.destination,
            state=state,
            attempts=earlier.attempts + 1,
            error=" ".join(filter(None, [error, *statuses.describe(answers)])) or None,
        )

    def _record(self, job: Job, delivery: Delivery, answers: dict[str, int]) -> None:
        # Also after a success: if that cannot be recorded, it must not be repeated at once.
        pause_s = self._settings.pacs_retry_s * 2 ** min(delivery.attempts - 1, _MOST_DOUBLINGS)
        self._retry_at[job.id, delivery.destination] = time.monotonic() + pause_s
        level = logging.WARNING if delivery.error else logging.INFO
        _log.log(level, "PACS delivery attempt", extra={"job": job.id, **delivery.model_dump()})
        self._save(job, delivery, answers)

    def _save(self, job: Job, delivery: Delivery, answers: dict[str, int]) -> None:
        final = {name: status for name, status in answers.items() if statuses.is_final(status)}
        try:
            self._jobs.set_delivery(job.id, delivery, final)
        except JobNotFoundError:
            pass  # deleted meanwhile
        except JobsError as error:
            _log.error("PACS delivery not recorded", extra={"job": job.id, "error": str(error)})

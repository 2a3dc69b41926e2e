"""All jobs in memory, and every change of their state.

`changed` guards the memory and is never held across disk or network. A job's `disk` lock is
taken before it, never after.
"""

import logging
import threading
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import datetime, timedelta, timezone

from api_schemas.jobs import Delivery, Job, JobState, Progress
from api_schemas.version import __version__
from gfmartini.fitting.fit import FitPlan
from gfmartini.maps import SliceMaps
from gfmartini.notes import SliceNotes
from service.jobs.entry import Entry, Work, now, utc_offset_s
from service.jobs.errors import JobNotFoundError, storing
from service.jobs.folder import DAMAGED, JobFolder, Record
from service.jobs.meter import Meter
from service.jobs.planning import JobPlan
from service.jobs.schedule import Schedule, rank

_log = logging.getLogger(__name__)
_KEPT_PLANS = 16  # jobs further back read their scan again when they start
NO_WORKERS = "No workers are running. Jobs wait until one is."


class Registry:
    def __init__(self) -> None:
        self.changed = threading.Condition()
        self.entries: dict[str, Entry] = {}  # oldest first
        self.unfinished: dict[str, Entry] = {}
        self.by_key: dict[str, Entry] = {}
        self.watchers: list[Callable[[str], None]] = []
        self.schedule, self.meter = Schedule(), Meter()
        self.redis_problem: str | None = "Redis has not answered yet."
        self.workers = self.most_workers = self.queued_tasks = 0
        self.draining, self.closed = False, threading.Event()
        self._final: Counter[JobState] = Counter()
        self._line: dict[str, tuple[int, int]] | None = None

    @property
    def waiting_for(self) -> str | None:
        return self.redis_problem or (None if self.workers else NO_WORKERS)

    def find(self, job_id: str) -> Entry:
        if (entry := self.entries.get(job_id)) is None:
            raise JobNotFoundError
        return entry

    def counts(self) -> dict[JobState, int]:
        with self.changed:
            counts = self._final + Counter(entry.job.state for entry in self.unfinished.values())
        return {state: counts[state] for state in JobState}

    def view(self, entry: Entry) -> Job:
        with self.changed:
            job = entry.job
            return job.model_copy(update={"progress": self.progress(entry)}) if entry.work else job

    def progress(self, entry: Entry) -> Progress:
        with self.changed:
            if entry.work is None:
                return entry.job.progress
            progress = entry.counted(entry.job.state)
            progress.waiting_for = self.waiting_for
            left = progress.columns_total - progress.columns_done
            if entry.job.state is JobState.QUEUED:
                progress.queue_position, ahead = self._place(entry)
            else:
                ahead = self._sharing(entry, left)
            if (rate := self.meter.busy_columns_per_s) and not progress.waiting_for:
                progress.seconds_left = round((ahead + left) / rate, 1)
            return progress

    def announce(self, job_id: str = "") -> None:
        """An empty id means that something changed for all jobs."""
        with self.changed:
            self._line = None
            self.changed.notify_all()
            for watcher in self.watchers:
                try:
                    watcher(job_id)
                except Exception:
                    _log.exception("a watcher failed")

    def add(self, folder: JobFolder, record: Record, plan: JobPlan | None = None) -> Entry:
        entry = Entry(folder, record)
        if not record.job.state.is_final:
            finished = {} if plan else _slices_to_keep(entry)
            unsent = [index for index in range(record.job.scan.slices) if index not in finished]
            keep_plan = len(self.unfinished) < (1 if isinstance(plan, FitPlan) else _KEPT_PLANS)
            entry.work = Work(unsent, finished, plan if keep_plan else None)
        with self.changed:
            self.entries[record.job.id] = entry
            if record.key_digest:
                self.by_key[record.key_digest] = entry
            if entry.work:
                self.unfinished[record.job.id] = entry
                self.schedule.join(entry)
            else:
                self._final[record.job.state] += 1
            self.announce(record.job.id)
        return entry

    def start(self, entry: Entry) -> None:
        with self.changed:
            if entry.job.state is JobState.QUEUED:
                entry.update(state=JobState.RUNNING, started_at=now())
                self._announce_with_line(entry)

    def advance(self, entry: Entry, index: int, columns_done: int) -> None:
        """Progress never goes back, though a slice that Redis lost starts again."""
        with self.changed:
            if entry.work is None or index in entry.work.finished:
                return
            if (gain := columns_done - entry.work.partial.get(index, 0)) > 0:
                entry.work.partial[index] = columns_done
                self.meter.count_columns(gain)
                self.announce(entry.job.id)

    def store_slice(
        self, entry: Entry, index: int, maps: SliceMaps, timings_s: dict[str, float]
    ) -> None:
        with entry.disk:
            if (work := entry.work) is None:
                return
            with storing():
                entry.folder.write_slice(index, maps)
            with self.changed:
                self.meter.count_columns(entry.job.scan.columns - work.partial.pop(index, 0))
                work.finished[index] = maps.notes
                entry.add_timings(timings_s)
                self.announce(entry.job.id)
        if len(work.finished) == entry.job.scan.slices:
            self.end(entry, JobState.SUCCEEDED)

    def end(self, entry: Entry, state: JobState, error: str | None = None) -> None:
        """If the record cannot be written, the next start resumes the job."""
        with entry.disk:
            if entry.work is None:
                return
            with self.changed:
                record = entry.ended(state, error)
            try:
                entry.folder.write_record(record)
            except OSError as failure:
                extra = {"job": record.job.id, "reason": failure.strerror}
                _log.error("cannot write the job record", extra=extra)
            with self.changed:
                entry.record, entry.work = record, None
                del self.unfinished[record.job.id]
                self._final[state] += 1
                self.meter.count_job(record.job)
                self._announce_with_line(entry)
        details = {"job": record.job.id, "timings_s": record.job.timings_s}
        _log.info(f"job {state}", extra=details | ({"error": error} if error else {}))

    def set_delivery(self, entry: Entry, delivery: Delivery, answers: Mapping[str, int]) -> None:
        with entry.disk:
            if entry.deleted:
                raise JobNotFoundError
            name, before = delivery.destination, entry.job.deliveries
            kept = entry.record.archive_answers | {name: dict(answers)}
            if delivery.state != "pending":
                del kept[name]
            with self.changed:
                entry.update(deliveries=[delivery if d.destination == name else d for d in before])
                entry.record = entry.record.model_copy(update={"archive_answers": kept})
                self.announce(entry.job.id)
            with storing():
                entry.folder.write_record(entry.record)

    def set_label(self, entry: Entry, label: str) -> None:
        """On disk first, so that a label that could not be stored is never shown."""
        with entry.disk:
            if entry.deleted:
                raise JobNotFoundError
            with storing():
                entry.folder.write_record(entry.changed(label=label))
            with self.changed:
                entry.update(label=label)

    def local_time(self, entry: Entry) -> datetime:
        """A job that was stored without its offset from UTC is given one now, and keeps it."""
        with entry.disk:
            if (offset_s := entry.record.utc_offset_s) is None:
                offset_s = utc_offset_s(entry.job.created_at)
                with self.changed:
                    entry.record = entry.record.model_copy(update={"utc_offset_s": offset_s})
                with suppress(OSError):
                    entry.folder.write_record(entry.record)
        return entry.job.created_at.astimezone(timezone(timedelta(seconds=offset_s)))

    def remove(self, entry: Entry) -> None:
        with entry.disk:
            if entry.deleted:
                raise JobNotFoundError
            with self.changed:
                entry.deleted, entry.work = True, None
                del self.entries[entry.job.id]
                if self.unfinished.pop(entry.job.id, None) is None:
                    self._final[entry.job.state] -= 1
                self.by_key.pop(entry.record.key_digest or "", None)
                self._announce_with_line(entry)
            with storing():
                entry.folder.remove()

    def _announce_with_line(self, entry: Entry) -> None:
        self.announce(entry.job.id)
        if any(other.job.state is JobState.QUEUED for other in self.unfinished.values()):
            self.announce()

    def _place(self, entry: Entry) -> tuple[int, int]:
        """Its position among the queued jobs, and the columns to be solved before its own."""
        if self._line is None:
            queued = [e for e in self.unfinished.values() if e.job.state is JobState.QUEUED]
            self._line, ahead = {}, sum(map(_columns_left, self.running()))
            for position, other in enumerate(sorted(queued, key=rank), 1):
                self._line[other.job.id] = position, ahead
                ahead += _columns_left(other)
        return self._line[entry.job.id]

    def _sharing(self, entry: Entry, left: int) -> int:
        """The columns that other running jobs will get while this one finishes."""
        return sum(
            _columns_left(other)
            if other.job.priority > entry.job.priority
            else min(left, _columns_left(other))
            for other in self.running()
            if other is not entry and other.job.priority >= entry.job.priority
        )

    def running(self) -> list[Entry]:
        return [e for e in self.unfinished.values() if e.job.state is JobState.RUNNING]


def _columns_left(entry: Entry) -> int:
    assert entry.work
    scan, work = entry.job.scan, entry.work
    return (scan.slices - len(work.finished)) * scan.columns - sum(work.partial.values())


def _slices_to_keep(entry: Entry) -> dict[int, SliceNotes]:
    """Those that an earlier run finished, unless they are damaged or another version made them."""
    if entry.record.software == __version__:
        try:
            found = entry.folder.slice_notes()
            if len(found) == entry.job.scan.slices:
                found.popitem()  # doing one again ends the job in the usual way
            return found
        except DAMAGED:
            _log.warning("a stored slice is damaged; starting again", extra={"job": entry.job.id})
    entry.folder.remove_slices()
    entry.record = entry.record.model_copy(update={"software": __version__})
    with suppress(OSError):  # the next start would then discard the slices once more
        entry.folder.write_record(entry.record)
    return {}

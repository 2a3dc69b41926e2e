"""What is held in memory about one job."""

import threading
import time
from collections import Counter
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

from api_schemas.jobs import Job, JobState, Progress
from gfmartini.notes import SliceNotes, describe_corrections, gather_warnings
from service.jobs.folder import JobFolder, Record
from service.jobs.planning import JobPlan


def now() -> datetime:
    return datetime.now(UTC)


def utc_offset_s(moment: datetime) -> int:
    """That of this machine's time zone."""
    return time.localtime(moment.timestamp()).tm_gmtoff


@dataclass
class Work:
    """The live state of a job that is not final."""

    unsent: list[int]  # slices that are neither finished nor in flight
    finished: dict[int, SliceNotes]  # of each stored slice
    plan: JobPlan | None = None  # None until needed: it holds the images, or an index of the scan
    turn: int = 0  # when its next slice is due; see `service.jobs.schedule`
    partial: dict[int, int] = field(default_factory=dict)  # columns done, of unfinished slices
    losses: Counter[int] = field(default_factory=Counter)  # how often each slice was sent again
    deaths: Counter[tuple[int, str]] = field(
        default_factory=Counter
    )  # of workers, by slice and step


@dataclass(eq=False)
class Entry:
    folder: JobFolder
    record: Record
    work: Work | None = None
    deleted: bool = False
    disk: threading.Lock = field(default_factory=threading.Lock)  # held to change its files

    @property
    def job(self) -> Job:
        return self.record.job

    @property
    def awaits_delivery(self) -> bool:
        return any(delivery.state == "pending" for delivery in self.job.deliveries)

    @property
    def search_text(self) -> str:
        job = self.job
        return f"{job.id} {job.label} {job.scan.protocol_name} {job.scan.vendor}".casefold()

    def update(self, **changes: Any) -> None:
        self.record = self.changed(**changes)

    def changed(self, **changes: Any) -> Record:
        return self.record.model_copy(update={"job": self.job.model_copy(update=changes)})

    def finished_slices(self) -> list[int]:
        return sorted(self.work.finished if self.work else self.record.finished_slices)

    def add_timings(self, timings_s: dict[str, float]) -> None:
        before = self.job.timings_s
        sums = {stage: round(before.get(stage, 0) + s, 4) for stage, s in timings_s.items()}
        self.update(timings_s=before | sums)

    def counted(self, state: JobState) -> Progress:
        """Progress without the estimates, which depend on other jobs."""
        assert self.work
        scan, done = self.job.scan, len(self.work.finished)
        return Progress(
            state=state,
            columns_done=done * scan.columns + sum(self.work.partial.values()),
            columns_total=scan.slices * scan.columns,
            slices_done=done,
            slices_total=scan.slices,
        )

    def ended(self, state: JobState, error: str | None) -> Record:
        """The record of this job in a final state."""
        assert self.work
        deliveries, warnings = self.job.deliveries, self.job.warnings
        if self.work.plan:
            warnings = gather_warnings(self.work.plan.info, self.work.finished)
        if state is not JobState.SUCCEEDED:
            unsent = {"state": "failed", "error": "The job ended without maps, so none were sent."}
            deliveries = [delivery.model_copy(update=unsent) for delivery in deliveries]
        record = self.changed(
            state=state,
            error=error,
            finished_at=now(),
            progress=self.counted(state),
            warnings=warnings,
            corrections=describe_corrections(n.corrections for n in self.work.finished.values()),
            deliveries=deliveries,
        )
        return record.model_copy(update={"finished_slices": tuple(self.finished_slices())})

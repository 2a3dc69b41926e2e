"""Whose slice is next: higher priority first, and within a priority, fair shares of work.

This is self-clocked fair queueing. Each slice is due when it would finish if its job had the
workers to itself, on a clock that advances with finished work. So a small job passes a large one,
and a stream of small jobs cannot starve it.
"""

from collections.abc import Collection, Iterable
from dataclasses import dataclass

from api_schemas.jobs import Job, JobState
from service.jobs.entry import Entry
from workers.config import PRIORITIES

_PRIORITY_STEP = 2**44  # more than the clock ever reaches
_SPARE_SLICES = 2  # in flight beyond one a worker, so that none waits for the disk
_BYTES_IN_FLIGHT = 128 * 2**20
_RUNNING_JOBS = 8  # or two a worker: sharing among more only makes them all late
_USUAL_TASK_PRIORITY = 6  # of 1 to 9, as more slices overtake than fall behind


@dataclass(eq=False)
class SliceInFlight:
    """One attempt at one slice."""

    entry: Entry
    index: int
    key: str
    rank: int
    size_bytes: int = 0
    task_priority: int = 0
    sent_at: float = 0  # on the monotonic clock; 0 while it is being sent
    advanced_at: float = 0
    seen: dict[bytes, bytes] | None = None  # its progress in Redis, as last read


def slice_cost(job: Job) -> int:
    """A rough measure of a slice's work; about 900 for 192 x 192 with 25 echoes."""
    scale = 100 if job.options.method == "cg-descent" else 1
    return 2 + scale * job.scan.rows * job.scan.columns * job.scan.echoes // 1024


def rank(entry: Entry) -> int:
    """That of the job's next slice. The lowest runs first."""
    assert entry.work
    return entry.work.turn - entry.job.priority * _PRIORITY_STEP


class Schedule:
    def __init__(self) -> None:
        self._clock = 0

    def join(self, entry: Entry) -> None:
        """Half a slice's start lets a new job pass an equal slice that is under way."""
        assert entry.work
        entry.work.turn = self._clock + slice_cost(entry.job) // 2

    def take_turn(self, entry: Entry, flights: Collection[SliceInFlight]) -> int:
        """The rank of the job's next slice, unlike any in flight so that slices finish in turn."""
        assert entry.work
        taken, mine = {flight.rank for flight in flights}, rank(entry)
        while mine in taken:
            mine += 1
        entry.work.turn = max(entry.work.turn, self._clock) + slice_cost(entry.job)
        return mine

    def finished(self, flight: SliceInFlight) -> None:
        self._clock = max(self._clock, flight.rank + flight.entry.job.priority * _PRIORITY_STEP)


def task_priority(new: SliceInFlight, flights: Collection[SliceInFlight]) -> int:
    """Celery's priority for a slice's tasks. It serves the lowest first, and equals in turn.

    The slice goes before those that it outranks, but never before a more urgent job's.
    """
    priority = new.entry.job.priority
    outranked = [flight.task_priority for flight in flights if flight.rank > new.rank]
    urgent = [flight.task_priority for flight in flights if flight.entry.job.priority > priority]
    if outranked:
        return max(min(outranked) - 1, *urgent, PRIORITIES[1])
    return min(max([_USUAL_TASK_PRIORITY, *(level + 1 for level in urgent)]), PRIORITIES[-1])


def choose(
    unfinished: Collection[Entry], flights: Collection[SliceInFlight], workers: int, draining: bool
) -> Entry | None:
    """The job whose slice should be sent now, if there is room for it."""
    best = min(_candidates(unfinished, workers, draining), key=rank, default=None)
    room = workers + _SPARE_SLICES
    if best is None or workers == 0 or len(flights) >= 2 * room:
        return None
    # Slices that it outranks will wait for it, so they need not leave first.
    ahead = [flight.size_bytes for flight in flights if flight.rank <= rank(best) + len(flights)]
    return best if len(ahead) < room and sum(ahead) < _BYTES_IN_FLIGHT else None


def _candidates(unfinished: Collection[Entry], workers: int, draining: bool) -> Iterable[Entry]:
    running = [entry.job.priority for entry in unfinished if entry.job.state is JobState.RUNNING]
    crowded = len(running) >= max(_RUNNING_JOBS, 2 * workers)
    lowest = min(running, default=0)
    for entry in unfinished:
        job = entry.job
        may_start = not draining and (not crowded or job.priority > lowest or job.scan.slices == 1)
        if entry.work and entry.work.unsent and (may_start or job.state is JobState.RUNNING):
            yield entry

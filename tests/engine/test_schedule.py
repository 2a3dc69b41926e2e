"""The scheduling rule, on a model of the workers in which the lowest rank always finishes next."""

from types import SimpleNamespace

from hypothesis import given, settings
from hypothesis import strategies as st

from api_schemas.jobs import JobState
from service.jobs.entry import Work
from service.jobs.schedule import Schedule, SliceInFlight, choose, task_priority


class Model:
    def __init__(self, workers=2, slice_bytes=1):
        self.workers, self.slice_bytes = workers, slice_bytes
        self.schedule, self.jobs, self.flights = Schedule(), [], []

    def add(self, slices, size=192, priority=0):
        scan = SimpleNamespace(rows=size, columns=size, echoes=25, slices=slices)
        options = SimpleNamespace(method="gauss-newton")
        job = SimpleNamespace(scan=scan, options=options, priority=priority, state=JobState.QUEUED)
        entry = SimpleNamespace(job=job, work=Work(list(range(slices)), {}), left=slices)
        self.jobs.append(entry)
        self.schedule.join(entry)
        self._fill()
        return entry

    def finish_slice(self):
        flight = min(self.flights, key=lambda flight: flight.rank)
        self.flights.remove(flight)
        self.schedule.finished(flight)
        flight.entry.left -= 1
        self.jobs = [entry for entry in self.jobs if entry.left]
        self._fill()
        return flight.entry

    def _fill(self):
        while entry := choose(self.jobs, self.flights, self.workers, draining=False):
            entry.job.state, rank = JobState.RUNNING, self.schedule.take_turn(entry, self.flights)
            self.flights.append(
                SliceInFlight(entry, entry.work.unsent.pop(0), "", rank, self.slice_bytes)
            )


def test_a_one_slice_job_is_next_wherever_a_long_one_stands():
    for done in range(1, 29):
        model = Model()
        model.add(30)
        for _ in range(done):
            model.finish_slice()
        assert model.add(1) is model.finish_slice()


def test_long_jobs_start_eight_at_a_time_but_a_single_slice_passes_them():
    model = Model()
    long = [model.add(30) for _ in range(12)]
    for _ in range(40):
        model.finish_slice()
    assert [entry.job.state is JobState.RUNNING for entry in long] == [True] * 8 + [False] * 4
    assert model.add(1) in [model.finish_slice() for _ in range(8)]


def test_a_stream_of_small_jobs_cannot_starve_a_long_one():
    model = Model()
    long = model.add(30)
    for _ in range(120):
        if len(model.jobs) < 2:
            model.add(1)
        model.finish_slice()
    assert long.left == 0


def test_equal_jobs_share_the_workers():
    model = Model()
    first, second = model.add(20), model.add(20)
    for _ in range(20):
        model.finish_slice()
    assert abs(first.left - second.left) <= 2


def test_huge_slices_go_one_at_a_time():
    model = Model(workers=16, slice_bytes=200 * 2**20)
    model.add(30)
    assert len(model.flights) == 1


JOBS = st.tuples(st.integers(1, 12), st.sampled_from([32, 192, 512]), st.integers(-2, 2))


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.integers(1, 6), st.lists(st.tuples(JOBS, st.integers(0, 3)), min_size=1, max_size=25))
def test_every_job_finishes_with_few_slices_in_flight(workers, arrivals):
    model, entries = Model(workers), []
    for job, pause in arrivals:
        entries.append(model.add(*job))
        assert len(model.flights) <= 2 * (workers + 2)
        for _ in range(pause):
            if model.flights:
                model.finish_slice()
    urgent = model.add(3, priority=3)
    assert [model.finish_slice() is urgent for _ in range(4) if model.flights].count(True) == 3
    while model.flights:
        model.finish_slice()
    assert [entry.left for entry in entries] == [0] * len(entries)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(st.tuples(JOBS, st.integers(0, 3)), min_size=1, max_size=25))
def test_celerys_priorities_never_let_a_slice_pass_a_more_urgent_one(arrivals):
    model, placed = Model(), []
    for job, pause in arrivals:
        model.add(*job)
        placed = [flight for flight in placed if flight in model.flights]
        for new in [flight for flight in model.flights if flight not in placed]:
            new.task_priority = task_priority(new, placed)
            assert 1 <= new.task_priority <= 9
            for old in placed:
                if old.entry.job.priority > new.entry.job.priority:
                    assert old.task_priority <= new.task_priority
            placed.append(new)
        for _ in range(min(pause, len(model.flights))):
            model.finish_slice()

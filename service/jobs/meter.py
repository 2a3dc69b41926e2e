"""Counts finished work, for the status figures and the estimates of time left."""

import time
from collections import Counter, defaultdict, deque

from api_schemas.jobs import Job, JobState

_WINDOW_S = 10


class Meter:
    def __init__(self) -> None:
        self.columns_done = 0
        self.busy_columns_per_s = 0.0  # the last rate seen under load; it outlasts a pause
        self.jobs_finished: Counter[JobState] = Counter()
        self.job_seconds = 0.0
        self.stage_seconds: defaultdict[str, float] = defaultdict(float)
        self.recent_job_seconds: deque[float] = deque(maxlen=100)
        self._samples: deque[tuple[float, int]] = deque()

    def work_starts(self) -> None:
        """The pause before must not count towards the rate."""
        self._samples = deque([(time.monotonic(), self.columns_done)])

    def count_columns(self, count: int) -> None:
        now, self.columns_done = time.monotonic(), self.columns_done + count
        self._samples.append((now, self.columns_done))
        while len(self._samples) > 2 and self._samples[1][0] < now - _WINDOW_S:
            self._samples.popleft()
        then, done_then = self._samples[0]
        if now > then and self.columns_done > done_then:
            self.busy_columns_per_s = (self.columns_done - done_then) / (now - then)

    def columns_per_s(self) -> float:
        recent = self._samples and self._samples[-1][0] > time.monotonic() - _WINDOW_S
        return self.busy_columns_per_s if recent else 0

    def count_job(self, job: Job) -> None:
        self.jobs_finished[job.state] += 1
        for stage, seconds in job.timings_s.items():
            self.stage_seconds[stage] += seconds
        if job.state is JobState.SUCCEEDED and job.finished_at:
            self.recent_job_seconds.append((job.finished_at - job.created_at).total_seconds())
            self.job_seconds += self.recent_job_seconds[-1]

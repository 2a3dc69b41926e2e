"""The figures of the service as a whole."""

from dataclasses import dataclass

from api_schemas.jobs import JobState


@dataclass(frozen=True)
class Status:
    not_ready: str | None  # why the service should not be sent scans
    waiting_for: str | None  # why no job can advance
    workers: int
    jobs: dict[JobState, int]  # every stored job, by state
    queued_tasks: int  # messages that wait in Redis
    columns_per_s: float  # over the last few seconds of work; 0 when idle
    # The rest count from the start of this process.
    columns_done: int
    jobs_finished: dict[JobState, int]
    job_seconds: float  # from upload to maps, summed over the jobs that succeeded
    stage_seconds: dict[str, float]
    recent_job_seconds: tuple[float, ...]  # of the last 100 jobs that succeeded

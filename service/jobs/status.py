"""The figures of the service as a whole."""

from dataclasses import dataclass

from api_schemas.jobs import JobState
from service.jobs.registry import Registry

_LOW_DISK_BYTES = 16 * 2**20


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


def status_of(registry: Registry, free_bytes: int, own_workers: int) -> Status:
    with registry.changed:
        meter = registry.meter
        return Status(
            not_ready=_why_not_ready(registry, free_bytes, own_workers),
            waiting_for=registry.waiting_for,
            workers=registry.workers,
            jobs=registry.counts(),
            queued_tasks=registry.queued_tasks,
            columns_per_s=meter.columns_per_s(),
            columns_done=meter.columns_done,
            jobs_finished={s: meter.jobs_finished[s] for s in JobState if s.is_final},
            job_seconds=meter.job_seconds,
            stage_seconds=dict(meter.stage_seconds),
            recent_job_seconds=tuple(meter.recent_job_seconds),
        )


def _why_not_ready(registry: Registry, free_bytes: int, own_workers: int) -> str | None:
    """Workers elsewhere come and go, but those of `serve` itself are waited for."""
    if registry.draining:
        return "The service is shutting down."
    if free_bytes < _LOW_DISK_BYTES:
        return "The disk of the data directory is full."
    if registry.redis_problem or not own_workers:
        return registry.redis_problem
    if registry.most_workers < own_workers:
        return f"The workers are starting: {registry.workers} of {own_workers} are ready."
    return registry.waiting_for

"""Deletes finished jobs once they are old enough."""

import logging
from contextlib import suppress
from datetime import timedelta

from service.jobs.entry import now
from service.jobs.errors import JobsError
from service.jobs.registry import Registry

_log = logging.getLogger(__name__)


def expire_until_closed(registry: Registry, after_hours: float) -> None:
    lifetime = timedelta(hours=min(after_hours, 1e6))
    while not registry.closed.wait(min(60, max(0.1, lifetime.total_seconds() / 10))):
        with registry.changed:
            entries, oldest = list(registry.entries.values()), now() - lifetime
        for entry in entries:
            job = entry.job
            if job.finished_at and job.finished_at < oldest and not entry.awaits_delivery:
                with suppress(JobsError):
                    registry.remove(entry)
                    _log.info("job expired", extra={"job": job.id})

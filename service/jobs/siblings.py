"""The other jobs that were made from a job's scan."""

import filecmp

from api_schemas.jobs import Job
from service.jobs.entry import Entry
from service.jobs.registry import Registry

_MOST_SIBLINGS = 50


class JobSiblings:
    _registry: Registry

    def siblings(self, job_id: str) -> list[Job]:
        """Reruns, and other uploads of the same file. The newest first."""
        entry, found = self._registry.find(job_id), []
        with self._registry.changed:
            others = [other for other in self._registry.entries.values() if other is not entry]
        for other in reversed(others):
            if _has_same_scan(entry, other):
                found.append(self._registry.view(other))
            if len(found) == _MOST_SIBLINGS:
                break
        return found


def _has_same_scan(one: Entry, other: Entry) -> bool:
    mine, theirs = one.job.scan, other.job.scan
    if (mine.rows, mine.columns, mine.slices) != (theirs.rows, theirs.columns, theirs.slices):
        return False
    first, second = one.folder.path / "scan", other.folder.path / "scan"
    try:  # a rerun's is a hard link; other files are read only up to their first difference
        return first.samefile(second) or filecmp.cmp(first, second, shallow=False)
    except OSError:  # just deleted
        return False

"""Looking jobs up, and following them. All of it reads memory only."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager

from api_schemas.jobs import Job, JobPage, JobState, Progress
from service.jobs.errors import ConflictError
from service.jobs.registry import Registry

_SHORT_ID_LENGTH = 8  # as the dashboard shows it


class JobQueries:
    _registry: Registry

    @property
    def closing(self) -> bool:
        return self._registry.closed.is_set()

    def full_id(self, given: str) -> str:
        """The id of the one job that starts with a short id. Other text is returned as it is."""
        with self._registry.changed:
            known = self._registry.entries
            if given in known or len(given) < _SHORT_ID_LENGTH:
                return given
            found = [job_id for job_id in known if job_id.startswith(given)]
        if len(found) > 1:
            raise ConflictError(f"The ids of {len(found)} jobs start that way. Give the whole id.")
        return found[0] if found else given

    def get(self, job_id: str) -> Job:
        return self._registry.view(self._registry.find(job_id))

    def progress(self, job_id: str) -> Progress:
        return self._registry.progress(self._registry.find(job_id))

    def page(
        self, states: Collection[JobState] = (), search: str = "", offset: int = 0, limit: int = 50
    ) -> JobPage:
        """Newest first. Every word of `search` must occur in id, label, protocol or vendor."""
        words = search.casefold().split()
        with self._registry.changed:
            found = list(reversed(self._registry.entries.values()))
            if states:
                found = [entry for entry in found if entry.job.state in states]
            for word in words:
                found = [entry for entry in found if word in entry.search_text]
            jobs = [self._registry.view(entry) for entry in found[offset : offset + limit]]
        return JobPage(jobs=jobs, total=len(found), offset=offset, limit=limit)

    def pending_deliveries(self) -> list[Job]:
        """The jobs that have succeeded, and still have to reach a PACS."""
        with self._registry.changed:
            waiting = [e.job for e in self._registry.entries.values() if e.awaits_delivery]
        return [job for job in waiting if job.state is JobState.SUCCEEDED]

    def wait(self, job_id: str, seen: Progress | None, timeout_s: float) -> Progress:
        """The progress, once it differs from `seen` or is final, or the time is up."""

        def has_news() -> bool:
            progress = self.progress(job_id)
            return progress != seen or progress.state.is_final or self.closing

        with self._registry.changed:
            self._registry.changed.wait_for(has_news, timeout_s)
            return self.progress(job_id)

    @contextmanager
    def watch(self, callback: Callable[[str], None]) -> Iterator[None]:
        """`callback` gets the id of each job that changes, or "" for all. It must not block."""
        with self._registry.changed:
            self._registry.watchers.append(callback)
        try:
            yield
        finally:
            with self._registry.changed:
                self._registry.watchers.remove(callback)

"""What the routes are given: the jobs, the settings, and threads for slow work."""

from collections.abc import AsyncIterator, Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Annotated, ParamSpec, TypeVar

from anyio import CapacityLimiter, to_thread
from fastapi import Depends, Path, Request

from service.jobs import Jobs
from service.settings import Settings

P = ParamSpec("P")
T = TypeVar("T")


class Threads:
    """Runs blocking calls, a few at a time. Each busy thread slows the event loop a little."""

    def __init__(self, count: int) -> None:
        self._limiter = CapacityLimiter(count)

    async def run(self, function: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
        return await to_thread.run_sync(partial(function, *args, **kwargs), limiter=self._limiter)

    async def iterate(self, chunks: Iterator[bytes]) -> AsyncIterator[bytes]:
        while (chunk := await self.run(lambda: next(chunks, None))) is not None:
            yield chunk


@dataclass(frozen=True)
class Backend:
    jobs: Jobs
    settings: Settings
    # Apart, so that a burst of uploads does not hold up a download, nor either one a cancel.
    checking: Threads = field(default_factory=lambda: Threads(3))
    encoding: Threads = field(default_factory=lambda: Threads(2))


async def _backend(request: Request) -> Backend:
    backend: Backend = request.app.state.backend
    return backend


Served = Annotated[Backend, Depends(_backend)]
_ABOUT_ID = "The `id` that the upload was answered with, or its first 8 or more characters."


async def _job_id(
    backend: Served, given: Annotated[str, Path(alias="id", description=_ABOUT_ID)]
) -> str:
    return backend.jobs.full_id(given)


JobId = Annotated[str, Depends(_job_id)]

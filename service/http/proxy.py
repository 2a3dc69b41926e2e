"""What it takes to run behind a reverse proxy."""

import asyncio
import re
from contextlib import suppress

from starlette.datastructures import Headers
from starlette.requests import Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_PATH = re.compile(r"(/[\w.~%!$&'()*+,;=:@-]+)*", re.ASCII)  # so never //another.host
_LINGER_S, _LINGER_IDLE_S = 30, 5  # as nginx does for its own clients


def path_prefix(request: Request) -> str:
    """The part of the client's path that a proxy took away, as in `/t2`."""
    prefix = request.headers.get("x-forwarded-prefix") or request.scope.get("root_path", "")
    return prefix.rstrip("/") if _PATH.fullmatch(prefix.rstrip("/")) else ""


class LingeringClose:
    """Middleware that sends an early answer at once, but ends it only once the body has stopped.

    Closing a socket with unread data resets it. A proxy that is still sending then loses the
    answer, and reports 502 in place of the refusal.
    """

    def __init__(self, app: ASGIApp, most_s: float) -> None:
        self._app, self._most_s = app, min(most_s, _LINGER_S)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        unread = scope["type"] == "http" and _has_body(Headers(scope=scope))

        async def receive_and_note() -> Message:
            nonlocal unread
            message = await receive()
            unread = message.get("more_body", False)
            return message

        async def send_and_linger(message: Message) -> None:
            if unread and message["type"] == "http.response.body" and not message.get("more_body"):
                await send({**message, "more_body": True})
                await _discard_body(receive, self._most_s)
                message = {"type": "http.response.body"}
            await send(message)

        await self._app(scope, receive_and_note, send_and_linger)


def _has_body(headers: Headers) -> bool:
    return "transfer-encoding" in headers or headers.get("content-length", "0") != "0"


async def _discard_body(receive: Receive, most_s: float) -> None:
    clock = asyncio.get_running_loop().time
    deadline, more = clock() + most_s, True
    with suppress(TimeoutError):
        while more and clock() < deadline:
            async with asyncio.timeout_at(min(deadline, clock() + _LINGER_IDLE_S)):
                more = (await receive()).get("more_body", False)

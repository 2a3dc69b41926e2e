"""Limits on a request's body, applied as it arrives."""

import asyncio

from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from gfmartini.formats.limits import MAX_SEQUENCE_BYTES

MAX_TEXT_BYTES = 1 << 20
"""The most for JSON and form fields, which are held in memory."""


class BodyLimits:
    """Middleware that turns a body that is too large, stalls or is cut off into an HTTP error."""

    def __init__(self, app: ASGIApp, upload_bytes: int, idle_s: float) -> None:
        self._app, self._upload_bytes, self._idle_s = app, upload_bytes, idle_s

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http" and scope["method"] in ("POST", "PUT", "PATCH"):
            most = self._most_bytes(scope["path"])
            declared = int(Headers(scope=scope).get("content-length", 0))
            receive = _LimitedBody(receive, declared, most, self._idle_s)
        await self._app(scope, receive, send)

    def _most_bytes(self, path: str) -> int:
        if path in ("/v1/jobs", "/v1/defaults"):
            return self._upload_bytes
        return MAX_SEQUENCE_BYTES if path.startswith("/v1/sequences/") else MAX_TEXT_BYTES


class _LimitedBody:
    def __init__(self, receive: Receive, declared: int, most: int, idle_s: float) -> None:
        self._receive, self._declared, self._most, self._idle_s = receive, declared, most, idle_s
        self._received = 0

    async def __call__(self) -> Message:
        self._check_size(self._declared)
        try:
            async with asyncio.timeout(self._idle_s):
                message = await self._receive()
        except TimeoutError:
            detail = f"Nothing arrived for {self._idle_s:g} s, so nothing was kept. Send it again."
            raise HTTPException(408, detail, {"Connection": "close"}) from None
        if message["type"] == "http.disconnect":
            raise HTTPException(400, "The request was cut off before its end. Send it again.")
        self._received += len(message.get("body", b""))
        self._check_size(self._received)
        return message

    def _check_size(self, size: int) -> None:
        if size > self._most:
            detail = f"The request is larger than the limit of {self._most:,} bytes."
            if self._most not in (MAX_TEXT_BYTES, MAX_SEQUENCE_BYTES):
                detail += " Send fewer slices at a time, or raise GFMARTINI_MAX_UPLOAD_BYTES."
            raise HTTPException(413, detail)

"""One client's socket, from its first byte to our close."""

import logging
import socket
import time
from contextlib import suppress

from api_schemas.jobs import Job, Progress
from gfmartini.errors import InputError
from service.jobs import JobNotFoundError, Jobs, JobsError, ShuttingDownError
from service.mrd.conversation import Conversation
from service.mrd.replies import CLOSE, Replies, text_message
from service.settings import Settings

_log = logging.getLogger(__name__)
_BUFFER_BYTES = 2**18
_TICK_S = 0.25
_DRAIN_IDLE_S = 10


class Connection:
    def __init__(self, client: socket.socket, jobs: Jobs, settings: Settings) -> None:
        self._socket, self._jobs, self._settings = client, jobs, settings
        self._is_interrupted = False

    def serve(self) -> None:
        try:
            self._socket.settimeout(self._settings.mrd_idle_timeout_s)
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._converse()
            self._hang_up()
        except (InputError, JobsError) as error:
            self.refuse(str(ShuttingDownError() if self._is_interrupted else error))
        except (ConnectionError, TimeoutError):
            _log.info("MRD client is gone")
        except Exception:
            _log.exception("MRD connection failed")
            self.refuse("The service met an internal error; see its log.")

    def refuse(self, reason: str) -> None:
        """The protocol has no error status, so the reason travels as text, followed by close."""
        _log.warning("MRD connection refused", extra={"reason": reason})
        with suppress(OSError):
            self._socket.settimeout(self._settings.mrd_idle_timeout_s)
            self._send(text_message(reason, "ERR") + CLOSE)
        self._hang_up()

    def interrupt(self, how: int) -> None:
        """Wakes the connection's thread from another, with a `socket.SHUT_*` value."""
        self._is_interrupted = True
        with suppress(OSError):
            self._socket.shutdown(how)

    def _converse(self) -> None:
        with self._socket.makefile("rb", _BUFFER_BYTES) as stream:
            limit = self._settings.max_upload_bytes
            conversation = Conversation(self._jobs, limit, stream.read, self._send)
            job = self._receive(conversation)
        if job is None:
            self._send(CLOSE)
        else:
            self._send(conversation.greeting())
            self._send_results(job)

    def _receive(self, conversation: Conversation) -> Job | None:
        try:
            is_port_probe = not self._socket.recv(1, socket.MSG_PEEK)
            return None if is_port_probe else conversation.run()
        except TimeoutError:
            raise InputError(
                f"The connection was idle for {self._settings.mrd_idle_timeout_s:g} s. Send the "
                "scan again, ending with close, or raise GFMARTINI_MRD_IDLE_TIMEOUT_S."
            ) from None

    def _send_results(self, job: Job) -> None:
        """The job does not depend on this: it goes on if the client has left."""
        replies, progress = Replies(self._jobs, job.id), job.progress
        while not replies.finished:
            messages = replies.take() or (replies.stop() if self._is_interrupted else b"")
            if messages:
                self._send(messages)
            else:
                progress = self._wait(job, progress)

    def _send(self, messages: bytes) -> None:
        """`sendall` would count its timeout over the whole, and so cut off a slow link."""
        rest = memoryview(messages)
        while rest:
            rest = rest[self._socket.send(rest) :]

    def _wait(self, job: Job, seen: Progress) -> Progress:
        if self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
            raise ConnectionResetError
        with suppress(JobNotFoundError):
            return self._jobs.wait(job.id, seen, _TICK_S)
        return seen

    def _hang_up(self) -> None:
        """Reads on until the client stops, which would otherwise abort or lose our last bytes."""
        deadline = time.monotonic() + self._settings.mrd_idle_timeout_s
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_WR)
            self._socket.settimeout(min(_DRAIN_IDLE_S, self._settings.mrd_idle_timeout_s))
            while self._socket.recv(_BUFFER_BYTES) and time.monotonic() < deadline:
                pass

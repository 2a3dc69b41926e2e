"""What a client sends, as a state machine: config, header, parameters, data, close."""

import struct
from collections.abc import Callable
from contextlib import ExitStack
from enum import Enum

from api_schemas.jobs import Job
from api_schemas.version import __version__
from gfmartini.errors import InputError
from gfmartini.formats.raw.header import parse_header
from gfmartini.formats.raw.messages import Frame, MessageId, Read, read_exactly, read_frame
from service.jobs import Jobs, Upload, UploadTooLargeError
from service.mrd.config import Config
from service.mrd.replies import query_response, text_message


class State(Enum):
    START = "at the start"
    CONFIGURED = "before the header"
    DESCRIBED = "after the header"
    RECEIVING = "among the data"
    RECEIVING_IMAGES = "among the images"
    CLOSED = "after close"


_Handler = Callable[["Conversation", Frame, bytes], None]


class Conversation:
    """Reads one connection up to the client's close, spooling the scan to disk.

    Nothing but answers to queries is sent meanwhile: a client that hangs up with unread bytes
    resets the connection, which would destroy the last of its data on the way.
    """

    def __init__(self, jobs: Jobs, max_bytes: int, read: Read, send: Callable[[bytes], None]):
        self._jobs, self._max_bytes, self._read, self._send = jobs, max_bytes, read, send
        self._protocols = jobs.protocols.current()
        self._config = Config(self._protocols)
        self._cleanup = ExitStack()
        self._upload: Upload | None = None
        self._job: Job | None = None

    def run(self) -> Job | None:
        """The job, or None if no scan was sent. Raises InputError, JobsError or OSError."""
        state, received_bytes = State.START, 0
        with self._cleanup:
            while state is not State.CLOSED:
                frame = read_frame(self._read)
                handle, state = _transition(state, frame.id)
                received_bytes += len(frame.start()) + frame.payload_bytes
                self._check_size(received_bytes)
                handle(self, frame, read_exactly(self._read, frame.payload_bytes))
        return self._job

    def _check_size(self, received_bytes: int) -> None:
        if received_bytes > self._max_bytes:
            raise UploadTooLargeError(
                f"The stream is larger than this service's limit of {self._max_bytes:,} bytes. "
                "Send fewer slices, or raise GFMARTINI_MAX_UPLOAD_BYTES."
            )

    def _ignore(self, frame: Frame, payload: bytes) -> None:
        pass

    def _take_config_name(self, frame: Frame, payload: bytes) -> None:
        self._config.take_name(payload)

    def _take_config_text(self, frame: Frame, payload: bytes) -> None:
        self._config.take_config_text(payload)

    def _take_text(self, frame: Frame, payload: bytes) -> None:
        self._config.take_text(payload)

    def _answer_query(self, frame: Frame, payload: bytes) -> None:
        (correlation_id,) = struct.unpack("<8xQ8x", frame.fixed)
        self._send(query_response(correlation_id, _answer(payload.rstrip(b"\0"))))

    def _start_scan(self, frame: Frame, payload: bytes) -> None:
        self._config.take_header(parse_header(payload))
        self._upload = self._cleanup.enter_context(self._jobs.stage())
        self._spool(frame, payload)

    def _start_data(self, frame: Frame, payload: bytes) -> None:
        self._config.options()  # so that a bad config is refused now, not minutes later
        self._spool(frame, payload)

    def _spool(self, frame: Frame, payload: bytes) -> None:
        assert self._upload
        self._upload.write("scan", frame.start() + payload)

    def _submit(self, frame: Frame, payload: bytes) -> None:
        assert self._upload
        self._spool(frame, payload)
        name, options = self._config.stored_protocol(), self._config.options()
        self._upload.settle_sequence(self._protocols.sequences.get(name))
        self._job = self._jobs.submit(self._upload, options, source="mrd", protocol=name)

    def greeting(self) -> bytes:
        """What the client is told first, once its scan is a job."""
        assert self._job
        summary = text_message(f"Job {self._job.id}: {self._job.assumptions.describe()}")
        return summary + b"".join(text_message(text, "WRN") for text in self._config.warnings())


def _answer(query: bytes) -> str:
    if query in (b"gadgetron::version", b"gadgetron::build", b"gadgetron::info"):
        return f"gfmartini {__version__}"
    if query in (b"gadgetron::info::cuda", b"gadgetron::info::matlab", b"gadgetron::info::python"):
        return "0"
    return "Unknown query. This is gfmartini, which answers gadgetron::version."


def _in_any_state(state: State) -> dict[MessageId, tuple[_Handler, State]]:
    return {
        MessageId.TEXT: (Conversation._take_text, state),
        MessageId.QUERY: (Conversation._answer_query, state),
    }


def _before_header(state: State) -> dict[MessageId, tuple[_Handler, State]]:
    return _in_any_state(state) | {
        MessageId.HEADER: (Conversation._start_scan, State.DESCRIBED),
        # This ends a query, and Gadgetron's request for stored noise, which any text would abort.
        MessageId.CLOSE: (Conversation._ignore, State.CLOSED),
    }


def _after_header(state: State) -> dict[MessageId, tuple[_Handler, State]]:
    unused = (MessageId.WAVEFORM, MessageId.ARRAY)
    return {
        **_in_any_state(state),
        **dict.fromkeys(unused, (Conversation._ignore, state)),
        MessageId.CLOSE: (Conversation._submit, State.CLOSED),
    }


_TRANSITIONS: dict[State, dict[MessageId, tuple[_Handler, State]]] = {
    State.START: {
        **_before_header(State.START),
        MessageId.CONFIG_NAME: (Conversation._take_config_name, State.CONFIGURED),
        MessageId.CONFIG_TEXT: (Conversation._take_config_text, State.CONFIGURED),
    },
    State.CONFIGURED: _before_header(State.CONFIGURED),
    State.DESCRIBED: {
        **_after_header(State.DESCRIBED),
        MessageId.ACQUISITION: (Conversation._start_data, State.RECEIVING),
        MessageId.IMAGE: (Conversation._start_data, State.RECEIVING_IMAGES),
    },
    State.RECEIVING_IMAGES: {
        **_after_header(State.RECEIVING_IMAGES),
        MessageId.ACQUISITION: (Conversation._spool, State.RECEIVING),  # raw data win over images
        MessageId.IMAGE: (Conversation._spool, State.RECEIVING_IMAGES),
    },
    State.RECEIVING: {
        **_after_header(State.RECEIVING),
        MessageId.ACQUISITION: (Conversation._spool, State.RECEIVING),
        MessageId.IMAGE: (Conversation._ignore, State.RECEIVING),
    },
}


def _transition(state: State, message: MessageId) -> tuple[_Handler, State]:
    if message not in _TRANSITIONS[state]:
        raise InputError(
            f"The {message.name.lower().replace('_', ' ')} message cannot come {state.value}. "
            "Send at most one config, then one header, the data and close."
        )
    return _TRANSITIONS[state][message]

"""One attempt to send DICOM files to an archive by C-STORE."""

import io
import logging
import socket
from collections.abc import Iterable
from contextlib import suppress

import pydicom
from pydicom.uid import ExplicitVRLittleEndian, ImplicitVRLittleEndian, MRImageStorage
from pynetdicom import AE, evt
from pynetdicom.association import Association

from service.settings import PacsDestination

_CONNECT_TIMEOUT_S = 5
_REPLY_TIMEOUT_S = 60

# These loggers quote data sets and the archive's own comments, which can name the patient.
logging.getLogger("pynetdicom").propagate = False
logging.getLogger("pydicom").propagate = False


class StoreError(Exception):
    """The archive does not have every file. The message holds no patient details."""


class Store:
    """Sends from one thread; `interrupt` may be called from another."""

    def __init__(self, destination: PacsDestination, calling_ae_title: str) -> None:
        self._destination = destination
        self._socket: socket.socket | None = None
        self._interrupted = False
        self._entity = AE(calling_ae_title)
        self._entity.connection_timeout = _CONNECT_TIMEOUT_S
        self._entity.acse_timeout = self._entity.dimse_timeout = _REPLY_TIMEOUT_S
        self._entity.add_requested_context(
            MRImageStorage, [ExplicitVRLittleEndian, ImplicitVRLittleEndian]
        )

    def send(self, files: Iterable[tuple[str, bytes]], answers: dict[str, int]) -> None:
        """Takes from `files` only once the archive has answered. Notes each status in `answers`."""
        association = self._associate()
        try:
            for name, content in files:
                answers[name] = _store(association, content)
        finally:
            association.release()

    def interrupt(self) -> None:
        self._interrupted = True
        if self._socket is not None:
            with suppress(OSError):
                self._socket.shutdown(socket.SHUT_RDWR)

    def _associate(self) -> Association:
        self._socket = None
        try:
            association = self._entity.associate(
                self._destination.host,
                self._destination.port,
                ae_title=self._destination.ae_title,
                evt_handlers=[(evt.EVT_CONN_OPEN, self._on_connected)],
            )
        except (OSError, UnicodeError):
            raise StoreError("The archive's host name could not be resolved.") from None
        if not association.is_established:
            raise StoreError(self._why_not(association))
        return association

    def _on_connected(self, event: evt.Event) -> None:
        assert event.assoc.dul.socket and event.assoc.dul.socket.socket
        self._socket = event.assoc.dul.socket.socket
        self._socket.settimeout(_REPLY_TIMEOUT_S)  # or an archive that stops reading hangs us
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if self._interrupted:
            self.interrupt()

    def _why_not(self, association: Association) -> str:
        if self._socket is None:
            return "The archive could not be reached; check that it runs, and its host and port."
        if association.is_rejected:
            return (
                f"The archive rejected the connection; check that it is called "
                f"{self._destination.ae_title} and admits {self._entity.ae_title}."
            )
        if association.rejected_contexts:
            return "The archive does not accept MR Image Storage."
        return "The archive did not answer as a DICOM receiver; check its port."


def _store(association: Association, content: bytes) -> int:
    status = None
    with suppress(RuntimeError):  # the association has ended
        status = association.send_c_store(pydicom.dcmread(io.BytesIO(content))).get("Status")
    if status is None:
        raise StoreError("The archive stopped answering before it had every image.")
    return int(status)

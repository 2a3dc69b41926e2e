"""An MRD client made of the ismrmrd package's serializer, which shares no code with ours.

Gadgetron's own client would make a flaky test. On a busy machine it sometimes closes its socket
before it sends anything, and stops with "write: Bad file descriptor", whatever the server.
"""

import io
import socket
import struct
import warnings
from dataclasses import dataclass, field

with warnings.catch_warnings():  # importing the package resets the warning filters
    import ismrmrd
    from ismrmrd.serialization import (
        ConfigFile,
        ConfigText,
        ProtocolDeserializer,
        ProtocolSerializer,
    )

__all__ = ["ConfigFile", "ConfigText", "ismrmrd"]

CLOSE = struct.pack("<H", 4)


def encode(*items):
    """The messages of ismrmrd objects, with no close. Bytes pass as they are."""
    stream = io.BytesIO()
    for item in items:
        if isinstance(item, bytes):
            stream.write(item)
        else:
            ProtocolSerializer(stream).serialize(item)
    return stream.getvalue()


def scan_parts(path):
    """The header message and the acquisition objects of an HDF5 scan."""
    with ismrmrd.File(str(path), mode="r") as file:
        dataset = file["dataset"]
        return encode(dataset.header), dataset.acquisitions[:]


@dataclass
class Answer:
    texts: list = field(default_factory=list)
    images: list = field(default_factory=list)

    @property
    def errors(self):
        return [text for text in self.texts if text.startswith("ERR")]

    @property
    def job_id(self):
        return self.texts[0].split()[1].rstrip(":")


def connect(port):
    return socket.create_connection(("127.0.0.1", port), timeout=120)


def messages(connection):
    """Each message up to the server's close. Raises EOFError if that does not come."""
    with connection.makefile("rb") as stream:
        yield from ProtocolDeserializer(stream).deserialize()


def read_answer(connection):
    answer = Answer()
    for item in messages(connection):
        (answer.texts if isinstance(item, str) else answer.images).append(item)
    return answer


def exchange(port, *items):
    with connect(port) as connection:
        connection.sendall(encode(*items))
        return read_answer(connection)

"""A zip archive in pieces, so that a large one is never whole in memory."""

import io
import zipfile
from collections.abc import Iterable, Iterator
from datetime import datetime

_CHUNK_BYTES = 1 << 20


class _Window(io.BytesIO):
    """The unsent end of a file. It can seek, so sizes precede the data, as Java needs."""

    sent = 0

    def tell(self) -> int:
        return self.sent + super().tell()

    def seek(self, position: int, whence: int = io.SEEK_SET) -> int:
        return self.sent + super().seek(position - self.sent * (whence == io.SEEK_SET), whence)

    def take(self) -> bytes:
        chunk = self.getvalue()
        self.sent += len(chunk)
        self.truncate(super().seek(0))
        return chunk


def zip_chunks(files: Iterable[tuple[str, bytes]], created: datetime) -> Iterator[bytes]:
    """Uncompressed, so that the download starts at once and costs the server little."""
    window = _Window()
    with zipfile.ZipFile(window, "w") as archive:
        for name, content in files:
            archive.writestr(zipfile.ZipInfo(name, created.timetuple()[:6]), content)
            if window.tell() - window.sent >= _CHUNK_BYTES:
                yield window.take()
    yield window.take()

"""An upload on its way to disk."""

import os
import shutil
from pathlib import Path
from typing import Self

from gfmartini.formats.limits import MAX_SEQUENCE_BYTES
from gfmartini.formats.text import first_bytes
from service.jobs.errors import UploadTooLargeError, storing
from service.jobs.folder import JobFolder, Part


class Upload:
    """Written straight into the folder of the job it may become. Closing removes it otherwise."""

    def __init__(self, folder: JobFolder, max_bytes: int, key_digest: str | None) -> None:
        self.folder, self.key_digest = folder, key_digest
        self.accepted = False
        self.sequence_is_settled = False  # if so, the header's protocol has no say in it
        self._max_bytes, self._bytes = max_bytes, 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def path(self, part: Part) -> Path:
        return self.folder.path / part

    def write(self, part: Part, chunk: bytes | bytearray | memoryview) -> None:
        self._bytes += len(chunk)
        if self._bytes > self._max_bytes:
            raise UploadTooLargeError(
                f"The upload is larger than this service's limit of {self._max_bytes:,} bytes. "
                "Send fewer slices at a time, or raise GFMARTINI_MAX_UPLOAD_BYTES."
            )
        with storing(), self.path(part).open("ab") as file:
            file.write(chunk)

    def settle_sequence(self, stored: Path | None) -> None:
        """Keep a copy of a protocol's sequence, so that a later edit cannot change this job."""
        self.sequence_is_settled = True
        if stored is not None:
            text = first_bytes(stored, MAX_SEQUENCE_BYTES + 1)
            with storing():
                self.path("sequence").write_bytes(text)

    def take_from(self, other: JobFolder) -> None:
        """Hard links cost no space, and outlive the other job."""
        self.sequence_is_settled = True
        for part, source in other.parts().items():
            try:
                os.link(source, self.path(part))
            except OSError:
                shutil.copyfile(source, self.path(part))

    def close(self) -> None:
        if not self.accepted:
            self.folder.remove()

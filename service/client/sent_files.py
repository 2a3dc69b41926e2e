"""The watcher's memory of what it has sent: a small file per scan, beside the results."""

import os
from pathlib import Path

from pydantic import BaseModel, Field, ValidationError

from gfmartini.errors import InputError
from service.client.finished_files import Version


class SentFile(BaseModel):
    name_digest: str
    content_digest: str
    version: Version
    job_id: str = Field(pattern=r"^[\w-]+$")  # names the entry's file
    folder: str  # of its results, within the output folder
    is_settled: bool = False  # its maps are saved, or its failure has been reported


class SentFiles:
    def __init__(self, output: Path) -> None:
        self._folder = output / ".submitted"
        self._folder.mkdir(parents=True, exist_ok=True)
        self.entries = {path.stem: _read(path) for path in sorted(self._folder.glob("*.json"))}

    def find(self, name_digest: str, content_digest: str, version: Version) -> SentFile | None:
        """The entry of this file, even if it has since been touched, copied over or renamed."""
        for entry in self.entries.values():
            is_same_file = entry.name_digest == name_digest or entry.version[:3] == version[:3]
            if is_same_file and entry.content_digest == content_digest:
                return entry
        return None

    def save(self, entry: SentFile) -> None:
        path = self._folder / f"{entry.job_id}.json"
        draft = path.with_suffix(".draft")
        with draft.open("w", encoding="utf-8") as file:
            file.write(entry.model_dump_json())
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
        self.entries[entry.job_id] = entry


def _read(path: Path) -> SentFile:
    try:
        return SentFile.model_validate_json(path.read_bytes())
    except ValidationError:
        raise InputError(f"{path} is damaged. Remove it to have its scan sent again.") from None

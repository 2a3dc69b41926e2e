"""The site's protocols: one JSON file, which the API, an editor and `calibrate` may all change."""

import errno
import hashlib
import json
import logging
import os
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from api_schemas.base import stated
from api_schemas.options import Options
from api_schemas.protocols import Protocol, ProtocolList
from gfmartini.errors import InputError
from gfmartini.fitting.saving import replace_file, save_json
from gfmartini.formats.limits import MAX_OPTIONS_BYTES
from gfmartini.formats.options_file import (
    Protocols,
    parse_protocols,
    protocol_key,
    read_json_object,
)
from service.jobs.errors import ConflictError, ProtocolNotFoundError, StorageError
from service.settings import Settings

_log = logging.getLogger(__name__)
_Content = dict[str, dict[str, Any]]
_LONGEST_NAME = 128
_READ_ONLY = (
    "The service cannot replace its protocols file. Edit the file itself, or let the service "
    "write to both the file and its folder."
)


class ProtocolStore:
    """Reads the file at each use. While it is broken, its last good content applies."""

    def __init__(self, settings: Settings) -> None:
        own = settings.data_dir / "protocols.json"
        self._path, self._must_exist = settings.protocols_file or own, bool(settings.protocols_file)
        self._lock = threading.RLock()
        self._content: _Content = {}
        self._protocols = Protocols()
        self._problem: str | None = None
        self._read()
        if os.path.exists(own) and not own.samefile(self._path):  # noqa: PTH110, never raises
            _log.warning("PROTOCOLS_FILE is set, so the data directory's protocols.json is unused")

    def current(self) -> Protocols:
        """They stay as they are, whatever is stored later."""
        with self._lock:
            try:
                self._read()
                self._problem = None
            except (InputError, OSError) as error:
                if self._problem is None:
                    _log.error("the protocols file cannot be read; its last good content applies")
                self._problem = str(error).replace(f"{self._path.parent}/", "")
            return self._protocols

    def warnings(self) -> list[str]:
        """For a job that has just been planned."""
        warning = (
            "The protocols file could not be read, so its last good content was used. "
            "The list of protocols gives the cause."
        )
        return [warning] if self._problem else []

    def listing(self) -> ProtocolList:
        with self._lock:
            self.current()
            return ProtocolList(
                protocols=[self._view(key) for key in sorted(self._content, key=str.casefold)],
                defaults=Options(),
                read_only=None if self._is_writable() else _READ_ONLY,
                problem=self._problem,
            )

    def put(self, name: str, options: Options, revision: str | None = None) -> Protocol:
        with self._lock:
            with self._changing() as content:
                key = self._key(name) or _new_name(name)
                _check_revision(content.get(key), revision)
                sequence = {k: v for k, v in content.get(key, {}).items() if k == "sequence"}
                content[key] = stated(options) | sequence
            return self._view(key)

    def delete(self, name: str) -> None:
        with self._changing() as content:
            del content[self._known(name)]

    def set_sequence(self, name: str, text: bytes | None) -> Protocol:
        """The file is named by its content, so that no job can meet a half-replaced one."""
        if text is not None:
            _check_sequence(text)
        with self._lock:
            with self._changing() as content:
                key = self._known(name)
                content[key] = {k: v for k, v in content[key].items() if k != "sequence"}
                if text is not None:
                    content[key]["sequence"] = file = f"sequences/{_digest(text)}.seq"
                    (self._path.parent / "sequences").mkdir(exist_ok=True)
                    replace_file(self._path.parent / file, text)
            return self._view(key)

    def _read(self) -> None:
        is_there = self._must_exist or os.path.lexists(self._path)
        content = read_json_object(self._path, "The protocols") if is_there else {}
        if content != self._content:
            self._protocols, self._content = parse_protocols(content, self._path), content

    def _is_writable(self) -> bool:
        """A rename would replace even a read-only file, against its owner's wish."""
        path = self._path.resolve()
        is_open = not path.exists() or (os.access(path, os.W_OK) and path.stat().st_mode & 0o222)
        return bool(is_open) and os.access(path.parent, os.W_OK)

    @contextmanager
    def _changing(self) -> Iterator[_Content]:
        with self._lock:
            self.current()
            if self._problem:
                raise ConflictError(f"Mend the protocols file first. {self._problem}")
            if not self._is_writable():
                raise ConflictError(_READ_ONLY)
            content = dict(self._content)
            try:
                yield content
                if len(json.dumps(content, indent=2)) >= MAX_OPTIONS_BYTES:
                    raise InputError(f"The protocols would be over {MAX_OPTIONS_BYTES:,} bytes.")
                save_json(self._path, content)
            except OSError as error:
                if error.errno in (errno.EBUSY, errno.EACCES, errno.EPERM, errno.EROFS):
                    raise ConflictError(_READ_ONLY) from None  # such as a file that is a mount
                raise StorageError(f"The protocols were not changed: {error.strerror}.") from None
            self.current()
        _log.info("protocols changed")

    def _key(self, name: str) -> str | None:
        """Case and spaces do not matter, as for a scan's name."""
        same = [key for key in self._content if protocol_key(key) == protocol_key(name)]
        return next((key for key in same if key.strip() == name), same[0] if same else None)

    def _known(self, name: str) -> str:
        if (key := self._key(name)) is None:
            raise ProtocolNotFoundError
        return key

    def _view(self, key: str) -> Protocol:
        name, sequence = key.strip(), self._protocols.sequences.get(key.strip())
        return Protocol(
            name=name,
            options=stated(self._protocols[name]),
            sequence=sequence.name if sequence else None,
            revision=_revision(self._content[key]),
        )


def _new_name(given: str) -> str:
    name = given.strip()
    if not (name.strip(".") and name.isprintable() and len(name) <= _LONGEST_NAME):
        raise InputError(f"A protocol's name must be one line of 1 to {_LONGEST_NAME} characters.")
    return name


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def _revision(entry: dict[str, Any]) -> str:
    return _digest(json.dumps(entry, sort_keys=True).encode())


def _check_revision(entry: dict[str, Any] | None, seen: str | None) -> None:
    if seen == "" and entry is not None:
        raise ConflictError("A protocol of this name is already stored. Change that one instead.")
    if seen and (entry is None or seen != _revision(entry)):
        raise ConflictError("The protocol has been changed or deleted meanwhile. Open it again.")


def _check_sequence(text: bytes) -> None:
    from gfmartini.pulseq.layout import read_sequence

    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "sequence").write_bytes(text)
        try:
            read_sequence(path)
        except InputError as refusal:
            raise InputError(str(refusal).replace(f"{folder}/", "")) from None

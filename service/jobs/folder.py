"""The stored format: one folder a job. Every later release must go on reading it.

job.json         the Record. It is written last and removed first, so a folder without one is
                 the remains of an upload or a deletion
scan, b1_map, t1_map    as uploaded
sequence         the Pulseq file, as uploaded or copied from the stored protocol
info.npz         the ScanInfo: `sampling`, and the rest as JSON text in `description`
regions.json     the StoredRegions, once there have been any
calibration.json the StoredCalibration, once one has ended
slices/N.npz     the SliceMaps of slice N, counted from 0, one array a field. `corrections` is
                 JSON text, and absent from slices that were made without that field, as are
                 `residual`, `long_t2`, `train_ms` and the EchoData's fields, named `echoes.FIELD`
"""

import filecmp
import io
import json
import os
import re
import shutil
import threading
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path
from typing import Any, Literal
from zipfile import BadZipFile

import numpy as np
from pydantic import BaseModel

from api_schemas.calibration import Calibration
from api_schemas.corrections import SliceCorrections
from api_schemas.jobs import Job
from api_schemas.regions import Region
from api_schemas.version import __version__
from gfmartini.echo_data import EchoData
from gfmartini.maps import SliceMaps
from gfmartini.notes import SliceNotes
from gfmartini.scan import Grid, Identity, ScanInfo, SliceGeometry

Part = Literal["scan", "b1_map", "t1_map", "sequence"]
PARTS: tuple[Part, ...] = ("scan", "b1_map", "t1_map", "sequence")
DAMAGED = (OSError, ValueError, KeyError, EOFError, BadZipFile)  # what reading may raise
# numpy parses headers with `ast`, which raises SystemError in Python 3.11 if two threads overlap.
_LOADING = threading.Lock()
_ECHOES = "echoes."


class Record(BaseModel):
    format: Literal[1] = 1
    software: str = __version__  # the version that made the slices
    job: Job
    finished_slices: tuple[int, ...] = ()  # of a final job; otherwise the files tell
    key_digest: str | None = None  # of the idempotency key
    request_digest: str | None = None  # of what came with that key, beside the files
    utc_offset_s: int | None = None  # of the service's time zone when the job was made
    archive_answers: dict[str, dict[str, int]] = {}  # DICOM status, by pending delivery and image


class StoredRegions(BaseModel):
    format: Literal[1] = 1
    last_id: int = 0
    regions: list[Region] = []  # without statistics
    note: str | None = None


class StoredCalibration(BaseModel):
    format: Literal[1] = 1
    regions_digest: str  # of the regions that it was made on
    calibration: Calibration


@dataclass(frozen=True)
class JobFolder:
    path: Path

    @property
    def has_record(self) -> bool:
        return (self.path / "job.json").exists()

    def create(self) -> None:
        self.path.mkdir(mode=0o700)

    def parts(self) -> dict[Part, Path]:
        return {part: self.path / part for part in PARTS if (self.path / part).exists()}

    def has_files_of(self, other: "JobFolder") -> bool:
        mine, theirs = self.parts(), other.parts()
        return mine.keys() == theirs.keys() and all(
            filecmp.cmp(path, theirs[part], shallow=False) for part, path in mine.items()
        )

    def sync_upload(self) -> None:
        for path in (*self.parts().values(), self.path.parent):
            _sync(path)

    def write_record(self, record: Record) -> None:
        _write(self.path / "job.json", record.model_dump_json(indent=1).encode())

    def read_record(self) -> Record:
        return Record.model_validate_json((self.path / "job.json").read_bytes())

    def write_regions(self, regions: StoredRegions) -> None:
        _write(self.path / "regions.json", regions.model_dump_json(exclude_none=True).encode())

    def read_regions(self) -> StoredRegions:
        try:
            return StoredRegions.model_validate_json((self.path / "regions.json").read_bytes())
        except FileNotFoundError:
            return StoredRegions()

    def write_calibration(self, stored: StoredCalibration) -> None:
        _write(self.path / "calibration.json", stored.model_dump_json().encode())

    def read_calibration(self) -> StoredCalibration:
        return StoredCalibration.model_validate_json((self.path / "calibration.json").read_bytes())

    def write_info(self, info: ScanInfo) -> None:
        description = asdict(replace(info, sampling=np.empty(0, bool)))
        del description["sampling"]
        text = json.dumps(description, default=np.generic.item).encode()
        _write_arrays(self.path / "info.npz", sampling=info.sampling, description=text)

    def read_info(self) -> ScanInfo:
        stored = _read_arrays(self.path / "info.npz")
        description = json.loads(stored["description"].item(), object_hook=_lists_to_tuples)
        offset = {"table_offset": _warned_table_offset(description["warnings"])}
        return ScanInfo(
            sampling=stored["sampling"],
            grid=Grid(**description.pop("grid")),
            slices=tuple(SliceGeometry(**offset | one) for one in description.pop("slices")),
            identity=Identity(**description.pop("identity")),
            **description,
        )

    def write_slice(self, index: int, maps: SliceMaps) -> None:
        (self.path / "slices").mkdir(mode=0o700, exist_ok=True)
        values = {field.name: getattr(maps, field.name) for field in fields(maps)}
        values["warnings"] = np.array(maps.warnings, str)
        values["corrections"] = maps.corrections.model_dump_json(exclude_defaults=True)
        if echoes := values.pop("echoes"):
            values |= {_ECHOES + name: value for name, value in vars(echoes).items()}
        _write_arrays(self._slice(index), **{k: v for k, v in values.items() if v is not None})

    def read_slice(self, index: int) -> SliceMaps:
        """Without its echoes, which are larger than all the maps."""
        stored = _read_arrays(self._slice(index), lambda name: not name.startswith(_ECHOES))
        return SliceMaps(**_with_numbers(stored) | vars(_notes(stored)))

    def read_echoes(self, index: int) -> EchoData | None:
        stored = _read_arrays(self._slice(index), lambda name: name.startswith(_ECHOES))
        values = {name.removeprefix(_ECHOES): value for name, value in stored.items()}
        return EchoData(**_with_numbers(values)) if values else None

    def slice_notes(self) -> dict[int, SliceNotes]:
        """Those of every stored slice, by its index."""
        return {
            int(path.stem): _notes(_read_arrays(path, lambda n: n in ("warnings", "corrections")))
            for path in self.path.glob("slices/*.npz")
        }

    def remove_slices(self) -> None:
        shutil.rmtree(self.path / "slices", ignore_errors=True)

    def remove(self) -> None:
        if self.has_record:
            (self.path / "job.json").unlink()
            _sync(self.path)
        shutil.rmtree(self.path, ignore_errors=True)

    def _slice(self, index: int) -> Path:
        return self.path / "slices" / f"{index}.npz"


def _notes(stored: Mapping[str, Any]) -> SliceNotes:
    corrections = SliceCorrections.model_validate_json(str(stored.get("corrections", "{}")))
    return SliceNotes(tuple(stored["warnings"].tolist()), corrections)


def _warned_table_offset(warnings: tuple[str, ...]) -> tuple[float, ...]:
    """Version 0.1.0 recorded it in a warning only."""
    found = re.search(r"table offset of \((\S+), (\S+), (\S+)\) mm", " ".join(warnings))
    return tuple(map(float, found.groups())) if found else (0.0, 0.0, 0.0)


def _lists_to_tuples(values: dict[str, Any]) -> dict[str, Any]:
    return {key: tuple(v) if isinstance(v, list) else v for key, v in values.items()}


def _with_numbers(arrays: dict[str, Any]) -> dict[str, Any]:
    """A single number comes back from a file as an array."""
    return {name: array if array.ndim else array.item() for name, array in arrays.items()}


def _read_arrays(path: Path, wanted: Callable[[str], bool] = lambda _: True) -> dict[str, Any]:
    with path.open("rb") as file, _LOADING, np.load(file) as stored:
        return {name: stored[name] for name in stored if wanted(name)}


def _write_arrays(path: Path, **arrays: Any) -> None:
    content = io.BytesIO()
    np.savez(content, **arrays)
    _write(path, content.getvalue())


def _write(path: Path, content: bytes) -> None:
    """After a crash or a power cut, the file is whole or as it was."""
    partial = path.with_suffix(".partial")
    try:
        partial.write_bytes(content)
        _sync(partial)
        partial.replace(path)
    except OSError:
        partial.unlink(missing_ok=True)
        raise
    _sync(path.parent)


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)

"""An ISMRMRD HDF5 file: any group that holds the datasets `xml` and `data`.

This runs in the child of `hdf5_process`.
"""

import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from gfmartini.errors import InputError
from gfmartini.formats.limits import MAX_ACQUISITIONS, MAX_HEADER_BYTES, require_at_most
from gfmartini.formats.raw.hdf5_storage import HEAP_REFERENCE, Storage, damaged
from gfmartini.formats.raw.records import (
    HEAD_FIELDS,
    RECORD,
    Container,
    Records,
    is_image_data,
    open_buffered,
)
from gfmartini.formats.text import one_line

_MAX_LINKS = 4096
_MAX_SCANS = 16
_MAX_RECORD_BYTES = 1024
# What h5py, numpy and zlib raise on bytes that make no sense.
_FAULTS = (OSError, RuntimeError, LookupError, ValueError, TypeError, OverflowError, zlib.error)


def read_container(path: Path, group_name: str | None, header_only: bool) -> Container:
    with _opened(path) as (scans, storage):
        name = _choose(scans, storage) if group_name is None else group_name.strip("/")
        if name not in scans:
            raise InputError(
                f"The file has no scan in the group '{one_line(name)}'. "
                f"Set hdf5_group to one of {_listed(scans)}, or leave it out."
            )
        xml = _xml(scans[name], storage)
        return Container(
            xml, np.zeros(0, RECORD) if header_only else _records(scans[name], storage)
        )


@contextmanager
def _opened(path: Path) -> Iterator[tuple[dict[str, Any], Storage]]:
    with open_buffered(path) as stored:
        try:
            with h5py.File(path, "r", locking=False) as file:
                if file.id.get_create_plist().get_sizes() != (8, 8):
                    raise InputError("The HDF5 file has short addresses. Rewrite it by h5repack.")
                yield _scans(file), Storage(stored)
        except InputError:
            raise
        except (*_FAULTS, MemoryError) as error:
            cause = "it is truncated" if "truncated" in str(error) else "it cannot be read"
            raise damaged(cause) from None


def _scans(file: Any) -> dict[str, Any]:
    names = _link_names(file)
    parents = [name.rpartition("/")[0] for name in names if name.rpartition("/")[2] == "xml"]
    scans = {p: file[p or "/"] for p in parents if f"{p}/data".lstrip("/") in names}
    require_at_most(len(scans), _MAX_SCANS, "scans in one file")
    for group in scans.values():
        _check_dataset(group["xml"])
        _check_dataset(group["data"])
    if scans:
        return scans
    if {"kspace", "ismrmrd_header"} & set(names):
        raise InputError(
            "This is a fastMRI file: it has one k-space array and no acquisitions with echoes. "
            "Send ISMRMRD raw data of a multi-echo spin-echo scan."
        )
    raise InputError(
        "The HDF5 file has no ISMRMRD raw data: no group holds both `xml` and `data`. "
        "Send the acquisitions as the converter wrote them, not images."
    )


def _link_names(file: Any) -> list[str]:
    """The hard links. Soft ones are not followed, and those to other files are refused."""
    links: list[tuple[bytes, int]] = []

    def note(name: bytes, link: Any) -> bool | None:
        links.append((name, link.type))
        return len(links) > _MAX_LINKS or None

    file.id.links.visit(note, info=True)
    require_at_most(len(links), _MAX_LINKS, "or more HDF5 objects")
    if any(kind not in (h5py.h5l.TYPE_HARD, h5py.h5l.TYPE_SOFT) for _, kind in links):
        raise _points_elsewhere("an external link")
    return [name.decode() for name, kind in links if kind == h5py.h5l.TYPE_HARD]


def _check_dataset(dataset: Any) -> None:
    if not isinstance(dataset, h5py.Dataset):
        raise damaged("`xml` or `data` is not a dataset")
    settings = dataset.id.get_create_plist()
    if settings.get_layout() == h5py.h5d.VIRTUAL:
        raise _points_elsewhere("a virtual dataset")
    if settings.get_external_count():
        raise _points_elsewhere("external storage")
    if dataset.shape is None or any(n != 1 for n in (*dataset.shape[1:], *_chunk_tail(dataset))):
        raise damaged("`xml` or `data` is not a list")


def _chunk_tail(dataset: Any) -> tuple[int, ...]:
    return tuple((dataset.chunks or ())[1:])


def _points_elsewhere(how: str) -> InputError:
    return InputError(
        f"The HDF5 file points to other files ({how}), which is not allowed. "
        "Send one file that holds all of its data."
    )


def _choose(scans: dict[str, Any], storage: Storage) -> str:
    """The only scan, not counting those of noise or calibration alone."""
    names = list(scans)
    if len(names) > 1:
        require_at_most(sum(g["data"].size for g in scans.values()), MAX_ACQUISITIONS, "records")
        names = [n for n in names if is_image_data(_records(scans[n], storage)).any()] or names[:1]
    if len(names) > 1:
        raise InputError(
            f"The file holds {len(names)} scans. Choose one with the option hdf5_group: "
            f"{_listed(scans)}."
        )
    return names[0]


def _listed(scans: dict[str, Any]) -> str:
    return ", ".join(f"'{one_line(name, 40) or '/'}'" for name in scans)


def _xml(group: Any, storage: Storage) -> bytes:
    dataset = group["xml"]
    text = h5py.check_string_dtype(dataset.dtype)
    if text is None or dataset.size != 1:
        raise damaged("its XML header is not one text")
    if text.length is not None:
        require_at_most(text.length, MAX_HEADER_BYTES, "bytes in its header")
        return b"".join(storage.elements(dataset, text.length))
    stored = b"".join(storage.elements(dataset, HEAP_REFERENCE.itemsize))
    reference = np.frombuffer(stored, HEAP_REFERENCE)
    length = int(reference["length"][0])
    require_at_most(length, MAX_HEADER_BYTES, "bytes in its header")
    return storage.read(int(storage.locate(reference, 1)[0]), length)


def _records(group: Any, storage: Storage) -> Records:
    dataset = group["data"]
    require_at_most(dataset.size, MAX_ACQUISITIONS, "acquisitions")
    if dataset.size * HEAP_REFERENCE.itemsize > storage.size:
        raise damaged("it declares more data than it holds")
    layout, tables, floats = _stored_layout(dataset), [np.zeros(0, RECORD)], 0
    for block in storage.elements(dataset, layout.itemsize):
        stored = np.frombuffer(block, layout)
        floats += int(stored["data"]["length"].sum(dtype=np.int64))
        if 4 * floats > storage.size:
            raise damaged("it declares more samples than it holds")
        tables.append(_table(stored, storage))
    return np.concatenate(tables)


def _stored_layout(dataset: Any) -> np.dtype[np.void]:
    """The record as it lies in the file, where writers pad it differently."""
    kind, fields = dataset.dtype, dataset.dtype.fields or {}
    if (
        set(fields) != {"head", "traj", "data"}
        or any(h5py.check_vlen_dtype(kind[name]) != np.dtype("<f4") for name in ("traj", "data"))
        or kind["head"].hasobject
        or kind.itemsize > _MAX_RECORD_BYTES
    ):
        raise InputError(
            "The HDF5 dataset `data` does not hold ISMRMRD version 1 acquisitions. "
            "Convert the scan with a current ISMRMRD converter."
        )
    return np.dtype(
        {
            "names": ["head", "traj", "data"],
            "formats": [kind["head"], HEAP_REFERENCE, HEAP_REFERENCE],
            "offsets": [fields[name][1] for name in ("head", "traj", "data")],
            "itemsize": kind.itemsize,
        }
    )


def _table(stored: Records, storage: Storage) -> Records:
    head, records = stored["head"], np.zeros(len(stored), RECORD)
    with np.errstate(all="ignore"):
        for name in HEAD_FIELDS:
            records[name] = (head if name in (head.dtype.names or ()) else head["idx"])[name]
    floats, per_sample = stored["data"]["length"], 2 * records["active_channels"].astype(np.int64)
    uncounted = records["number_of_samples"] == 0  # as in old MRIReco.jl files
    records["number_of_samples"][uncounted] = (floats // per_sample.clip(1))[uncounted]
    if (per_sample * records["number_of_samples"] != floats).any():
        raise damaged("an acquisition does not have the samples that it declares")
    points = records["number_of_samples"].astype(np.int64) * records["trajectory_dimensions"]
    records["trajectory_dimensions"][points != stored["traj"]["length"]] = 0
    references = np.stack([stored["traj"], stored["data"]], axis=1).ravel()
    offsets = storage.locate(references, 4).reshape(-1, 2)
    records["trajectory_at"], records["samples_at"] = offsets.T
    return records

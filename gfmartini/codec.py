"""Dataclasses of arrays as bytes: a JSON description followed by raw array data. No pickle."""

import dataclasses
import json
import math
import types
from functools import cache
from typing import Any, TypeVar, cast, get_args, get_origin, get_type_hints

import numpy as np
from pydantic import BaseModel

T = TypeVar("T")
_ALIGNMENT = 16


def pack(value: object) -> bytes:
    """Fields may be arrays, JSON scalars, tuples, pydantic models and other such dataclasses."""
    chunks: list[bytes | memoryview] = []
    size = 0

    def describe(item: Any) -> Any:
        nonlocal size
        if isinstance(item, np.ndarray):
            start, padding = size, -item.nbytes % _ALIGNMENT
            chunks.extend(
                (np.ascontiguousarray(item).reshape(-1).view(np.uint8).data, bytes(padding))
            )
            size += item.nbytes + padding
            return {"dtype": item.dtype.str, "shape": item.shape, "offset": start}
        if isinstance(item, BaseModel):
            return item.model_dump(mode="json")
        if dataclasses.is_dataclass(item):
            return {f.name: describe(getattr(item, f.name)) for f in dataclasses.fields(item)}
        if isinstance(item, tuple):
            return [describe(part) for part in item]
        return item.item() if isinstance(item, np.generic) else item

    head = json.dumps(describe(value)).encode()
    head += b" " * (-(len(head) + 4) % _ALIGNMENT)
    return b"".join((len(head).to_bytes(4, "little"), head, *chunks))


def unpack(kind: type[T], data: bytes) -> T:
    """The inverse of `pack`. Arrays are read-only views of `data`."""
    end = 4 + int.from_bytes(data[:4], "little")
    return cast(T, _build(kind, json.loads(data[4:end]), memoryview(data)[end:]))


@cache
def _field_types(kind: Any) -> dict[str, Any]:
    return get_type_hints(kind)


def _build(kind: Any, described: Any, body: memoryview) -> Any:
    if not isinstance(described, dict | list):
        return described
    if get_origin(kind) is not tuple and types.NoneType in get_args(kind):
        kind = get_args(kind)[0]
    if isinstance(described, list):
        return tuple(_build(get_args(kind)[0], part, body) for part in described)
    if dataclasses.is_dataclass(kind):
        hints = _field_types(cast(Any, kind))
        return cast(Any, kind)(**{k: _build(hints[k], v, body) for k, v in described.items()})
    if get_origin(kind) is None and isinstance(kind, type) and issubclass(kind, BaseModel):
        return kind.model_validate(described)
    shape = described["shape"]
    flat = np.frombuffer(body, described["dtype"], math.prod(shape), described["offset"])
    return flat.reshape(shape)

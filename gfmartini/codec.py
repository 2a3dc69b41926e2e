"""Dataclasses of arrays as bytes: a JSON description followed by raw array data. No pickle.

A slice passes thousands of small arrays, so what can be decided from a type is decided once.
"""

import dataclasses
import json
import types
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, TypeVar, cast, get_args, get_origin, get_type_hints

import numpy as np
from pydantic import BaseModel

T = TypeVar("T")
_ALIGNMENT = 16
_HUGE_BYTES = 2**22
_Builder = Callable[[Any, memoryview], Any]


def pack(value: object) -> memoryview:
    """Fields may be arrays, JSON scalars, tuples, pydantic models and other such dataclasses."""
    body = _Body()
    head = json.dumps(body.describe(value), check_circular=False).encode()
    head += b" " * (-(len(head) + 4) % _ALIGNMENT)
    return join((len(head).to_bytes(4, "little"), head, *body.chunks))


def join(chunks: Sequence[Any]) -> memoryview:
    """As `b"".join`, but a large result goes in the huge pages of NumPy, which fill faster."""
    if sum(memoryview(chunk).nbytes for chunk in chunks) < _HUGE_BYTES:
        return memoryview(b"".join(chunks))
    return np.concatenate([np.frombuffer(chunk, np.uint8) for chunk in chunks]).data.toreadonly()


def unpack(kind: type[T], data: bytes | memoryview) -> T:
    """The inverse of `pack`. Arrays are read-only views of `data`."""
    end = 4 + int.from_bytes(data[:4], "little")
    return cast(
        T, _builder(cast(Any, kind))(json.loads(bytes(data[4:end])), memoryview(data)[end:])
    )


class _Body:
    """Not a recursive closure: that is a cycle, which keeps the arrays until the collector runs."""

    def __init__(self) -> None:
        self.chunks: list[Any] = []
        self._size = 0

    def describe(self, item: Any) -> Any:
        if isinstance(item, np.ndarray):
            start, padding = self._size, -item.nbytes % _ALIGNMENT
            self.chunks += np.ascontiguousarray(item), bytes(padding)
            self._size += item.nbytes + padding
            return [item.dtype.str, start, *item.shape]
        if isinstance(item, np.generic):
            return item.item()
        if item is None or isinstance(item, (int, float, str)):
            return item
        if isinstance(item, tuple):
            return [self.describe(part) for part in item]
        if isinstance(item, BaseModel):
            return item.model_dump(mode="json")
        return [self.describe(getattr(item, name)) for name in _field_types(cast(Any, type(item)))]


@cache
def _field_types(kind: Any) -> dict[str, Any]:
    hints = get_type_hints(kind)
    return {field.name: hints[field.name] for field in dataclasses.fields(kind)}


@cache
def _builder(kind: Any) -> _Builder:
    """The function that turns a description into a value of this type."""
    if get_origin(kind) is tuple:
        part = _builder(get_args(kind)[0])
        return lambda parts, body: tuple(part(each, body) for each in parts)
    if types.NoneType in get_args(kind):
        present = _builder(get_args(kind)[0])
        return lambda described, body: None if described is None else present(described, body)
    if dataclasses.is_dataclass(kind):
        make = cast(Any, kind)
        fields = [_builder(hint) for hint in _field_types(make).values()]
        return lambda parts, body: make(*[f(p, body) for f, p in zip(fields, parts, strict=True)])
    if get_origin(kind) is None and isinstance(kind, type) and issubclass(kind, BaseModel):
        return lambda described, _: kind.model_validate(described)
    return _array_or_scalar


def _array_or_scalar(described: Any, body: memoryview) -> Any:
    if not isinstance(described, list):
        return described
    return np.ndarray(described[2:], described[0], body, described[1])

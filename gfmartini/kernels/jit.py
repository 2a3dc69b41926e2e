"""The decorator that compiles and caches a kernel."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
_REVISION = hashlib.sha256(_SOURCES).hexdigest()[:10]


def kernel(function: F) -> F:
    # numba names its cache by function and watches only that function's file, so an upgrade that
    # changed a callee in another file would keep running the old code.
    function.__qualname__ += f"_{_REVISION}"
    flags = {"contract", "reassoc", "nsz", "arcp"}  # NaN must keep its meaning
    compiler = numba.njit(nogil=True, cache=True, fastmath=flags, error_model="numpy")
    return cast(F, compiler(function))

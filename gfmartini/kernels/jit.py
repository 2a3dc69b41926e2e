"""The decorator that compiles and caches a kernel."""

import hashlib
import logging
from collections.abc import Callable
from functools import cache, partial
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
    compiler = partial(numba.njit, nogil=True, fastmath=flags, error_model="numpy")
    try:
        return cast(F, compiler(cache=True)(function))
    except RuntimeError:  # numba has found no folder that it can write to
        _warn_of_no_cache()
        return cast(F, compiler()(function))


@cache
def _warn_of_no_cache() -> None:
    logging.getLogger(__name__).warning(
        "There is no writable folder for the compiled solver, so it is compiled at every start. "
        "Set NUMBA_CACHE_DIR to one."
    )

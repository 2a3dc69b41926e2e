"""The decorators that compile and cache a kernel.

numba compiles a kernel again for each literal that another passes to it, hence `bool(0)`.
"""

import hashlib
import logging
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

F = TypeVar("F", bound=Callable[..., Any])

_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
_REVISION = hashlib.sha256(_SOURCES).hexdigest()[:10]
_log = logging.getLogger(__name__)


def kernel(function: F) -> F:
    return _compiled(function)


def lean_kernel(function: F) -> F:
    """A kernel that makes no arrays. Without reference counts it compiles much faster."""
    return _compiled(function, _nrt=False)


def inner_kernel(function: F) -> F:
    """A lean kernel that only other kernels may call: calling it from Python would crash."""
    return _compiled(function, _nrt=False, no_cpython_wrapper=True)


def _compiled(function: F, **options: bool) -> F:
    # numba names its cache by function and watches only that function's file, so an upgrade that
    # changed a callee in another file would keep running the old code.
    function.__qualname__ += f"_{_REVISION}"
    flags = {"contract", "reassoc", "nsz", "arcp"}  # NaN must keep its meaning
    options |= {"nogil": True, "no_cfunc_wrapper": True}
    compiler = partial(numba.njit, fastmath=flags, error_model="numpy", **options)
    try:
        return cast(F, compiler(cache=True)(function))
    except RuntimeError:  # numba has found no folder that it can write to
        _warn_of_no_cache()
        return cast(F, compiler()(function))


@cache
def _warn_of_no_cache() -> None:
    _log.warning(
        "There is no writable folder for the compiled solver, so it is compiled at every start. "
        "Set NUMBA_CACHE_DIR to one."
    )


class _Announcer(event.Listener):  # type: ignore[misc]
    """numba calls it only for functions that are not in its cache."""

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"].py_func.__qualname__.endswith(_REVISION):
            _announce_compilation()

    def on_end(self, ended: Any) -> None:
        pass


@cache
def _announce_compilation() -> None:
    _log.info("Compiling the solver for this processor. That takes some seconds, the first time.")


event.register("numba:compile", _Announcer())

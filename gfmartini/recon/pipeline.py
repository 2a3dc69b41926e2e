"""The stages of a reconstruction, and the thread pool that runs them without a server."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from numbers import Integral
from typing import TYPE_CHECKING

import numpy as np
from threadpoolctl import threadpool_limits

from api_schemas.options import Options
from api_schemas.pulses import Pulses
from gfmartini.errors import InputError
from gfmartini.formats.options_file import GivenOptions, as_options
from gfmartini.formats.raw import read_scan
from gfmartini.maps import Maps, SliceMaps
from gfmartini.problems import PreparedSlice
from gfmartini.recon.assemble import assemble
from gfmartini.recon.plan import Plan, plan
from gfmartini.recon.prepare import prepare
from gfmartini.recon.solve import solve
from gfmartini.scan import Grid, Scan, ScanInfo, SliceGeometry, SliceLines

if TYPE_CHECKING:
    from gfmartini.formats.field_maps import MapSource

__all__ = ["assemble", "prepare", "reconstruct", "solve", "warm_up"]


def reconstruct(
    scan: Scan | str | os.PathLike[str],
    options: GivenOptions = None,
    *,
    b1_map: "MapSource | None" = None,
    t1_map: "MapSource | None" = None,
    threads: int | None = None,
    on_progress: Callable[[int, int], None] | None = None,
) -> Maps:
    """The maps of every slice of a scan, or InputError if they cannot be trusted.

    `options` add to those that the scan was read with. `b1_map` and `t1_map` are arrays, or
    NIfTI or .npy files. `on_progress` is called with the number of columns done and their total.
    """
    options = as_options(options)
    planned = plan(_as_scan(scan, options), options, b1_map, t1_map)
    if threads is not None and not (isinstance(threads, Integral) and threads >= 0):
        raise InputError("threads must be a whole number above zero, or None for one per core.")
    with threadpool_limits(1), ThreadPoolExecutor(threads or os.cpu_count()) as pool:
        return planned.maps(_slices(planned, pool, on_progress or (lambda done, total: None)))


def _as_scan(given: object, options: Options) -> Scan:
    if isinstance(given, str | os.PathLike):
        return read_scan(given, options)
    if not isinstance(given, Scan):
        raise InputError(
            f"A scan or the path of one is expected, not {type(given).__name__}. Make a scan of "
            "k-space with scan_from_array(kspace, echo_spacing_ms=...), or give images to fit()."
        )
    return given


def _slices(
    planned: Plan, pool: ThreadPoolExecutor, on_progress: Callable[[int, int], None]
) -> Iterator[SliceMaps]:
    count, width = len(planned.info.slices), planned.info.grid.shape[1]

    def load(index: int) -> PreparedSlice:
        return prepare(planned.slice_input(index))

    upcoming = pool.submit(load, 0)
    for index in range(count):
        prepared, results = upcoming.result(), []
        if index + 1 < count:
            upcoming = pool.submit(load, index + 1)
        for result in pool.map(partial(solve, prepared.context), prepared.columns):
            results.append(result)
            on_progress(index * width + result.column, count * width)
        yield assemble(prepared.context, results)
        on_progress((index + 1) * width, count * width)


def warm_up() -> None:
    """Compile the kernels, or load them from the cache, by reconstructing a tiny uniform slice."""
    size, echoes = 16, 8
    echo, row = np.divmod(np.arange(echoes * size), size)
    samples = np.zeros((len(row), 1, size), np.complex64)
    samples[row == size // 2, 0, size // 2] = 0.8 ** np.arange(echoes)
    lines = SliceLines(samples, echo, row, np.ones(len(row), np.float32), (0, size))
    info = ScanInfo(
        grid=Grid((size, size), (size, size), (1, 1), 1),
        slices=(SliceGeometry((0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)),),
        sampling=np.ones((1, echoes, size), bool),
        coils=1,
        echo_spacing_ms=10,
    )
    unequal_angles = Options(pulses=Pulses(first_refocusing_deg=(170,)))
    for options in (Options(), Options(method="cg-descent"), unequal_angles):
        reconstruct(Scan(info, lambda _: lines), options, threads=1)

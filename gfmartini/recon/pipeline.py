"""The stages of a reconstruction, and the thread pool that runs them without a server."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from api_schemas.options import Options
from gfmartini.maps import Maps
from gfmartini.recon.assemble import assemble
from gfmartini.recon.plan import plan
from gfmartini.recon.prepare import prepare
from gfmartini.recon.solve import solve
from gfmartini.scan import Grid, Scan, ScanInfo, SliceGeometry, SliceLines

__all__ = ["assemble", "prepare", "reconstruct", "solve", "warm_up"]


def reconstruct(
    scan: Scan,
    options: Options | None = None,
    *,
    b1_map: Path | None = None,
    t1_map: Path | None = None,
    threads: int | None = None,
    on_progress: Callable[[int, int], None] | None = None,
) -> Maps:
    """T2 and spin-density maps of every slice. `on_progress` gets columns done, and their total."""
    planned = plan(scan, options or Options(), b1_map, t1_map)
    count, columns = len(planned.info.slices), planned.info.grid.shape[1]
    slices = []
    with threadpool_limits(1), ThreadPoolExecutor(threads or os.cpu_count()) as pool:
        for index in range(count):
            prepared = prepare(planned.slice_input(index))
            results = []
            for result in pool.map(partial(solve, prepared.context), prepared.columns):
                results.append(result)
                if on_progress:
                    on_progress(index * columns + result.column, count * columns)
            slices.append(assemble(prepared.context, results))
    if on_progress:
        on_progress(count * columns, count * columns)
    return planned.maps(slices)


def warm_up() -> None:
    """Compile the kernels, or load them from the cache, by reconstructing a tiny uniform slice."""
    size, echoes = 16, 4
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
    reconstruct(Scan(info, lambda _: lines), threads=1)

"""BART's counterpart of `speed_child`. Its dictionary match is in NumPy, and is timed too."""

import json
import sys
from functools import partial

import numpy as np

from api_schemas.options import Options
from benchmarks import bart
from benchmarks.support.clocks import cpu_s
from gfmartini.formats.raw import read_scan
from gfmartini.scan import Scan


def main(path: str, true_options_json: str, route: str, t2_path: str) -> None:
    stored = read_scan(path)
    lines = stored.load_slice(0)
    scan = Scan(stored.info, lambda _: lines)
    solve = partial(bart.moba_t2, scan)
    if route == "subspace":
        dictionary = bart.make_dictionary(scan.info, Options.model_validate_json(true_options_json))
        setting = bart.TUNED[round(scan.info.summary().acceleration)]
        solve = partial(bart.subspace_t2, scan, dictionary, setting)
    for _ in sys.stdin:
        started = cpu_s()
        t2_ms = solve()
        times = {"cpu": cpu_s() - started}
        np.save(t2_path, t2_ms)
        print(json.dumps(times), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])

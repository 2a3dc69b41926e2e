"""Reconstructs a scan once for each line of its input, and prints the times as a line of JSON.

It runs under today's installation and under the release's, so it imports only what both have.
"""

import json
import sys
import time
from datetime import UTC, datetime

import numpy as np

import gfmartini
from gfmartini.formats.dicom import dicom_files
from gfmartini.scan import Scan


def main(path: str, options_json: str, threads: str, t2_path: str = "") -> None:
    """With `t2_path`, from the first slice's k-space in memory to its maps. Else, file to DICOM."""
    options = gfmartini.Options.model_validate_json(options_json)
    stored = gfmartini.read_scan(path)
    lines = stored.load_slice(0)
    for _ in sys.stdin:
        wall, cpu = time.perf_counter(), time.process_time()
        scan = Scan(stored.info, lambda _: lines) if t2_path else gfmartini.read_scan(path)
        maps = gfmartini.reconstruct(scan, options, threads=int(threads))
        if not t2_path:
            dict(dicom_files(maps, "benchmark", datetime.now(UTC)))
        times = {"wall": time.perf_counter() - wall, "cpu": time.process_time() - cpu}
        if t2_path:
            np.save(t2_path, maps.slices[0].t2_ms)
        print(json.dumps(times), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])

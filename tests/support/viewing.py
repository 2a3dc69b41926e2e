"""One finished job for the tests of the job page, and ways to read what the page shows."""

from dataclasses import replace

import numpy as np
import pytest

from gfmartini.scan import Identity, Scan
from gfmartini.simulation.writing import write_scan
from tests.support.api import connect, submit, succeeded
from tests.support.browser import open_job
from tests.support.scans import small_simulation

SHAPE = (64, 80)
PROTOCOL = '=1+1,"<img src=x onerror=alert(1)>";é'
_PIXELS = """(map) => {
    const copy = new OffscreenCanvas(map.width, map.height).getContext("2d");
    copy.drawImage(map, 0, 0);
    return copy.getImageData(0, 0, map.width, map.height).data.join();
}"""


@pytest.fixture(scope="session")
def phantom():
    who = Identity(patient_name="<i>Müller</i>^Zoë", patient_id="P-4711")
    return small_simulation(size=SHAPE, echoes=12, slices=3, protocol_name=PROTOCOL, identity=who)


@pytest.fixture(scope="session")
def tilted_job(service, phantom, tmp_path_factory):
    """Sagittal and tilted, with pixels of 2 x 3 mm. Its URL, and its scan."""
    info, (cos, sin) = phantom.scan.info, (0.8, 0.6)
    axes = {"read_dir": (0, cos, sin), "phase_dir": (0, sin, -cos), "slice_dir": (-1, 0, 0)}
    slices = tuple(replace(s, centre=(-5.0 * i, 0, 0), **axes) for i, s in enumerate(info.slices))
    info = replace(info, grid=replace(info.grid, pixel_mm=(2.0, 3.0)), slices=slices)
    path = tmp_path_factory.mktemp("viewer") / "scan.h5"
    with connect(service) as api:
        url = submit(api, write_scan(Scan(info, phantom.scan.load_slice), path, False, None))
        succeeded(api, url)
    return url, path


@pytest.fixture
def job(api, tilted_job):
    """With no regions."""
    url = tilted_job[0]
    for region in stored_regions(api, url):
        api.delete(f"{url}/regions/{region['id']}")
    return url


@pytest.fixture
def viewer(page, service, job):
    open_job(page, service, job)
    return page


def stored_regions(api, job):
    return api.get(f"{job}/regions").json()["regions"]


def gel_centre(phantom, label):
    """(column, row) of a pixel's corner in the middle of a gel."""
    rows, columns = np.nonzero(phantom.labels[1] == label)
    return round(columns.mean() + 0.5), round(rows.mean() + 0.5)


def add_gel_region(api, job, phantom, label, **more):
    x, y = gel_centre(phantom, label)
    region = {"slice": 1, "shape": "ellipse", "points": [[x - 2.5, y - 2.5], [x + 1.5, y + 1.5]]}
    return api.post(f"{job}/regions", json=region | more).raise_for_status().json()


def colours(page, shape=SHAPE, canvas="canvas.map"):
    levels = np.array(page.locator(canvas).evaluate(_PIXELS).split(","), int)
    return levels.reshape(*shape, 4)[..., :3]

import csv
import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from matplotlib.path import Path as Polygon

from gfmartini.errors import InputError
from gfmartini.fitting.regions import read_regions
from gfmartini.outlines import Outline
from tests.support.api import connect, idle_service, problem, submit, values
from tests.support.scans import small_scan_file

SIZE = (32, 40)
Y, X = np.indices(SIZE)
ELLIPSE = {"slice": 1, "shape": "ellipse", "points": [[24.5, 19], [14.5, 11]]}
DRAWN = [
    (ELLIPSE, np.hypot((X - 19.5) / 5, (Y - 15) / 4) <= 1),
    ({"shape": "rectangle", "points": [[-0.5, -0.5], [20.5, 12.5]]}, (X <= 20) & (Y <= 12)),
    (
        {"shape": "freehand", "points": [[9.5, 9.5], [21, 9.5], [9.5, 21]]},
        (X > 9) & (Y > 9) & (X + Y <= 30),
    ),
]


@pytest.fixture(scope="module")
def idle(service, finished, tmp_path_factory):
    """A copy of the finished job, where reruns cost nothing."""
    folder, job_id = tmp_path_factory.mktemp("regions"), finished.rsplit("/", 1)[1]
    shutil.copytree(service.data_dir / "jobs" / job_id, folder / "data" / "jobs" / job_id)
    with idle_service(folder) as running, connect(running) as api:
        yield api, running.jobs, folder / "data" / "jobs" / job_id


@pytest.fixture
def client(idle):
    (idle[2] / "regions.json").unlink(missing_ok=True)
    return idle[0]


def add(client, job, region=ELLIPSE, **more):
    reply = client.post(f"{job}/regions", json=region | more)
    assert reply.status_code == 201, reply.text
    return reply.json()


def listed(client, job, **query):
    return client.get(f"{job}/regions", params=query).json()["regions"]


@settings(derandomize=True, max_examples=60)
@given(st.integers(0, 2**32), st.integers(3, 30))
def test_a_freehand_outline_holds_the_pixels_that_matplotlib_finds(seed, count):
    random = np.random.default_rng(seed)
    angles = np.sort(random.uniform(0, 2 * np.pi, count))
    assume(np.diff(angles, append=angles[0] + 2 * np.pi).max() < np.pi)  # so it has no crossing
    corners = (19, 15) + random.uniform(2, 15, (count, 1)) * np.c_[np.cos(angles), np.sin(angles)]
    expected = Polygon(corners).contains_points(np.c_[X.ravel(), Y.ravel()]).reshape(SIZE)
    for points in (corners, corners[::-1]):
        assert np.array_equal(Outline("freehand", tuple(map(tuple, points))).mask(SIZE), expected)


@pytest.mark.parametrize(("region", "inside"), DRAWN)
def test_statistics_are_those_of_the_valid_pixels_inside(client, finished, region, inside):
    stored = add(client, finished, region)
    t2, valid = (values(client, finished, name, stored["slice"]) for name in ("t2", "valid"))
    found, t2 = stored["statistics"], t2[inside & (valid > 0)]
    assert (found["pixels"], found["valid_pixels"]) == (inside.sum(), len(t2))
    assert [found[f"t2_{name}_ms"] for name in ("mean", "median", "sd")] == pytest.approx(
        [t2.mean(), np.median(t2), t2.std(ddof=1)], rel=1e-5
    )


def test_the_csv_gives_calibrate_the_same_pixels_and_no_formula(client, idle, finished, tmp_path):
    names = ['=1+1,"é"', "# 2;@SUM(A1)", "-3\n;\t+4"]
    for (region, _), name in zip(DRAWN, names, strict=True):
        add(client, finished, region, name=name, known_t2_ms=2.125, known_t1_ms=1408)
    add(client, finished, name="no known T2")
    path, jobs, job_id = tmp_path / "regions.csv", idle[1], idle[2].name
    path.write_bytes(client.get(f"{finished}/regions.csv").content)
    read = read_regions(path, jobs.scan_info(job_id))
    for regions in (read, jobs.known_regions(job_id)):
        for region, (drawn, inside) in zip(regions, DRAWN, strict=True):
            assert np.array_equal(region.disc(SIZE), inside)
            assert (region.t2_ms, region.t1_ms) == (2.125, 1408)
            assert region.slice_index == drawn.get("slice", 0)
    lines = path.read_text("utf-8-sig").splitlines()
    assert next(csv.DictReader(lines))["name"] == f"'{names[0]}"
    for delimiter in ",;":
        cells = [cell.strip() for row in csv.reader(lines, delimiter=delimiter) for cell in row]
        assert not any(cell.startswith(tuple("=+-@")) for cell in cells)
    path.write_text("\n".join(lines).replace("19.50,15.00", "22,15"))
    with pytest.raises(InputError, match=r"Line 2.*not the outline's"):
        read_regions(path, jobs.scan_info(job_id))


def test_changes_from_two_places_are_all_kept_or_refused(client, finished):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda n: add(client, finished, name=f"n{n % 8}"), range(16)))
    assert sorted(region["name"] for region in listed(client, finished)) == [
        f"n{n}" for n in range(8)
    ]
    url, first = f"{finished}/regions/8", {"name": "first", "revision": 1}
    assert [client.patch(url, json=first).json()["revision"] for _ in range(2)] == [2, 2]
    assert "meanwhile" in problem(client.patch(url, json={"name": "second", "revision": 1}), 409)
    assert client.patch(url, json={"known_t2_ms": 80}).json()["name"] == "first"
    assert client.patch(url, json={"known_t2_ms": None}).json()["known_t2_ms"] is None
    assert client.delete(url).status_code == 204
    assert "no such region" in problem(client.patch(url, json=first), 404)
    assert add(client, finished)["name"] == "Region 9"


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"slice": 2}, "from 0 to 1"),
        ({"points": [[0, 0], [40, 5]]}, "leaves the maps"),
        ({"points": [[3.2, 3.2], [3.8, 3.8]]}, "no pixel"),
        ({"points": [[0, 0], [5, 5], [9, 0]]}, "two points"),
        ({"shape": "freehand", "points": 257 * [[1, 1]]}, "at most 256"),
        ({"name": 61 * "n"}, "at most 60"),
        ({"known_t2_ms": 0.081}, "known_t2_ms"),
        ({"known_t2_ms": 900, "known_t1_ms": 81}, "T1 is shorter"),
    ],
)
def test_a_bad_region_is_refused(client, finished, change, cause):
    assert cause in problem(client.post(f"{finished}/regions", json=ELLIPSE | change), 422)
    assert listed(client, finished) == []


def test_count_and_request_size_are_bounded(client, finished, monkeypatch):
    monkeypatch.setattr("service.jobs.regions.MAX_REGIONS", 1)
    add(client, finished)
    assert "at most 1" in problem(client.post(f"{finished}/regions", json=DRAWN[1][0]), 422)
    problem(client.patch(f"{finished}/regions/1", json={"name": "n" * 2**20}), 413)


def test_a_rerun_gets_its_own_copy_or_a_reason(client, finished, scan, tmp_path):
    region = add(client, finished, name="kept")
    again = client.post(f"{finished}/rerun", json={"options": {"t1_ms": 900}}).headers["location"]
    assert listed(client, again) == [region | {"statistics": None}]
    assert listed(client, again, maps_of=finished[-32:-24]) == [region]
    client.delete(f"{again}/regions/1")
    assert listed(client, finished) == [region]

    turning = {"options": {"fourier_transform": "forward"}}
    turned = client.post(f"{finished}/rerun", json=turning).headers["location"]
    assert listed(client, turned) == []
    assert "fourier_transform" in client.get(f"{turned}/regions").json()["note"]
    problem(client.get(f"{finished}/regions", params={"maps_of": turned[-32:]}), 409)

    same = submit(client, scan)
    submit(client, small_scan_file(tmp_path, size=SIZE, slices=2, snr=33))
    siblings = [f"/v1/jobs/{job['id']}" for job in client.get(f"{finished}/siblings").json()]
    assert siblings == [same, turned, again]


def test_regions_outlast_a_restart_and_damage_is_told(client, idle, finished, tmp_path, caplog):
    caplog.set_level("DEBUG", "service")
    region = add(client, finished, name="Mrs Private")
    copy = shutil.copytree(idle[2], tmp_path / "data" / "jobs" / idle[2].name) / "regions.json"
    with idle_service(tmp_path) as restarted, connect(restarted) as second:
        assert listed(second, finished) == [region]
        copy.write_text(damaged := copy.read_text()[:-9])
        assert "regions.json" in problem(second.post(f"{finished}/regions", json=ELLIPSE), 507)
        again = second.post(f"{finished}/rerun", json={}).headers["location"]
        assert "could not be read" in second.get(f"{again}/regions").json()["note"]
    assert copy.read_text() == damaged
    assert "job accepted" in caplog.text
    assert "Private" not in caplog.text + str([vars(record) for record in caplog.records])

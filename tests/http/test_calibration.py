"""Calibration through the API, on jobs that only wait: it needs their scan, not their maps."""

import json

import psutil
import pytest

from api_schemas.pulses import Pulses
from benchmarks.paper_calibration import vials
from service.cli.main import main
from tests.support.api import connect, idle_service, problem, submit
from tests.support.scans import small_simulation
from tests.support.service import eventually


@pytest.fixture(scope="module")
def gels(tmp_path_factory):
    """A scan with narrow refocusing pulses, and a region for each of its vials."""
    made = small_simulation(acceleration=1, size=64, echoes=12, pulses=Pulses(width_ratio=0.9))
    regions = [
        {"name": f"Qwzx {v.name}", "shape": "ellipse", "known_t2_ms": v.t2_ms}
        | {"points": [[v.x - 2, v.y - 2], [v.x + 2, v.y + 2]], "known_t1_ms": v.t1_ms}
        for v in vials(made)
    ]
    return made.write(tmp_path_factory.mktemp("gels") / "gels.mrd", stream=True), regions


def phantom_job(api, scan, regions):
    job = submit(api, scan)
    for region in regions:
        api.post(f"{job}/regions", json=region).raise_for_status()
    return job


def ended(api, job):
    """It has a low priority, so it takes long while other tests keep the cores busy."""
    return eventually(
        lambda: (now := api.get(f"{job}/calibration").json())["state"] != "running" and now, 200
    )


def calibrators():
    return [p for p in psutil.Process().children() if "service.calibrator" in p.cmdline()]


def test_a_calibration_gives_what_the_command_gives_and_outlasts_a_restart(tmp_path, gels):
    scan, regions = gels
    with idle_service(tmp_path) as idle, connect(idle) as api:
        job = phantom_job(api, scan, regions)
        wrong = phantom_job(api, scan, [r | {"known_t2_ms": 60} for r in regions])
        assert api.get(f"{job}/calibration").json() is None
        for one in (job, wrong):
            assert api.post(f"{one}/calibration").status_code == 202
        found, refused = ended(api, job), ended(api, wrong)
        (table := tmp_path / "vials.csv").write_bytes(api.get(f"{job}/regions.csv").content)
        assert api.get("/v1/protocols").json()["protocols"] == []

    assert (refused["state"], refused["pulses"], len(refused["regions"])) == ("failed", None, 6)
    assert refused["error"].startswith("No pulse setting explains the phantom")
    for region, given in zip(found["regions"], regions, strict=True):
        assert region["before_ms"] > 1.08 * given["known_t2_ms"]
        assert region["after_ms"] == pytest.approx(given["known_t2_ms"], rel=0.02)
    with pytest.raises(SystemExit, match="0"):
        main(["calibrate", str(scan), "--regions", str(table), "-o", str(tmp_path / "out.json")])
    by_command = json.loads((tmp_path / "out.json").read_text())["pulses"]
    for key in ("refocusing_deg", "width_ratio", "time_bandwidth"):
        assert found["pulses"][key] == pytest.approx(by_command[key], rel=1e-3)

    with idle_service(tmp_path) as idle, connect(idle) as api:
        assert api.get(f"{job}/calibration").json() == found
        api.patch(f"{job}/regions/1", json={"known_t2_ms": 50})
        assert api.get(f"{job}/calibration").json() == found | {"is_outdated": True}


def test_a_running_calibration_is_limited_and_ends_with_its_job_or_service(tmp_path, gels, caplog):
    scan, regions = gels

    def start_paused(job):
        assert api.post(f"{job}/calibration").json()["state"] == "running"
        for process in calibrators():
            process.suspend()

    with idle_service(tmp_path) as idle, connect(idle) as api:
        lone = phantom_job(api, scan, regions[:1])
        assert "at least 2 regions" in problem(api.post(f"{lone}/calibration"), 422)
        first, second, third = (phantom_job(api, scan, regions[:2]) for _ in range(3))
        for job in (first, first, second):
            start_paused(job)
        assert len(calibrators()) == 2
        problem(api.post(f"{third}/calibration"), 429)
        api.patch(f"{first}/regions/1", json={"known_t2_ms": 50})
        problem(api.post(f"{first}/calibration"), 409)

        assert api.delete(f"{first}/calibration").status_code == 204
        assert api.get(f"{first}/calibration").json() is None
        api.delete(second)
        assert calibrators() == []

        start_paused(third)
        calibrators()[0].kill()
        assert "ended without a result" in ended(api, third)["error"]
        start_paused(third)
    assert calibrators() == []
    assert "gave no result" in caplog.text
    assert "Qwzx" not in repr([vars(record) for record in caplog.records])

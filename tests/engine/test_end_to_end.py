"""A real server with its embedded Redis and two worker processes."""

import json
import stat

import numpy as np
import pytest

from api_schemas.options import Options
from gfmartini.formats.nifti import nifti_files
from gfmartini.formats.raw import read_scan
from gfmartini.recon.pipeline import reconstruct
from tests.support.engine import PATIENT, Api
from tests.support.scans import small_scan_file


def test_two_workers_give_the_maps_of_the_library(service, exam):
    api = Api(service)
    job_id = api.submit(exam.path)
    assert len(service.workers()) == 2
    assert api.files(job_id) == exam.files
    job = api.job(job_id)
    assert job["progress"]["columns_done"] == job["progress"]["columns_total"] == 4 * 32
    assert set(job["timings_s"]) == {"read", "queue", "prepare", "solve", "assemble"}


@pytest.mark.parametrize(
    "options",
    [{"synthetic_te_ms": [30, 90]}, {"model": "exponential"}, {"method": "cg-descent"}],
    ids=lambda options: next(iter(options)),
)
def test_options_and_field_maps_reach_the_workers(service, tmp_path, options):
    scan, b1_map = small_scan_file(tmp_path, size=(30, 37)), tmp_path / "b1.npy"
    np.save(b1_map, np.linspace(0.85, 1.0, 64).reshape(8, 8))
    api = Api(service)
    job_id = api.submit(scan, maps={"b1_map": b1_map}, **options)
    expected = reconstruct(read_scan(scan), Options(**options), b1_map=b1_map)
    assert api.files(job_id) == dict(nifti_files(expected))
    assert api.job(job_id)["warnings"] == expected.warnings


def test_the_log_is_json_with_job_ids_and_no_patient(service, exam):
    api = Api(service)
    job_id = api.submit(exam.path)
    api.files(job_id)
    api.request("GET", f"/v1/jobs/{job_id}/dicom")
    lines = [json.loads(line) for line in service.log().splitlines()]
    assert [line["message"] for line in lines if line.get("job") == job_id] == [
        "job accepted",
        "job succeeded",
    ]
    for detail in ("Zyxwv", PATIENT.patient_id, PATIENT.birth_date):
        assert detail not in service.log()


def test_data_and_the_embedded_redis_are_closed_to_other_users(service, exam):
    Api(service).files(Api(service).submit(exam.path))
    paths = [service.data_dir, *service.data_dir.rglob("*")]
    assert any(path.suffix == ".npz" for path in paths)
    assert [path for path in paths if stat.S_IMODE(path.stat().st_mode) & 0o077] == []
    (redis,) = service.children("-server")
    assert redis.net_connections("inet") == []


def test_each_worker_has_one_blas_thread(service):
    assert [w.environ()["OPENBLAS_NUM_THREADS"] for w in service.workers()] == ["1", "1"]

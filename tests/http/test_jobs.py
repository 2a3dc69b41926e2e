import math

import pytest
from prometheus_client.parser import text_string_to_metric_families

from gfmartini.scan import Identity
from tests.support.api import connect, idle_service, problem, submit, succeeded
from tests.support.scans import small_scan_file
from tests.support.service import eventually


def metrics(api):
    families = text_string_to_metric_families(api.get("/metrics").text)
    return {(s.name, *s.labels.values()): s.value for f in families for s in f.samples}


def test_waiting_jobs_are_listed_filtered_cancelled_and_deleted(tmp_path):
    with idle_service(tmp_path) as idle, connect(idle) as api:
        names = ["knee", "Brain", "brain 2"]
        urls = [submit(api, small_scan_file(tmp_path, protocol_name=name)) for name in names]

        def listed(**query):
            page = api.get("/v1/jobs", params=query).json()
            return [job["scan"]["protocol_name"] for job in page["jobs"]], page["total"]

        assert api.get(f"{urls[2]}/progress").json()["queue_position"] == 3
        assert api.post(f"{urls[1]}/cancel").json()["state"] == "cancelled"
        assert listed(offset=1, limit=1) == (["Brain"], 3)
        assert listed(state="queued") == (["brain 2", "knee"], 2)
        assert listed(state=["cancelled", "queued"], search="BRAIN") == (["brain 2", "Brain"], 2)
        for result in ("dicom", "nifti", "preview.png"):
            assert "queued" in problem(api.get(f"{urls[0]}/{result}"), 409)
        assert api.delete(urls[0]).status_code == 204
        assert "no such job" in problem(api.get(urls[0]), 404)

        status, figures = api.get("/v1/status").json(), metrics(api)
        assert (status["workers"], status["jobs"]["queued"], status["jobs"]["cancelled"]) == (
            0,
            1,
            1,
        )
        assert status["waiting_for"]
        assert (figures["gfmartini_queue_depth",], figures["gfmartini_workers",]) == (1, 0)
        assert math.isnan(figures["gfmartini_job_seconds", "0.5"])


def test_metrics_count_a_job(api, scan):
    eventually(lambda: not api.get("/v1/jobs?state=queued&state=running").json()["total"])
    before = metrics(api)
    succeeded(api, submit(api, scan))
    after = metrics(api)
    gained = {key: after[key] - value for key, value in before.items()}
    assert gained["gfmartini_job_seconds_count",] == 1
    assert gained["gfmartini_columns_total",] == 2 * 40
    assert after["gfmartini_job_seconds", "0.99"] > 0
    assert after["gfmartini_workers",] >= 1


def test_a_rerun_changes_only_what_it_names_and_outlives_the_first_job(api, scan):
    first = submit(api, scan, options='{"t1_ms": 700}', priority=3)
    reply = api.post(f"{first}/rerun", json={"options": {"prior_weight": 0}})
    api.delete(first)
    job = succeeded(api, reply.headers["location"])
    assert (job["options"]["t1_ms"], job["options"]["prior_weight"], job["priority"]) == (700, 0, 3)


def test_only_the_patient_route_names_the_patient(api, service, tmp_path):
    who = Identity(patient_name="Müller^Zoë", patient_id="P-4711", birth_date="19700102", sex="F")
    url = submit(api, small_scan_file(tmp_path, identity=who))
    succeeded(api, url)
    patient = api.get(f"{url}/patient").json()
    assert patient == {"name": "Müller^Zoë", "id": "P-4711", "birth_date": "19700102", "sex": "F"}
    assert api.get("/v1/jobs", params={"search": "P-4711"}).json()["total"] == 0
    others = [url, f"{url}/events", f"{url}/slices/0", "/v1/jobs", "/v1/status", "/metrics"]
    everything = service.log() + "".join(api.get(path).text for path in others)
    assert "P-4711" not in everything
    assert "ller^" not in everything


def test_a_wrong_method_is_told_the_right_ones(api, finished):
    assert api.put("/v1/jobs").headers["allow"] == "GET, POST"
    assert api.put(finished).headers["allow"] == "DELETE, GET, PATCH"


@pytest.mark.parametrize(
    ("method", "path", "body", "status", "words"),
    [
        ("GET", "/v2/jobs", None, 404, "/docs"),
        ("GET", "/assets/%2e%2e/settings.py", None, 404, "/docs"),
        ("PUT", "/v1/jobs", None, 405, "/docs"),
        ("GET", "/v1/jobs?state=done", None, 422, "'succeeded'"),
        ("GET", "/v1/jobs?status=queued", None, 422, "'status'"),
        ("GET", "/v1/jobs?limit=100000", None, 422, "limit"),
        ("GET", "/v1/jobs/none/events", None, 404, "no such job"),
        ("GET", "/v1/jobs/none/images", None, 404, "no such job"),
        ("GET", "{job}/slices/2", None, 404, "0 to 1"),
        ("GET", "{job}/slices/0/b1.npy", None, 404, "no B1 map"),
        ("POST", "{job}/cancel", None, 409, "succeeded"),
        ("POST", "{job}/rerun", '{"options": {"t1": 1}}', 422, "'options.t1'"),
        ("POST", "{job}/rerun", '{"options": {"t1_ms": NaN}}', 422, "options.t1_ms"),
        ("POST", "{job}/rerun", '{"pacs": ["\\ud800"]}', 422, "PACS"),
        ("POST", "{job}/rerun", "{", 422, "JSON object"),
        pytest.param("POST", "{job}/rerun", " " * 2**21, 413, "limit", id="large"),
    ],
)
def test_every_error_is_a_problem_document(api, finished, method, path, body, status, words):
    headers = {"Content-Type": "application/json"}
    reply = api.request(method, path.format(job=finished), content=body, headers=headers)
    assert words in problem(reply, status)

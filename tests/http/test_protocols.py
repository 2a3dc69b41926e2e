"""Stored protocols through the API, beside a file that others edit too."""

import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from api_schemas.options import Options
from gfmartini.errors import InputError
from gfmartini.formats.options_file import read_protocols
from service.client import Client
from tests.gateway.test_mrd_listener import first_text
from tests.support.api import connect, idle_service, problem, submit
from tests.support.mrd_client import ConfigFile
from tests.support.scans import small_scan_file

NAME = "T2/Knie <b>ü</b> 100%?"
ROUTE = "/v1/protocols/T2%2FKnie%20%3Cb%3E%C3%BC%3C%2Fb%3E%20100%25%3F"


@contextmanager
def serving(folder, **settings):
    with idle_service(folder, **settings) as idle, connect(idle) as client:
        client.mrd_port = idle.mrd_port
        yield client


@pytest.fixture(scope="module")
def knee(tmp_path_factory):
    return small_scan_file(tmp_path_factory.mktemp("knee"), stream=True, protocol_name=NAME)


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    (file := folder / "site.json").write_text("{}")
    with serving(folder, protocols_file=file) as client:
        yield client, file


@pytest.fixture
def site(shared):
    """A service, and its protocols file as Notepad saves it."""
    shared[1].chmod(0o640)
    shared[1].write_text(json.dumps({NAME: {"t1_ms": 700}, "other": {}}), "utf-8-sig")
    return shared


def job_of(api, scan, **fields):
    return api.get(submit(api, scan, **fields)).json()


def again(api, job, **options):
    return api.post(f"/v1/jobs/{job['id']}/rerun", json={"options": options}).json()


def test_a_protocol_applies_at_once_and_a_job_keeps_its_settings_over_a_restart(tmp_path, knee):
    narrow = {"pulses": {"width_ratio": 0.9}}
    with serving(tmp_path) as api:
        plain = job_of(api, knee)
        assert api.put(ROUTE, json={"options": narrow}).json()["options"] == narrow
        first = job_of(api, knee, options='{"pulses": {"refocusing_deg": 150}}', label="first")
        api.put(ROUTE, json={"options": {"pulses": {"time_bandwidth": 4}, "t1_ms": 500}})
        assert again(api, plain)["assumptions"] == plain["assumptions"]
        assert again(api, first)["assumptions"] == first["assumptions"]
    assert (plain["protocol"], first["protocol"]) == (None, NAME)
    assert first["assumptions"]["pulses"]["width_ratio"] == 0.9
    change = {"option": "pulses.refocusing_deg", "value": 150, "protocol_value": 180}
    assert first["changed_options"] == [change]

    with serving(tmp_path) as api:
        kept = api.get(f"/v1/jobs/{first['id']}").json()
        assert kept | {"progress": None} == first | {"progress": None}
        rerun = again(api, first)
        assert (rerun["options"], rerun["rerun_of"]) == (first["options"], first["id"])
        assert rerun["label"] == "first"
        assert job_of(api, knee)["assumptions"]["t1_ms"] == 500
        assert api.delete(ROUTE).status_code == 204
        assert job_of(api, knee)["assumptions"] == plain["assumptions"]
        problem(api.delete(ROUTE), 404)


def test_the_file_stays_the_one_place_for_the_service_and_the_commands(site, knee):
    api, file = site
    assert job_of(api, knee)["options"]["t1_ms"] == 700
    api.put("/v1/protocols/OT HER", json={"options": {"pulses": {"excitation_deg": 90}}})
    assert json.loads(file.read_text())["other"] == {"pulses": {"excitation_deg": 90}}
    assert read_protocols(file)[NAME].t1_ms == 700
    assert file.stat().st_mode & 0o777 == 0o640
    file.write_text(file.read_text().replace("700", "900"))
    assert job_of(api, knee)["options"]["t1_ms"] == 900


def test_the_python_client_lists_and_changes_protocols(site):
    api, file = site
    with Client(str(api.base_url)) as client:
        assert client.protocols() == {NAME: Options(t1_ms=700), "other": Options()}
        client.set_protocol(NAME, changed := Options(pulses={"excitation_deg": 90}))
        assert client.protocols()[NAME] == changed
        for name in ("..", "a\tb"):
            with pytest.raises(InputError, match="name"):
                client.set_protocol(name, changed)
    assert json.loads(file.read_text())[NAME] == {"pulses": {"excitation_deg": 90}}


def test_an_mrd_client_gets_only_the_protocol_that_it_names(site, knee):
    api, _ = site
    api.put(ROUTE, json={"options": {"pulses": {"width_ratio": 0.9}}})
    api.put("/v1/protocols/new", json={"options": {"pulses": {"refocusing_deg": 150}}})
    assert "150 deg, width ratio 1.35" in first_text(
        api.mrd_port, ConfigFile("new"), knee.read_bytes()
    )
    job = api.get("/v1/jobs").json()["jobs"][0]
    assert (job["protocol"], job["changed_options"]) == ("new", [])
    assert api.get(f"/v1/jobs/{job['id']}/defaults").json()["options"] == job["options"]


@pytest.mark.parametrize("text", ['{"other": {"t1_ms": 7,5}}', '{"other": {"t1": 700}}', ""])
def test_a_broken_file_is_reported_and_never_overwritten(site, knee, text):
    api, file = site
    good = api.get("/v1/protocols").json()
    file.write_text(text)
    listing, job = api.get("/v1/protocols").json(), job_of(api, knee)
    assert (listing["protocols"], good["problem"]) == (good["protocols"], None)
    assert listing["problem"] and str(file.parent) not in listing["problem"]
    assert job["options"]["t1_ms"] == 700
    assert "protocols file could not be read" in job["warnings"][-1]
    assert "Mend" in problem(api.put(ROUTE, json={"options": {}}), 409)
    assert file.read_text() == text


def test_a_read_only_file_is_left_alone(site):
    api, file = site
    before = file.read_bytes()
    file.chmod(0o444)
    assert api.get("/v1/protocols").json()["read_only"] == problem(api.delete(ROUTE), 409)
    assert file.read_bytes() == before


def test_changes_at_the_same_time_lose_nothing(site):
    api, file = site
    seen = api.get("/v1/protocols").json()["protocols"][0]

    def put(name, **body):
        return api.put(f"/v1/protocols/{name}", json={"options": {"t1_ms": 600}} | body).status_code

    with ThreadPoolExecutor(8) as pool:
        assert set(pool.map(put, range(16))) == {200}
        rivals = pool.map(lambda _: put(seen["name"], revision=seen["revision"]), range(4))
        assert sorted(rivals) == [200, 409, 409, 409]
    assert (put("Other", revision=""), len(read_protocols(file))) == (409, 18)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a", {"t1": 700}),
        ("a", {"sequence": "site.json"}),
        ("%20", {}),
        ("a%09b", {}),
        ("n" * 129, {}),
    ],
)
def test_a_bad_protocol_is_refused(site, name, options):
    api, file = site
    before = file.read_bytes()
    problem(api.put(f"/v1/protocols/{name}", json={"options": options}), 422)
    assert file.read_bytes() == before


def test_a_sequence_is_checked_stored_and_kept_when_the_options_change(site, played):
    api, file = site
    text = played.sequence.read_bytes()
    problem(api.put("/v1/sequences/pulseq", content=text), 404)
    api.put("/v1/protocols/pulseq", json={"options": {}})
    problem(api.put("/v1/sequences/pulseq", content=b"no sequence"), 422)
    assert api.put("/v1/sequences/pulseq", content=text + b"\n" * 2**20).json()["sequence"]
    api.put("/v1/protocols/pulseq", json={"options": {"t1_ms": 999}})
    assert read_protocols(file).sequences["pulseq"].read_bytes().startswith(text)
    job = job_of(api, played.scan)
    assert (job["assumptions"]["pulses"]["shape"], job["changed_options"]) == ("waveforms", [])
    assert api.delete("/v1/sequences/pulseq").json()["sequence"] is None
    assert again(api, job)["assumptions"] == job["assumptions"]


def test_with_admin_tokens_only_they_change_protocols(tmp_path, knee):
    with (
        idle_service(tmp_path, tokens=["gateway"], admin_tokens=["physicist"]) as idle,
        connect(idle, "gateway") as gateway,
        connect(idle, "physicist") as physicist,
    ):
        assert physicist.put(ROUTE, json={"options": {"t1_ms": 700}}).status_code == 200
        assert physicist.get("/v1/protocols").json()["read_only"] is None
        why = gateway.get("/v1/protocols").json()["read_only"]
        for route in (ROUTE, ROUTE.replace("protocols", "sequences")):
            assert problem(gateway.put(route, json={"options": {}}), 403) == why
            assert problem(gateway.delete(route), 403) == why
        assert job_of(gateway, knee)["options"]["t1_ms"] == 700

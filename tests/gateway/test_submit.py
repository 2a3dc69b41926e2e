import json
import subprocess
from concurrent.futures import ThreadPoolExecutor

import httpx
import numpy as np
import pydicom
import pytest

from service.cli.main import main
from tests.support.relay import relay
from tests.support.scans import small_scan_file, small_simulation
from tests.support.service import Service, eventually, free_port
from tests.support.tools import require_tool


def submit(*arguments):
    """The exit status."""
    with pytest.raises(SystemExit) as ended:
        main(["submit", *map(str, arguments)])
    return ended.value.code


def test_maps_come_back_with_the_given_options_and_field_maps(service, tmp_path, capsys):
    simulation = small_simulation(size=48, b1_range=(0.8, 1))
    np.save(b1 := tmp_path / "b1.npy", simulation.b1)
    np.save(t1 := tmp_path / "t1.npy", simulation.t1_ms)
    scan, out = simulation.write(tmp_path / "scan.h5"), tmp_path / "out"
    flags = ["--b1-map", b1, "--t1-map", t1, "--priority", 7, "--synthetic-te-ms", 80]
    assert submit(scan, "--url", service.url, "-o", out, *flags) == 0

    printed = capsys.readouterr().out
    assert "B1 map; T1 map" in printed
    job_id = printed.split("is job ")[1][:32]
    job = httpx.get(f"{service.url}/v1/jobs/{job_id}", trust_env=False).json()
    assert (job["priority"], job["options"]["synthetic_te_ms"]) == (7, [80])
    image, gels = pydicom.dcmread(out / "dicom/t2/0001.dcm"), simulation.labels[0] > 0
    ratio = image.pixel_array[gels] * float(image.RescaleSlope) / simulation.t2_ms[0][gels]
    assert np.median(np.abs(ratio - 1)) < 0.05
    assert list(out.glob("nifti/**/*T2map.nii.gz"))


def test_a_bad_file_does_not_stop_the_others(service, tmp_path, capsys):
    (tmp_path / "other").mkdir()
    (bad := tmp_path / "bad\x1b[2J.h5").write_text("not a scan")
    first, namesake = small_scan_file(tmp_path), small_scan_file(tmp_path / "other", slices=2)
    files, out = [bad, first, tmp_path / "missing.h5", namesake], tmp_path / "out"
    assert submit(*files, "--url", service.url, "-o", out) == 2

    assert {d.name: len(list(d.glob("dicom/t2/*"))) for d in out.iterdir()} == {
        "scan": 1,
        "scan-2": 2,
    }
    errors = [line for line in capsys.readouterr().err.splitlines() if line.startswith("Error")]
    assert len(errors) == 2
    assert "bad\\x1b[2J.h5" in errors[0]
    assert "missing.h5" in errors[1]


@pytest.mark.parametrize(
    ("change", "status", "words"),
    [
        ({"state": "failed", "error": "It broke."}, 1, "failed. It broke."),
        ({"warnings": ["The patient moved."]}, 0, "The patient moved."),
    ],
)
def test_a_failure_and_a_warning_are_shown(service, tmp_path, capsys, change, status, words):
    scan = small_scan_file(tmp_path)
    with httpx.Client(base_url=service.url, trust_env=False) as http:
        route = http.post("/v1/jobs", content=scan.read_bytes()).headers["Location"]
        http.get(f"{route}/events")
        job = http.get(route).json()
    answers = {
        "jobs": [httpx.Response(202, json=job)],
        job["id"]: [httpx.Response(200, json=job | change)],
    }
    with relay(service.url, **answers) as link:
        assert submit(scan, "--url", link.url, "-o", tmp_path / "out") == status
    assert words in capsys.readouterr().err


def test_an_unknown_archive_is_refused(service, tmp_path, capsys):
    arguments = ["--url", service.url, "-o", tmp_path / "out", "--pacs", "nowhere"]
    assert submit(small_scan_file(tmp_path), *arguments) == 2
    assert "nowhere" in capsys.readouterr().err


def test_a_dead_service_is_waited_for_once(tmp_path, capsys):
    scans = [small_scan_file(tmp_path, name) for name in ("a.h5", "b.h5")]
    url = f"http://127.0.0.1:{free_port()}"
    assert submit(*scans, "--url", url, "-o", tmp_path / "out", "--retry-for-s", 0.1) == 1
    errors = capsys.readouterr().err
    assert "b.h5: Not sent. No answer" in errors and "gfmartini serve" in errors


@pytest.mark.parametrize("route", ["/v1", "/v1/jobs", "/docs"])
def test_a_url_with_a_route_is_named_as_the_fault(service, tmp_path, capsys, route):
    scans = [small_scan_file(tmp_path, name) for name in ("a.h5", "b.h5")]
    assert submit(*scans, "--url", service.url + route, "-o", tmp_path / "out") == 1
    assert f"b.h5: Not sent. Nothing takes scans at {route}/v1/jobs" in capsys.readouterr().err


@pytest.mark.parametrize("arguments", [[], ["a.h5", "--watch", "."], ["--watch", __file__]])
def test_it_needs_either_files_or_a_folder(arguments, tmp_path):
    assert submit(*arguments, "--url", f"http://127.0.0.1:{free_port()}", "-o", tmp_path) == 2


def self_signed(folder):
    cert, key = folder / "cert.pem", folder / "key.pem"
    request = "req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN=test"
    files = ["-addext", "subjectAltName=IP:127.0.0.1", "-out", cert, "-keyout", key]
    subprocess.run([require_tool("openssl"), *request.split(), *files], check=True)
    return cert, key


def test_a_guarded_service_that_is_killed_in_mid_job(tmp_path, capsys):
    cert, key = self_signed(tmp_path)
    (protocols := tmp_path / "protocols.json").write_text(json.dumps({"knee": {"t1_ms": 1234}}))
    scan = small_scan_file(tmp_path, protocol_name="knee")
    guards = {"tls_cert": cert, "tls_key": key, "tokens": ["secret"]}
    with Service(tmp_path, 0, protocols_file=protocols, **guards) as service:
        arguments = [scan, "--url", service.url, "-o", tmp_path / "out"]
        assert submit(*arguments, "--token", "secret") == 1
        assert "not trusted" in capsys.readouterr().err
        assert submit(*arguments, "--ca-file", cert) == 1
        assert "--token" in capsys.readouterr().err
        assert submit(*arguments, "--ca-file", cert, "--token", "wrong") == 1
        assert "token" in capsys.readouterr().err

        with ThreadPoolExecutor() as pool:
            status = pool.submit(submit, *arguments, "--ca-file", cert, "--token", "secret")
            eventually(lambda: "No workers" in capsys.readouterr().err)
            service.kill_all()
            service.env["GFMARTINI_WORKERS"] = "1"
            service.start()
            assert status.result() == 0
    assert "T1 1234 ms" in capsys.readouterr().out
    assert len(list(service.data_dir.glob("jobs/*"))) == 1

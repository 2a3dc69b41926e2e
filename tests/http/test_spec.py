import shutil
import subprocess
import sys

import httpx

from tests.support.api import idle_service
from tests.support.service import eventually

CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,"
CHECKS += "response_schema_conformance"


def test_generated_requests_meet_the_spec_with_no_server_error(service, finished, tmp_path):
    """On a copy of a finished job, and with no workers, so that the jobs it makes cost nothing."""
    job_id = finished.rsplit("/", 1)[1]
    shutil.copytree(service.data_dir / "jobs" / job_id, tmp_path / "data" / "jobs" / job_id)
    parameters = f'[parameters]\n"path.id" = "{job_id}"\n"path.index" = 1\n'
    (tmp_path / "schemathesis.toml").write_text(parameters)
    with idle_service(tmp_path) as idle:
        eventually(lambda: idle.jobs.status().not_ready is None)
        paths = httpx.get(f"{idle.url}/openapi.json", trust_env=False).json()["paths"]
        command = [sys.executable, "-m", "schemathesis.cli", "run", f"{idle.url}/openapi.json"]
        command += ["--checks", CHECKS, "--phases", "fuzzing", "--max-examples", "10"]
        command += ["--generation-deterministic", "--request-timeout", "30", "--no-color"]
        command += ["--exclude-operation-id-regex", "delete_job|submit_simulated_scan"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-4000:] + done.stderr
    assert f"Tested: {sum(map(len, paths.values())) - 2}" in done.stdout, done.stdout

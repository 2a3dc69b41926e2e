"""docker-compose.yml, as docker-compose reads it, and its commands as plain processes."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace

import pytest
import redis
import yaml

from tests.support.engine import Api
from tests.support.service import Program, environment, eventually, free_port
from tests.support.tools import require_tool

ROOT = Path(__file__).parents[2]
SECRETS = {"REDIS_PASSWORD": "4f1c9e77b2", "GFMARTINI_TOKENS": "token-one,token-two"}


def compose_config(variables):
    command, env = [require_tool("docker-compose"), "config"], {"PATH": os.environ["PATH"]}
    with tempfile.TemporaryDirectory() as folder:
        shutil.copy(ROOT / "docker-compose.yml", folder)
        Path(folder, ".env").write_text("".join(f"{k}={v}\n" for k, v in variables.items()))
        return subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True)


@pytest.fixture(scope="module")
def services():
    done = compose_config(SECRETS)
    assert done.returncode == 0, done.stderr
    return yaml.safe_load(done.stdout)["services"]


@pytest.mark.parametrize("missing", SECRETS)
def test_it_does_not_start_without_its_secrets(missing):
    done = compose_config({name: value for name, value in SECRETS.items() if name != missing})
    assert done.returncode != 0 and "set it in .env" in done.stderr


def test_only_the_api_is_published_and_workers_can_scale(services):
    assert [name for name, service in services.items() if "ports" in service] == ["api"]
    assert not {"container_name", "volumes"} & set(services["worker"])
    assert services["api"]["volumes"] == ["jobs:/data:rw"]
    assert services["redis"]["volumes"] == ["redis:/data:rw"]


def test_the_image_runs_as_no_root_and_is_given_the_files_it_needs():
    dockerfile = (ROOT / "Dockerfile").read_text()
    assert int(re.findall(r"^USER (\S+)", dockerfile, re.MULTILINE)[-1]) > 0
    allowed = re.findall(r"^!(\S+)", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    assert all((ROOT / name).exists() for name in allowed)
    packages = {path.parent.name for path in ROOT.glob("*/py.typed")}
    assert packages | {"requirements", "pyproject.toml", "README.md", "LICENSE"} == set(allowed)


class Container(Program):
    """One service of the file, with its addresses and its volume moved to this machine."""

    def __init__(self, folder, service, moves):
        self._moves = moves
        variables = {name: self._move(value) for name, value in service["environment"].items()}
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        env = environment(mrd_port=0) | variables | {"PATH": path}
        super().__init__(folder, [self._move(part) for part in service["command"]], env)
        kind, *check = [self._move(part) for part in service["healthcheck"]["test"]]
        self._check = ["sh", "-c", *check] if kind == "CMD-SHELL" else check

    def is_healthy(self):
        return subprocess.run(self._check, env=self.env, capture_output=True).returncode == 0

    def _move(self, value):
        return re.sub(
            "|".join(map(re.escape, self._moves)), lambda m: self._moves[m[0]], str(value)
        )


def test_the_same_commands_and_environment_run_a_job(services, exam, tmp_path):
    require_tool("redis-server")
    http_port, redis_port = free_port(), free_port()
    moves = {"$$": "$", "@redis:": "@127.0.0.1:", "0.0.0.0": "127.0.0.1", "8000": str(http_port)}
    moves |= {"--port 6379": f"--bind 127.0.0.1 --port {redis_port}", "6379": str(redis_port)}
    moves |= {"/data": str(tmp_path / "volume")}
    containers = [
        Container(tmp_path / f"{name}-{number}", services[name], moves)
        for number, name in enumerate(["redis", "api", "worker", "worker"])
    ]
    server, api = (
        containers[0],
        Api(SimpleNamespace(url=f"http://127.0.0.1:{http_port}"), "token-two"),
    )
    assert not any(container.is_healthy() for container in containers[:3])
    with ExitStack() as running:
        for container in containers:
            running.enter_context(container)
        for container in containers:
            eventually(container.is_healthy, 120, "a health check")
        api.await_workers(2)
        assert api.files(api.submit(exam.path)) == exam.files
        assert Api(api.service).request("GET", "/v1/jobs").status_code == 401
        with (
            redis.Redis("127.0.0.1", redis_port) as client,
            pytest.raises(redis.AuthenticationError),
        ):
            client.ping()
        assert [container.stop() for container in reversed(containers)] == [0] * 4
    assert (server.folder / "dump.rdb").exists()
    assert SECRETS["REDIS_PASSWORD"] not in "".join(container.log() for container in containers)

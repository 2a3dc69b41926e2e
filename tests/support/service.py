"""A real `gfmartini serve`, and real `gfmartini worker` and Redis processes, on loopback."""

import itertools
import json
import os
import random
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import httpx
import psutil
import pytest
import redis

from tests.support.tools import require_tool

GFMARTINI = [sys.executable, "-m", "service.cli.main"]


def _own_ports():
    """Below those that the system hands out, and apart from those of the other test processes."""
    process = int(os.environ.get("PYTEST_XDIST_WORKER", "0").removeprefix("gw"))
    ports = range(20_000 + process, 32_000, int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", 1)))
    return itertools.cycle(random.sample(ports, len(ports)))


_PORTS = _own_ports()


def free_port():
    """No other test takes it before it is used, or while its server restarts."""
    for port in itertools.islice(_PORTS, 100):
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port
    pytest.fail("there is no free port")


def eventually(condition, timeout_s=60, what="the condition"):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited {timeout_s} s for {what}"
        time.sleep(0.02)
    return value


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def _parent_id(process):
    with suppress(psutil.NoSuchProcess):
        return process.ppid()


def environment(**settings):
    """This process's environment, with exactly these settings."""

    def text(value):
        if isinstance(value, dict):
            return json.dumps(value)
        return ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)

    inherited = {k: v for k, v in os.environ.items() if not k.startswith("GFMARTINI_")}
    return inherited | {f"GFMARTINI_{name.upper()}": text(v) for name, v in settings.items()}


class Program:
    """A process with its own working directory and log, which can be killed and started again."""

    def __init__(self, folder, command, env=None):
        self.folder, self.command, self.env = Path(folder), command, env
        self.folder.mkdir(parents=True, exist_ok=True)
        self.process = None

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.kill_all()
            raise

    def __exit__(self, *_):
        try:
            self.stop(signal.SIGINT)
        finally:
            self.kill_all()

    def start(self):
        with (self.folder / "output.log").open("ab") as log:
            self.process = subprocess.Popen(
                [str(part) for part in self.command],
                cwd=self.folder,
                env=self.env,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        return self

    def stop(self, how=signal.SIGTERM):
        """Returns the exit status."""
        self.process.send_signal(how)
        return self.process.wait(60)

    def kill(self):
        """SIGKILL for this process alone."""
        self.stop(signal.SIGKILL)

    def kill_all(self):
        if self.process:
            children = self.children()
            self.kill()
            for child in children:
                with suppress(psutil.NoSuchProcess):
                    child.kill()

    def log(self):
        return (self.folder / "output.log").read_text(errors="replace")

    def children(self, word=""):
        """The live ones whose command line holds `word`."""
        found = []
        with suppress(psutil.NoSuchProcess):
            running = self.process.poll() is None
            for child in psutil.Process(self.process.pid).children(True) if running else ():
                with suppress(psutil.Error):
                    if is_alive(child) and word in " ".join(child.cmdline()):
                        found.append(child)
        return found

    def workers(self):
        """The processes of the Celery worker's pool."""
        family = self.children("-m workers")
        return [process for process in family if _parent_id(process) in {p.pid for p in family}]

    def celery_worker(self):
        """The parent of those, or None while it is being restarted."""
        family = self.children("-m workers")
        return next((p for p in family if _parent_id(p) == self.process.pid), None)


class Service(Program):
    """Settings are given by name, such as `tokens=["secret"]`. `start` waits for readiness."""

    def __init__(self, folder, workers=2, *, env=None, **settings):
        defaults = {"port": free_port(), "mrd_port": free_port(), "data_dir": Path(folder) / "data"}
        settings = defaults | {"workers": workers} | settings
        super().__init__(folder, [*GFMARTINI, "serve"], environment(**settings) | (env or {}))
        self.mrd_port, self.data_dir = settings["mrd_port"], Path(settings["data_dir"])
        self.url = f"{'https' if 'tls_cert' in settings else 'http'}://127.0.0.1:{settings['port']}"

    def start(self, until="/readyz"):
        super().start()
        with httpx.Client(base_url=self.url, verify=False, trust_env=False) as client:
            eventually(lambda: self._answers(client, until), 180, until)
        return self

    def _answers(self, client, route):
        assert self.process.poll() is None and "Traceback (" not in self.log(), self.log()
        with suppress(httpx.TransportError):
            return client.get(route).status_code == 200
        return False


class Workers(Program):
    def __init__(self, folder, redis_url, workers=1, *, env=None, **settings):
        settings |= {"redis_url": redis_url, "workers": workers}
        super().__init__(folder, [*GFMARTINI, "worker"], environment(**settings) | (env or {}))


class RedisServer(Program):
    """The system's redis-server, saving nothing unless `arguments` say so."""

    def __init__(self, folder, *arguments, password=None):
        self.port = free_port()
        listen = ["--bind", "127.0.0.1", "--port", self.port, "--save", ""]
        listen += ["--requirepass", password] if password else []
        super().__init__(folder, [require_tool("redis-server"), *listen, *arguments])
        self.url = f"redis://{f':{password}@' if password else ''}127.0.0.1:{self.port}"
        self.client = redis.Redis.from_url(self.url)

    def __exit__(self, *_):
        self.client.close()
        self.kill_all()

    def start(self):
        super().start()
        eventually(self._answers, what="Redis")
        return self

    def _answers(self):
        assert self.process.poll() is None, self.log()
        with suppress(redis.RedisError):
            return self.client.ping()
        return False


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    """Two workers and default settings, shared by the tests that break nothing."""
    with Service(tmp_path_factory.mktemp("service")) as running:
        yield running

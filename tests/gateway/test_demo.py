import os
import re
import signal

import pytest

from tests.support.service import GFMARTINI, Program, environment, eventually, free_port, is_alive


@pytest.fixture
def demo(tmp_path):
    """With no PATH, and with site settings that would make it fail if it used them."""
    (tmp_path / "temp").mkdir()
    site = environment(redis_url=f"redis://127.0.0.1:{free_port()}", pacs_default="nowhere")
    env = site | {"PATH": "", "TMPDIR": str(tmp_path / "temp")}
    with Program(tmp_path, [*GFMARTINI, "demo"], env) as running:
        eventually(lambda: "Started the service" in running.log() or running.process.poll())
        children = running.children()
        assert len(children) >= 2, running.log()
        yield running
        assert [child for child in children if is_alive(child)] == []
        assert list((tmp_path / "temp").iterdir()) == []
        assert "Traceback" not in running.log()


def test_it_measures_the_gels_and_saves_the_maps(demo, tmp_path):
    assert demo.process.wait(220) == 0, demo.log()
    rows = re.findall(r"^gel \d +([\d.]+) +([\d.]+)", demo.log(), re.MULTILINE)
    assert [float(true) for true, _ in rows] == [46, 81, 101, 132, 138, 166]
    assert all(float(measured) == pytest.approx(float(true), 0.05) for true, measured in rows)
    assert (tmp_path / "gfmartini-demo" / "preview.png").exists()


def test_repeated_ctrl_c_leaves_nothing_behind(demo):
    def interrupt():
        os.killpg(demo.process.pid, signal.SIGINT)
        return demo.process.poll() is not None

    eventually(interrupt)
    assert demo.process.returncode != 0

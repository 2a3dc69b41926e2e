"""What users are told about compiling, also where numba can write nowhere."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import gfmartini
from tests.support.scans import small_scan_file

PROGRAM = """
import numpy as np
import gfmartini.recon.pipeline
from gfmartini.kernels.extra import double
print(double(np.ones(1))[0])
"""


def test_they_are_compiled_without_a_cache_and_that_is_said_once(tmp_path):
    """A file stands wherever numba would make its folder, which stops even root."""
    package = Path(gfmartini.__file__).parent
    copy = shutil.copytree(package, tmp_path / "gfmartini", ignore=lambda *_: ["__pycache__"])
    (copy / "kernels" / "extra.py").write_text(
        "from gfmartini.kernels.jit import kernel\n@kernel\ndef double(x):\n    return 2 * x\n"
    )
    for module in copy.rglob("__init__.py"):
        module.with_name("__pycache__").touch()
    (file := tmp_path / "file").touch()
    env = os.environ | dict.fromkeys(("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "HOME"), str(file))
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM], cwd=tmp_path, env=env, capture_output=True, text=True
    )
    assert (done.returncode, done.stdout) == (0, "2.0\n"), done.stderr
    assert done.stderr.count("NUMBA_CACHE_DIR") == 1


def test_a_command_says_why_it_is_slow_only_when_it_compiles(tmp_path):
    def messages():
        command = [Path(sys.executable).with_name("gfmartini"), "recon", scan, "-o", "maps"]
        done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        shutil.rmtree(tmp_path / "maps")
        return done.stderr

    scan, env = small_scan_file(tmp_path), os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    assert messages().count("Compiling the solver") == 1
    assert "Compiling" not in messages()

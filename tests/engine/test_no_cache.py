"""The compiled kernels where numba can write nowhere, as in a read-only container."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import gfmartini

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

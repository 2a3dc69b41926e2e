import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from tests.support.exports import LABELS, T2_MS, assert_true_t2, save, saved_t2, series


def run(name, *arguments):
    """The times in ms that it prints."""
    script = Path(__file__).parents[2] / "examples" / name
    done = subprocess.run([sys.executable, script, *arguments], capture_output=True, text=True)
    assert done.returncode == 0 and "Warning" not in done.stdout, done.stdout + done.stderr
    return [float(time) for time in re.findall(r"([\d.]+) ms", done.stdout)]


def test_arrays_to_maps(tmp_path):
    assert run("arrays_to_maps.py", tmp_path / "t2.png") == pytest.approx([60, 120], rel=0.02)
    with Image.open(tmp_path / "t2.png") as plot:
        assert plot.format == "PNG"


def test_dicom_to_regional_t2(tmp_path):
    np.save(tmp_path / "labels.npy", LABELS)
    found = run("dicom_to_regional_t2.py", save(tmp_path / "in", series()), tmp_path / "labels.npy")
    assert found == pytest.approx(T2_MS, rel=0.01)


def test_gateway(service, tmp_path):
    run("gateway.py", service.url, save(tmp_path / "in", series()), tmp_path / "out")
    assert_true_t2(saved_t2(tmp_path / "out"))

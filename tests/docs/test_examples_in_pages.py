"""The tutorial and the Python page's example work as written, and give what they say."""

import csv
import re

import pytest
from PIL import Image

from tests.support.tutorial import PAGE, STEP, run_step

TRUE_MS = {"lesion": 130, "white matter": 65, "nucleus": 55}


def medians(table):
    return {row["name"]: float(row["t2_median_ms"]) for row in csv.DictReader(table.splitlines())}


def test_the_tutorial_ends_at_the_true_t2(tmp_path):
    steps = [(s, run_step(s["commands"], tmp_path)) for s in STEP.finditer(PAGE.read_text("utf-8"))]
    tables = [(step, printed) for step, printed in steps if printed.startswith("name,")]
    before, after = (medians(printed) for _, printed in tables)
    assert [before[name] / t2 for name, t2 in TRUE_MS.items()] == pytest.approx(
        [1.12] * 3, abs=0.03
    )
    assert after == pytest.approx(TRUE_MS, rel=0.03)
    for step, printed in tables:
        assert medians(step["shown"]) == pytest.approx(medians(printed), rel=0.02)
    for step, printed in steps:
        assert ("Warning" in printed) == ("Warning" in (step["shown"] or "")), printed
    for name in ("maps/preview.png", "head.png", "gels.png"):
        with Image.open(tmp_path / name) as picture:
            picture.verify()


def test_the_python_example_prints_the_gels(tmp_path, monkeypatch, capsys):
    (code,) = re.findall(r"```python\n(.*?)```", (PAGE.parent / "python.md").read_text(), re.DOTALL)
    monkeypatch.chdir(tmp_path)
    exec(code, {})
    times_ms = [float(time) for time in re.findall(r"([\d.]+) ms", capsys.readouterr().out)]
    assert times_ms[0::2] == [46, 81, 101, 132, 138, 166]
    assert times_ms[1::2] == pytest.approx(times_ms[0::2], rel=0.03)

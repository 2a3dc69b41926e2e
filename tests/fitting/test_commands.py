"""Ordinary use of the commands that need no server."""

import csv
import gzip
import json
import os
import subprocess
import sys
from pathlib import Path
from threading import Thread

import numpy as np
import pytest
from PIL import Image

from tests.support.exports import LABELS, T2_MS, save, saved_t2, series
from tests.support.scans import small_scan_file


def test_recon_takes_several_scans_gzip_and_pipes(gfmartini, tmp_path):
    content = small_scan_file(tmp_path).read_bytes()
    Path("packed.h5.gz").write_bytes(gzip.compress(content))
    Path("cut.h5.gz").write_bytes(gzip.compress(content)[:-99])
    os.mkfifo("pipe")
    Thread(target=Path("pipe").write_bytes, args=[content], daemon=True).start()
    printed = gfmartini("recon scan.h5 cut.h5.gz packed.h5.gz pipe -o out", status=2)
    assert "'cut.h5.gz' is damaged" in printed
    command = [sys.executable, "-m", "service.cli.main", "recon", "-", "-o", "out/stdin"]
    subprocess.run(command, input=gzip.compress(content), check=True, capture_output=True)
    expected = saved_t2(Path("out/scan"))
    assert expected.any()
    for name in ("packed", "pipe", "stdin"):
        np.testing.assert_array_equal(saved_t2(Path("out", name)), expected)


def test_errors_name_the_path_as_typed(gfmartini, tmp_path):
    (tmp_path / "data").mkdir()
    assert "`gfmartini fit`" in gfmartini("recon data -o out", status=2)
    small_scan_file(tmp_path)
    for line in ("recon data/x", "fit data/x", "recon scan.h5 --b1-map data/x"):
        assert "'data/x'" in gfmartini(f"{line} -o out", status=2)


def test_inspect_as_json(gfmartini, tmp_path):
    small_scan_file(tmp_path, slices=2)
    report = json.loads(gfmartini("inspect scan.h5 --json --slice 2"))
    assert (report["reconstructable"], report["scan"]["echoes"]) == (True, 8)
    assert sum(map(len, report["slice"]["sampled_rows"])) == 8 * 32 // 2
    assert "no slice 3" in gfmartini("inspect scan.h5 --slice 3", status=2)
    refused = json.loads(gfmartini("inspect none.h5 --json", status=2).splitlines()[0])
    assert (refused["reconstructable"], "none.h5" in refused["error"]) == (False, True)


@pytest.mark.parametrize(
    ("stored", "is_used", "warns"),
    [("T2  Map se", True, False), ("t2_map_se", False, True), ("knee", False, False)],
)
def test_protocol_names_that_nearly_match(gfmartini, tmp_path, stored, is_used, warns):
    small_scan_file(tmp_path, protocol_name="t2 map SE")
    save(tmp_path / "dicom", series(ProtocolName="t2 map SE"))
    Path("site.json").write_text(json.dumps({stored: {"t1_ms": 700}}))
    for line in ("inspect scan.h5", "fit dicom -o out"):
        printed = gfmartini(f"{line} --protocols site.json")
        assert ("T1 700 ms" in printed, "is not stored" in printed) == (is_used, warns)


def test_stats_of_saved_maps(gfmartini, tmp_path):
    save(tmp_path / "dicom", series(AcquisitionNumber=1) + series(1, AcquisitionNumber=2))
    gfmartini("fit dicom -o out")
    np.save("labels.npy", LABELS)
    table = np.genfromtxt(
        gfmartini("stats out --labels labels.npy").splitlines(), delimiter=",", names=True
    )
    assert table["t2_mean_ms"] == pytest.approx(T2_MS, rel=0.01)
    assert table["valid_pixels"].tolist() == [4 * (LABELS == 1).sum()] * 3
    assert "output folder" in gfmartini("stats dicom --labels labels.npy", status=2)


def test_stats_of_discs_and_their_picture(gfmartini, tmp_path):
    swapped = series(1, T2_MS[::-1], AcquisitionNumber=2)
    save(tmp_path / "dicom", series(AcquisitionNumber=1) + swapped)
    gfmartini("fit dicom -o out")
    names = ["左, $\\x$", "=1+1", "overlaps the first, and has a long name"]
    lines = [f"{names[0]};9;9;4;1", f"{names[1]};9;9;4;3", f"{names[2]};9;9;2;1", ";9,5;9,5;1;1"]
    Path("discs.csv").write_text("\n".join(["name;x;y;radius;slice", *lines]), "utf-8")
    printed = gfmartini("stats out --regions discs.csv --picture discs.png")
    rows = list(csv.DictReader(printed.splitlines()))
    assert [row["name"] for row in rows] == [names[0], "'=1+1", names[2], "4"]
    assert [int(row["pixels"]) for row in rows] == [49, 49, 13, 4]
    true_ms = [T2_MS[0], T2_MS[2], T2_MS[0], T2_MS[0]]
    assert [float(row["t2_mean_ms"]) for row in rows] == pytest.approx(true_ms, rel=0.02)

    np.save("labels.npy", LABELS == 3)
    gfmartini("stats out --labels labels.npy --picture labels.png")
    gfmartini("stats out --regions discs.csv --picture none.png --slice 2")
    discs, labels, none = (outline_columns(f"{name}.png") for name in ("discs", "labels", "none"))
    assert discs.max() < 0.4 and labels.min() > 0.5 and none.size == 0
    for flags, named in {
        "": "--picture",
        "--picture discs.csv": ".png",
        "--picture p.png --slice 5": "1 to 4",
        "--regions discs.csv --slice 1": "--picture",
        "--regions discs.csv --labels labels.npy": "not both",
    }.items():
        assert named in gfmartini(f"stats out {flags}", status=2)
    assert "t2_ms" in gfmartini("calibrate dicom --regions discs.csv", status=2)


def outline_columns(path):
    """Where the picture is red, as fractions of its width."""
    with Image.open(path) as picture:
        colours = np.asarray(picture.convert("RGB"), int)
    return np.nonzero(colours[..., 0] > colours[..., 1] + 100)[1] / colours.shape[1]

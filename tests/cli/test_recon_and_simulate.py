import csv
import json
import os
import pty
import re
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pydicom
import pytest

from api_schemas.options import Options
from gfmartini.fitting.calibration import NOT_FOR_CALIBRATION
from gfmartini.fitting.fit import RECON_ONLY
from gfmartini.formats.raw import read_scan
from service.cli.common import printable
from service.cli.main import main
from tests.support.scans import small_scan_file

SMALL = ("--size", "48x56", "--echoes", "12", "--coils", "2", "-R", "2", "--snr", "200")
PROGRAM = (sys.executable, "-m", "service.cli.main")


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run the command line in `tmp_path`, giving its exit status, stdout and stderr."""
    monkeypatch.chdir(tmp_path)

    def invoke(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return stop.value.code, *capsys.readouterr()

    return invoke


def test_a_simulated_scan_reconstructs_to_its_saved_truth(run, tmp_path):
    made = ("--phantom", "circles", "--refocusing-deg", 150, "--b1-range", 0.8, 1)
    assert run("simulate", "-o", "new/scan.h5", "--truth", "truth", *made, *SMALL)[0] == 0
    known = ("--options", "truth/options.json", "--b1-map", "truth/b1.npy")
    status, out, _ = run("recon", "new/scan.h5", "-o", "maps", *known)
    assert status == 0
    assert "Assumed pulses: sinc, 150 deg" in out and "B1 map" in out
    t2_ms = 0.1 * pydicom.dcmread(tmp_path / "maps/dicom/t2/0001.dcm").pixel_array
    labels, truth = (np.load(tmp_path / f"truth/{name}.npy")[0] for name in ("labels", "t2_ms"))
    for label in range(3):
        assert np.median((t2_ms / truth.clip(1))[labels == label]) == pytest.approx(1, abs=0.03)


def test_flags_win_over_the_file_which_wins_over_the_protocol(run, tmp_path):
    scan = small_scan_file(tmp_path, protocol_name="knee")
    stored = {"knee": {"t1_ms": 700, "prior_weight": 2, "synthetic_te_ms": [40]}}
    given = {"prior_weight": 3, "pulses": {"width_ratio": 2, "refocusing_deg": 170}}
    (tmp_path / "protocols.json").write_text(json.dumps(stored))
    (tmp_path / "options.json").write_text(json.dumps(given), "utf-16")
    files = ("--protocols", "protocols.json", "--options", "options.json")
    assert run("recon", scan, "-o", "maps", *files, "--refocusing-deg", 160)[0] == 0
    sidecar = tmp_path / "maps/nifti/sub-01/anat/sub-01_T2map.json"
    used = json.loads(sidecar.read_text())["Options"]
    assert (used["t1_ms"], used["prior_weight"], used["synthetic_te_ms"]) == (700, 3, [40])
    assert (used["pulses"]["width_ratio"], used["pulses"]["refocusing_deg"]) == (2, 160)


def test_warnings_reach_the_terminal_and_the_dicom(run, tmp_path):
    np.save(tmp_path / "percent.npy", np.full((8, 8), 100.0))
    status, _, err = run(
        "recon", small_scan_file(tmp_path), "-o", "maps", "--b1-map", "percent.npy"
    )
    warning = err.splitlines()[0].removeprefix("Warning: ")
    assert status == 0 and "percent" in warning
    assert warning in pydicom.dcmread(tmp_path / "maps/dicom/t2/0001.dcm").ImageComments


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (("recon", "missing.h5", "-o", "maps"), "missing.h5"),
        (("recon", "missing.h5", "-o", "scan.h5"), "scan.h5 is not a folder"),
        (("recon", "scan.h5", "-o", "maps", "--method", "magic"), "method"),
        (("recon", "scan.h5", "-o", "maps", "--t1-ms", "nan"), "t1_ms"),
        (("recon", "scan.h5", "-o", "maps", "--echo-spacing-ms", "0"), "echo_spacing_ms"),
        (("recon", "scan.h5", "-o", "maps", "--options", "gone.json"), "gone.json"),
        (("recon", "scan.h5", "-o", "maps", "--protocols", "gone.json"), "gone.json"),
        (("simulate", "-o", "scan.h5"), "--force"),
        (("simulate", "-o", "."), "not a file"),
        (("simulate", "-o", "scan.h5/below.h5"), "Cannot write"),
        (("simulate", "-o", "a.h5", "--pattern-table", "a.h5"), "same name"),
        (("simulate", "-o", "a", "--truth", "a"), "same name"),
        (("simulate", "-o", "new/a.h5", "--size", "big"), "160x192"),
        (("simulate", "-o", "a.h5", "--phantom", "\x1b[2J[red]"), "[red]"),
    ],
)
def test_a_refusal_is_one_line_and_leaves_nothing(run, tmp_path, arguments, named):
    before = small_scan_file(tmp_path).read_bytes()
    status, out, err = run(*arguments)
    assert (status, out) == (2, "")
    assert named in err and err.removesuffix("\n").isprintable()
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"scan.h5": before}


def test_the_pattern_table_lists_the_lines_of_the_scan(run, tmp_path):
    (tmp_path / "scan.mrd").write_text("old")
    made = ("--pattern", "random", "--pattern-table", "lines.csv", "--stream", "--force")
    assert run("simulate", "-o", "scan.mrd", *made, *SMALL)[0] == 0
    shots = list(csv.DictReader((tmp_path / "lines.csv").read_text().splitlines()))
    for echo, sampled in enumerate(read_scan(tmp_path / "scan.mrd").info.sampling[0], 1):
        assert [int(shot[f"echo_{echo}"]) for shot in shots] == np.flatnonzero(sampled).tolist()


def test_a_terminal_gets_a_progress_bar(tmp_path):
    ours, theirs = pty.openpty()
    command, shown = [*PROGRAM, "simulate", "-o", tmp_path / "scan.h5", *SMALL], b""
    with subprocess.Popen(
        command, stdout=theirs, stderr=theirs, env=os.environ | {"TERM": "xterm"}
    ):
        os.close(theirs)
        with os.fdopen(ours, "rb", buffering=0) as terminal, suppress(OSError):
            while chunk := terminal.read(4096):
                shown += chunk
    assert b"Simulating" in shown and b"Saved" in shown


def test_help_lists_the_commands_and_loads_nothing_heavy():
    command = [sys.executable, "-X", "importtime", *PROGRAM[1:], "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "recon" in done.stdout and "simulate" in done.stdout
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"numpy", "pydantic", "httpx", "rich.console"}


def test_help_cuts_no_summary_short(run, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    assert "..." not in run("--help")[1].partition("Commands:")[2]


@pytest.mark.parametrize(
    ("command", "refused"), [("fit", RECON_ONLY), ("calibrate", NOT_FOR_CALIBRATION)]
)
def test_help_offers_the_option_flags_that_a_command_accepts(run, command, refused):
    def offered(name):
        flags = re.findall(r"^  --([\w-]+)", run(name, "--help")[1], re.MULTILINE)
        return {flag.replace("-", "_") for flag in flags} & set(Options.model_fields)

    assert offered(command) == offered("recon") - set(refused) != offered("recon")


def test_control_characters_become_visible_text():
    assert printable("Zoë\x1b[2J\n\u202e") == "Zoë\\x1b[2J \\u202e"

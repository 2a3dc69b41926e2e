"""The inspect command."""

import pytest

from service.cli.main import main
from tests.support.raw_files import ECHO_TIMES, raw_file


@pytest.fixture
def inspect(tmp_path, capsys, monkeypatch):
    def run(raw, *flags, columns=80):
        monkeypatch.setenv("COLUMNS", str(columns))
        (tmp_path / "scan").write_bytes(raw.stream())
        with pytest.raises(SystemExit) as done:
            main(["inspect", str(tmp_path / "scan"), *flags])
        return done.value.code, *capsys.readouterr()

    return run


def keeping(rule):
    raw = raw_file()
    raw.lines = [x for x in raw.lines if rule(x.idx.contrast, x.idx.kspace_encode_step_1)]
    return raw


def test_a_good_scan_is_described_and_drawn(inspect):
    raw = keeping(lambda echo, row: echo % 2 == 0 or row < 9).edit("se_mc", "[bold]knee\x9b2J")
    status, out, _ = inspect(raw)
    assert status == 0
    assert "32 x 24 pixels of 2 x 2 mm" in out
    assert "4, every 10 ms" in out
    assert f"   2  {'#' * 9}{'.' * 23}\n" in out
    assert "can be reconstructed" in out
    assert "[bold]knee 2J" in out
    assert "Secret" not in out
    assert f"   2  ####+{'.' * 11}\n" in inspect(raw, columns=24)[1]


def test_a_pattern_that_cannot_give_t2_is_drawn_and_refused(inspect):
    status, out, error = inspect(keeping(lambda echo, row: (row + 4) // 8 % 4 == echo))
    assert status == 2
    assert "^ centre" in out
    assert "cannot be reconstructed" in error


def test_options_resolve_a_refusal(inspect):
    raw = raw_file().edit(ECHO_TIMES, "")
    status, _, error = inspect(raw)
    assert (status, "echo_spacing_ms" in error) == (2, True)
    assert inspect(raw, "--echo-spacing-ms", "9")[0] == 0

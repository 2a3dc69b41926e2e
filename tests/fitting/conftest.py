import pytest

from service.cli.main import main


@pytest.fixture
def gfmartini(capsys, tmp_path, monkeypatch):
    """Runs a command line in `tmp_path`. Gives what it printed, after checking its exit status."""
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        printed = "".join(capsys.readouterr())
        assert stop.value.code == status, printed
        return printed

    return run

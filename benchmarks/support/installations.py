"""The installations of gfmartini that are compared: today's code, and an earlier release."""

import io
import subprocess
import sys
import sysconfig
import tarfile
from dataclasses import dataclass
from pathlib import Path

RELEASE = "6ad17e5"
_PROJECT = Path(__file__).resolve().parents[2]


@dataclass(frozen=True)
class Installation:
    name: str
    scripts: Path  # holds `python` and `gfmartini`

    @property
    def python(self) -> Path:
        return self.scripts / "python"

    @property
    def command(self) -> Path:
        return self.scripts / "gfmartini"


TODAY = Installation("gfmartini", Path(sysconfig.get_path("scripts")))


def release_in(environment: Path) -> Installation:
    return Installation(RELEASE, environment.absolute() / "bin")


def install_release(folder: Path) -> Installation:
    """From the project's own history, with the dependencies that the release had locked."""
    source, release = folder / "source", release_in(folder / "venv")
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=_PROJECT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(source, filter="data")
    install = ["pip", "install", "--python", release.python, "--compile-bytecode"]
    for arguments in (
        ["venv", "--python", sys.executable, release.scripts.parent],
        [*install, "--requirement", source / "requirements" / "runtime.txt"],
        [*install, "--no-deps", source],
    ):
        subprocess.run([sys.executable, "-m", "uv", "--quiet", *arguments], check=True)
    return release

"""The installations of gfmartini that are compared: today's code, and an earlier release."""

import io
import os
import subprocess
import sys
import sysconfig
import tarfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from benchmarks.support import vectors

RELEASE = "6ad17e5"
PROJECT = Path(__file__).resolve().parents[2]


@dataclass(frozen=True)
class Installation:
    name: str
    scripts: Path  # holds `python` and `gfmartini`
    avx2_only: bool = False

    @property
    def python(self) -> Path:
        return self.scripts / "python"

    @property
    def command(self) -> Path:
        return self.scripts / "gfmartini"

    def environment(self) -> dict[str, str]:
        """For its processes. The user's own GFMARTINI_* settings do not apply."""
        kept = {k: v for k, v in os.environ.items() if not k.upper().startswith("GFMARTINI_")}
        return kept | vectors.AVX2_ONLY if self.avx2_only else kept

    def users_of_avx512(self) -> list[str]:
        command = [self.python, "-P", vectors.__file__]
        return subprocess.check_output(command, env=self.environment(), text=True).split()

    def held_to_avx2(self) -> Self:
        held = replace(self, avx2_only=True)
        if users := held.users_of_avx512():
            raise RuntimeError(f"{self.name} would still use AVX-512 in: {', '.join(users)}.")
        return held


TODAY = Installation("gfmartini", Path(sysconfig.get_path("scripts")))


def release_in(environment: Path) -> Installation:
    return Installation(RELEASE, environment.absolute() / "bin")


def install_release(folder: Path) -> Installation:
    """From the project's own history, with the dependencies that the release had locked."""
    source, release = folder / "source", release_in(folder / "venv")
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=PROJECT)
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

"""Run the commands of docs/tutorial.md, and remake the output and the pictures that it shows."""

import shutil
import textwrap
from pathlib import Path
from tempfile import TemporaryDirectory

from gfmartini.recon.pipeline import warm_up
from tests.support.tutorial import PAGE, STEP, run_step

# By the command after which each is as the page describes it.
_PICTURES = {
    "recon head.h5 -o maps\n": ("maps/preview.png", "tutorial-preview.png"),
    "head.csv --picture": ("head.png", "tutorial-head.png"),
    "--picture gels.png": ("gels.png", "tutorial-gels.png"),
}


def _remade(step, folder):
    printed = run_step(step["commands"], folder)
    for command, (made, name) in _PICTURES.items():
        if command in step["commands"]:
            shutil.copy(Path(folder, made), PAGE.parent / "images" / name)
    if step["shown"] is None:
        return step[0]
    lines = "".join(f"{textwrap.fill(line, 100)}\n" for line in printed.splitlines())
    return f"```sh\n{step['commands']}```\n\n```text\n{lines}```"


if __name__ == "__main__":
    warm_up()  # or the page would show the notice about compiling
    with TemporaryDirectory() as scratch:
        page = STEP.sub(lambda step: _remade(step, scratch), PAGE.read_text("utf-8"))
    PAGE.write_text(page, "utf-8")

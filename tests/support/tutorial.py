"""Run the commands of the tutorial. They share this process, which spares their start-up."""

import io
import re
import shlex
from contextlib import chdir, redirect_stderr, redirect_stdout
from pathlib import Path

from service.cli.main import main

PAGE = Path(__file__).parents[2] / "docs" / "tutorial.md"
# A block of commands, and the block that shows their output if there is one.
STEP = re.compile(r"```sh\n(?P<commands>.*?)```(?:\n\n```text\n(?P<shown>.*?)```)?", re.DOTALL)
_COMMAND = re.compile(r"cat > (?P<file>\S+) <<END\n(?P<content>(?s:.*?))END\n|.+")


def run_step(commands, folder):
    """What they print, with the warnings."""
    with chdir(folder), redirect_stdout(printed := io.StringIO()), redirect_stderr(printed):
        for command in _COMMAND.finditer(commands):
            if command["file"]:
                Path(command["file"]).write_text(command["content"])
                continue
            program, *arguments = shlex.split(command[0], comments=True)
            assert program == "gfmartini", command[0]
            try:
                main(arguments)
            except SystemExit as stop:
                assert stop.code == 0, printed.getvalue()
    return printed.getvalue()

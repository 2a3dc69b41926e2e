"""Measure what sequence files at the limits cost to read, and update docs/input.md."""

import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from api_schemas.sequence import SequenceSettings
from benchmarks.support.pages import update_page
from benchmarks.support.tables import table
from gfmartini.formats import limits
from gfmartini.pulseq.writer import write_sequence

_READ = """
import re, sys, time
from gfmartini.pulseq.layout import InputError, read_sequence
start, outcome = time.process_time(), "read"
try:
    read_sequence(sys.argv[1])
except InputError:
    outcome = "refused"
peak_kib = int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
print(outcome, f"{time.process_time() - start:.1f}", peak_kib // 1024)
"""


def _with_most_blocks(text):
    head, rest = text.split("[BLOCKS]\n")
    blocks, tail = rest.split("\n\n", 1)
    times = limits.MAX_SEQUENCE_BLOCKS // (blocks.count("\n") + 2)
    return f"{head}[BLOCKS]\n" + f"{blocks}\n" * times + f"\n{tail}"


def _with_most_shaped_gradients(text):
    count = limits.MAX_SEQUENCE_EVENTS - 9
    events = "".join(f"{n + 999} 1 0 0 {99 + n % 500} {99 + n // 500} 0\n" for n in range(count))
    shapes = "".join(f"shape_id {99 + n}\nnum_samples 1\n1\n" for n in range(500))
    text = text.replace("[SHAPES]\n", f"[SHAPES]\n{shapes}")
    return text.replace("[TRAP]\n", f"[GRADIENTS]\n{events}[TRAP]\n")


_FILES = {
    "The default sequence": str,
    "The most blocks": _with_most_blocks,
    "The most gradient events, each of its own shape": _with_most_shaped_gradients,
    "The most bytes, not in ASCII": lambda text: "#\U0001f9f2".ljust(62 * limits.MIB) + "\n" + text,
}


def sequence_limits():
    rows = []
    with TemporaryDirectory() as folder:
        write_sequence(SequenceSettings(), path := Path(folder, "t2.seq"))
        text = path.read_text()
        for name, change in _FILES.items():
            path.write_text(change(text), "utf-8")
            printed = subprocess.check_output([sys.executable, "-c", _READ, path], text=True)
            rows.append([name, *printed.split()])
    return table(["File", "Outcome", "CPU, s", "Peak memory, MiB"], rows)


if __name__ == "__main__":
    update_page("input", {"sequence-limits": sequence_limits}, __doc__)

"""Output files that appear whole or not at all, and replace nothing by accident."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import permutations
from pathlib import Path

from gfmartini.errors import InputError


@contextmanager
def drafts_of(targets: list[Path], force: bool) -> Iterator[dict[Path, Path]]:
    """Where to write each target. They move into place only once all are complete."""
    paths = [Path(os.path.realpath(target)) for target in targets]
    if any(one.is_relative_to(other) for one, other in permutations(paths, 2)):
        raise InputError("Two outputs have the same name. Give each its own.")
    with ExitStack() as stack:
        drafts = {target: _draft(target, force, stack) for target in targets}
        yield drafts
        for target, draft in drafts.items():
            target.parent.mkdir(parents=True, exist_ok=True)
            draft.replace(target)


def _draft(target: Path, force: bool, stack: ExitStack) -> Path:
    try:
        if target.exists() and not target.is_file():
            raise InputError(f"{target} is not a file. Give the name of the file to write.")
        if target.exists() and not force:
            raise InputError(f"{target} exists. Choose another name, or replace it with --force.")
        nearest = next(folder for folder in target.parents if os.path.lexists(folder))
        scratch = tempfile.TemporaryDirectory(prefix=".gfmartini-", dir=nearest)
    except OSError as error:
        raise InputError(
            f"Cannot write {target}: {error.strerror}. Choose another name."
        ) from error
    return Path(stack.enter_context(scratch)) / target.name

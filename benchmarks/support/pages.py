"""Rewrite the measured parts of a page of the manual in place."""

import argparse
import re
from collections.abc import Callable, Mapping
from pathlib import Path

DOCS = Path(__file__).resolve().parents[2] / "docs"


def with_section(page: str, name: str, content: str) -> str:
    """The page with new content between the comments that open and close this section."""
    start, end = f"<!-- {name} -->\n", f"<!-- /{name} -->"
    pattern = re.compile(f"{re.escape(start)}.*?{re.escape(end)}", re.DOTALL)
    updated, count = pattern.subn(lambda _: f"{start}\n{content}\n{end}", page)
    if count != 1:
        raise ValueError(f"The page must hold the section {name} once.")
    return updated


def update_page(stem: str, sections: Mapping[str, Callable[[], str]], description: str) -> None:
    """Measure the sections that the command line names, or all of them."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("sections", nargs="*", help=f"Of {', '.join(sections)}. Default: all.")
    names = parser.parse_args().sections or list(sections)
    if unknown := set(names) - set(sections):
        parser.error(f"no such section: {', '.join(sorted(unknown))}")
    for name in names:
        write_section(stem, name, sections[name]())


def write_section(stem: str, name: str, content: str) -> None:
    print(f"{name}\n\n{content}", flush=True)
    page = DOCS / f"{stem}.md"
    page.write_text(with_section(page.read_text("utf-8"), name, content), "utf-8")

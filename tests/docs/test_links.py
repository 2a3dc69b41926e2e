"""The manual's links, and the code's mentions of its pages, lead somewhere."""

import re
from pathlib import Path
from urllib.parse import urlsplit

from markdown_it import MarkdownIt

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
CODE = ("api_schemas", "benchmarks", "examples", "gfmartini", "service", "workers")


def tokens(page):
    return MarkdownIt().enable("table").parse(page.read_text("utf-8"))


def anchors(page):
    """As GitHub makes them from the headings."""
    found = tokens(page)
    headings = (found[i + 1].content for i, t in enumerate(found) if t.type == "heading_open")
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    """The file and anchor of each link and picture within the project."""
    inline = (child for token in tokens(page) for child in token.children or [])
    urls = (urlsplit(url) for t in inline if (url := t.attrGet("href") or t.attrGet("src")))
    return [
        ((page.parent / url.path).resolve() if url.path else page.resolve(), url.fragment)
        for url in urls
        if not url.scheme
    ]


def is_broken(path, anchor):
    return not path.exists() or bool(anchor and anchor not in anchors(path))


def test_links_lead_to_a_file_and_a_heading():
    found = {(page.name, *link) for page in PAGES for link in links(page)}
    assert any(anchor for *_, anchor in found)
    assert [link for link in found if is_broken(*link[1:])] == []


def test_the_readme_lists_every_page_and_every_picture_is_shown():
    assert {page.resolve() for page in PAGES[1:]} <= {path for path, _ in links(PAGES[0])}
    shown = {path for page in PAGES for path, _ in links(page)}
    assert {picture.resolve() for picture in ROOT.glob("docs/images/*")} <= shown


def test_the_code_names_only_pages_that_exist():
    files = [ROOT / "docker-compose.yml"]
    files += [f for name in CODE for f in (ROOT / name).rglob("*") if f.suffix in (".py", ".js")]
    mention = re.compile(r"(docs/[\w-]+\.md)(?:#([\w-]+))?")
    found = {(f.name, *link) for f in files for link in mention.findall(f.read_text("utf-8"))}
    assert found
    assert [link for link in found if is_broken(ROOT / link[1], link[2])] == []

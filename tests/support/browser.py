"""The system's Chromium, driven by Playwright."""

from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright

from tests.support.tools import require_tool

_OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
]


@contextmanager
def chromium():
    path = require_tool("chromium")
    expect.set_options(timeout=30_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=_OFFLINE)


def button(scope, name):
    return scope.get_by_role("button", name=name, exact=True)


def row(page, job):
    """In the queue, by the job's URL or id."""
    return page.locator(f"[data-job='{job.rsplit('/')[-1]}']")


def open_job(page, service, job_url):
    """Waits until a finished slice is on show."""
    page.goto(f"{service.url}/#{job_url.removeprefix('/v1')}")
    expect(button(page, "Validity")).to_be_enabled()
    expect(page.get_by_label("Window maximum")).not_to_have_value("")


def place_of(page, shape, column, row):
    """Where in the window a place on the first map is, given in its pixels."""
    box = page.locator("canvas.map").first.bounding_box()
    return box["x"] + box["width"] * column / shape[1], box["y"] + box["height"] * row / shape[0]


def point_at(page, shape, column, row):
    page.mouse.move(*(place := place_of(page, shape, column, row)))
    return place


def drag(page, shape, start, *through):
    point_at(page, shape, *start)
    page.mouse.down()
    for point in through:
        point_at(page, shape, *point)
    page.mouse.up()


def download(page, name):
    """The path of the file that a button saves."""
    with page.expect_download() as saving:
        button(page, name).click()
    return saving.value.path()

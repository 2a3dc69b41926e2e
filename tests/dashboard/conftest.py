import re
from urllib.parse import urlsplit

import pytest

from tests.support.api import connect
from tests.support.browser import chromium
from tests.support.viewing import job, phantom, tilted_job, viewer  # noqa: F401


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture
def api(service):
    with connect(service) as client:
        yield client


@pytest.fixture
def provoked():
    """Patterns for the requests that a test makes fail, which Chromium itself logs."""
    return []


@pytest.fixture
def page(browser, provoked):
    """Fails the test on a console error, a dialog, or a request that leaves this machine."""
    page, faults = browser.new_page(viewport={"width": 1400, "height": 900}), []

    def on_console(message):
        expected = any(re.match(f"Failed to load resource.*({p})", message.text) for p in provoked)
        if message.type in ("error", "warning") and not expected:
            faults.append(f"{message.text} {message.location['url']}")

    def on_request(request):
        if urlsplit(request.url.removeprefix("blob:")).hostname != "127.0.0.1":
            faults.append(request.url)

    page.on("console", on_console)
    page.on("request", on_request)
    page.on("pageerror", lambda error: faults.append(error.stack))
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    yield page
    page.context.close()
    assert faults == []

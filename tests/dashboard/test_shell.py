import re

from playwright.sync_api import expect

from tests.support.api import idle_service
from tests.support.browser import button
from tests.support.service import free_port


def sign_in(page, token):
    page.get_by_label("Access token").fill(token)
    page.keyboard.press("Enter")


def test_sign_in_the_empty_page_no_workers_and_a_lost_connection(page, provoked, tmp_path):
    provoked.extend(["401", "net::ERR_"])
    banner, port = page.locator("#banner"), free_port()
    archive = {"archive": {"host": "127.0.0.1", "port": 1, "ae_title": "PACS"}}
    with idle_service(tmp_path, port=port, tokens=["right"], pacs_destinations=archive) as idle:
        page.goto(idle.url)
        sign_in(page, "wrong")
        expect(page.get_by_role("alert")).to_contain_text("not one that this server knows")
        sign_in(page, "right")
        expect(banner).to_contain_text("No workers")
        button(page, "Run a simulated scan").click()
        expect(page.locator(".state")).to_contain_text(re.compile("Queued.*position 1"))
        button(page, "Cancel").click()
        button(page, "Run again").click()
        page.get_by_label("archive").check()
        button(page, "Run").click()
        expect(page.get_by_role("region", name="PACS delivery")).to_contain_text("archivePending")
        page.reload()
        expect(page.locator(".stage")).to_contain_text("Waiting for the first columns")
    expect(banner).to_contain_text("Connection lost")

    with idle_service(tmp_path, port=port, tokens=["changed"]):
        sign_in(page, "changed")
        expect(page.get_by_role("heading", name="Simulated head")).to_be_visible()
        expect(banner).to_contain_text("No workers")
        button(page, "Sign out").click()
        expect(page.get_by_label("Access token")).to_be_focused()
        assert page.evaluate("JSON.stringify([sessionStorage, localStorage])") == "[{},{}]"


def test_a_job_that_is_gone_says_so(page, service, provoked):
    provoked.append("404")
    page.goto(f"{service.url}/#/jobs/{'0' * 32}")
    expect(page.get_by_role("heading", name="Job not found")).to_be_visible()


def test_the_theme_follows_the_system_until_one_is_chosen(page, service):
    page.emulate_media(color_scheme="dark")
    page.goto(service.url)
    expect(page.locator("html")).to_have_css("color-scheme", "dark")
    button(page, "Light theme").click()
    page.reload()
    expect(page.locator("html")).to_have_css("color-scheme", "light")


def test_the_reference_shows_every_route(page, service, api):
    page.goto(f"{service.url}/docs")
    paths = api.get("/openapi.json").json()["paths"]
    expect(page.locator("#Options")).to_contain_text("echo_spacing_ms")
    assert set(page.locator("h3 code").all_inner_texts()) == set(paths)

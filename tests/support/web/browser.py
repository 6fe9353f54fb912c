"""Opening the page, and reading it."""

import csv
import io
from contextlib import contextmanager
from urllib.parse import urlsplit

from driving.commands import TIMEOUT_S
from playwright.sync_api import expect

expect.set_options(timeout=TIMEOUT_S * 1000)


@contextmanager
def opened(browser, url, **options):
    """A page that must ask nothing of other hosts, and log nothing but what the test takes out of `complaints`."""
    with browser.new_context(**options) as context:
        page, asked = context.new_page(), []
        page.set_default_timeout(TIMEOUT_S * 1000)
        page.complaints = []
        page.on("console", lambda message: message.type == "error" and page.complaints.append(message.text))
        page.on("pageerror", lambda error: page.complaints.append(error.stack))
        page.on("request", lambda request: asked.append(request.url))
        page.on("websocket", lambda socket: asked.append(socket.url))
        page.goto(url)
        yield page
        assert page.complaints == []
        assert {urlsplit(address.removeprefix("blob:")).netloc for address in asked} == {urlsplit(url).netloc}


def saved_text(page, button):
    with page.expect_download() as saving:
        page.get_by_role("button", name=button).click()
    with open(saving.value.path(), newline="", encoding="utf-8") as file:
        return file.read()


def saved_rows(page, button="Save CSV"):
    return list(csv.DictReader(io.StringIO(saved_text(page, button), newline="")))


def fits_its_width(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")

"""Headless Chromium, for pages on loopback or in a file."""

import shutil
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

DESKTOP, PHONE = {"width": 1200, "height": 900}, {"width": 360, "height": 740}
_FLAGS = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync", "--no-proxy-server"),
    *("--disable-background-networking", "--disable-component-update"),
]


@contextmanager
def chromium():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    assert path, "chromium is not installed; `make test` installs it"
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=_FLAGS)
        yield browser
        browser.close()


@contextmanager
def tab(browser, address, viewport=DESKTOP, expected="net::ERR", **options):
    """On leaving, checks that nothing went wrong in the page, and that it asked no other place."""
    page = browser.new_page(viewport=viewport, **options)
    page.set_default_timeout(60_000)
    problems, requests = [], []
    page.on("pageerror", lambda error: problems.append(error))
    page.on("dialog", lambda dialog: problems.append(dialog.message))
    page.on("console", lambda message: expected in message.text or problems.append(message.text))
    page.on("request", lambda request: requests.append(request.url))
    try:
        page.goto(address)
        yield page
    finally:
        page.close()
    assert not problems
    assert all(url.startswith(address.partition("?")[0].rpartition("/")[0]) for url in requests)


def overflow(page):
    """The pixels by which the page is wider than its window."""
    return page.evaluate("document.documentElement.scrollWidth - innerWidth")


def drawn(path):
    """A line's stretches as lists of (x, y), in the axes' units, by the browser's own geometry."""
    return path.evaluate(
        """(path) => {
            const plot = path.closest(".plot"), box = path.ownerSVGElement.viewBox.baseVal;
            const [left, right, bottom, top] = [plot.dataset.x, plot.dataset.y]
                .flatMap((text) => text.split(" ").slice(0, 2).map(Number));
            return path.getAttribute("d").split("M").slice(1).map((stretch) => {
                const part = document.createElementNS(path.namespaceURI, "path");
                part.setAttribute("d", "M" + stretch);
                return Array.from({ length: 201 }, (_, n) => {
                    const { x, y } = part.getPointAtLength(part.getTotalLength() * n / 200);
                    return [left + x / box.width * (right - left), top - y / box.height * (top - bottom)];
                });
            });
        }"""
    )

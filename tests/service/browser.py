"""A real cluster and a headless Chromium, and what a visitor does with them."""

import json
import re
import shutil
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import expect, sync_playwright

from tests.farm.common import Processes

# No name is ever looked up, so the page must work without the internet.
OFFLINE = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
PATIENCE = 120_000
DESK, PHONE = {"width": 1366, "height": 860}, {"width": 360, "height": 740}


@contextmanager
def cluster_and_browser(folder):
    expect.set_options(timeout=PATIENCE)
    with Processes(folder) as processes, sync_playwright() as playwright:
        cluster = processes.cluster(workers=2)
        chromium = shutil.which("chromium")
        yield cluster, playwright.chromium.launch(executable_path=chromium, args=[OFFLINE])


class Visitor:
    def __init__(self, cluster, browser, **options):
        self.page = page = browser.new_page(**{"viewport": DESK} | options)
        self.address = cluster.page.partition("?")[0]
        self.faults = []
        page.set_default_timeout(PATIENCE)
        page.on("pageerror", self._fault)
        page.on("console", lambda line: "Content Security" in line.text and self._fault(line.text))
        page.goto(f"{cluster.page}#new")
        expect(page.locator("#form")).to_be_visible()

    def _fault(self, fault):
        self.faults.append(fault)

    def click(self, name):
        self.page.get_by_role("button", name=name, exact=True).click()

    def field(self, label):
        return self.page.get_by_label(label).filter(visible=True)

    def new_job(self, question):
        self.click("New job")
        self.page.get_by_role("radio", name=question).check()

    def attach(self, name, content):
        self.field("Attach a log").check()
        file = {"name": name, "mimeType": "text/plain", "buffer": content.encode()}
        self.page.set_input_files("#log", file)
        expect(self.page.locator("#log-name")).to_have_text(name)
        return self.reading()

    def reading(self):
        """What the form says of the log, once it has caught up."""
        expect(self.page.locator("#reading")).to_have_attribute("aria-busy", "false")
        return self.page.inner_text("#reading")

    def reaches(self, state):
        expect(self.page.locator("#job")).to_be_visible()
        expect(self.page.locator("#job-state")).to_have_text(re.compile(f"{state}|failed"))
        assert self.page.inner_text("#job-state") == state, self.page.inner_text("#job-error")

    def run(self):
        self.click("Run")
        expect(self.page.locator("#job:visible, #form-error:visible")).to_have_count(1)
        assert self.page.is_hidden("#form-error"), self.page.inner_text("#form-error")
        return self.answer()

    def answer(self):
        self.reaches("done")
        expect(self.page.locator("#answer img").first).to_be_visible()
        return self.page.inner_text("#sentence")

    def saved(self, press):
        with self.page.expect_download() as download:
            press()
        return Path(download.value.path()).read_bytes()

    def download(self, name):
        return self.saved(lambda: self.click(name))

    def result(self):
        return json.loads(self.download("Download JSON"))

    def table(self, selector):
        cells = "rows => rows.map(row => [...row.cells].map(cell => cell.textContent))"
        return self.page.locator(f"{selector} tr").evaluate_all(cells)

    def tab_to(self, target):
        """By the Tab key alone, so it fails if the keyboard cannot get there."""
        for _ in range(150):
            if target.evaluate("target => target === document.activeElement"):
                return self.page.keyboard
            self.page.keyboard.press("Tab")
        raise AssertionError(f"Tab never reaches {target}")

    def fits(self):
        return self.page.evaluate("document.documentElement.scrollWidth <= innerWidth")

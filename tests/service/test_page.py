"""The page, in a real headless Chromium. Screenshots are left in the test's folder."""

import json
import re
import shutil
from pathlib import Path

import pytest

from tests.farm.common import JOB, Processes, undisturbed

pytestmark = [
    pytest.mark.builds,
    pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed"),
]

HOSTILE = "<script>window.hacked=1</script><img src=x onerror=alert(1)>"
# No name is ever looked up, so the page must work without the internet.
OFFLINE = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"


def test_a_visit(tmp_path):
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=90_000)
    with Processes(tmp_path) as processes, sync_playwright() as playwright:
        cluster = processes.cluster(workers=2)
        bare, _, token = cluster.page.partition("?token=")
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=[OFFLINE]
        )
        page = browser.new_page(viewport={"width": 1280, "height": 860})
        errors, requests = [], []
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda request: requests.append(request.url))

        def click(name):
            page.get_by_role("button", name=name, exact=True).click()

        def reaches(state):
            expect(page.locator("#job")).to_be_visible()
            expect(page.locator("#job-state")).to_have_text(state)

        assert page.goto(bare).status == 403
        page.get_by_label("Token").fill(token)
        click("Open")
        expect(page.locator("#cluster")).to_have_text("2 workers")
        assert token not in page.url

        # An example, first with a mistake in it.
        page.select_option("#example", "call centre")
        example = page.input_value("#text")
        page.fill("#text", example.replace("servers", "severs"))
        click("Submit")
        expect(page.locator("#form-error")).to_contain_text("Did you mean 'servers'?")
        page.screenshot(path=tmp_path / "form.png")
        page.fill("#text", example.replace("rtol = 0.01", "replications = 1e7"))
        click("Submit")
        reaches("running")
        expect(page.locator("#workers tbody tr")).to_have_count(2)
        expect(page.locator("#figures")).to_contain_text("Time left")
        expect(page.locator("#notes")).to_contain_text("rows used")
        line = page.locator("polyline").first
        expect(line).to_have_attribute("points", re.compile(r"(\S+ ){6}"))
        page.screenshot(path=tmp_path / "running.png")
        click("Cancel")
        reaches("cancelled")
        click("Resume")
        reaches("running")
        click("Cancel")
        reaches("cancelled")

        # An uploaded job with its log.
        (tmp_path / "log.csv").write_text("time\n0.25\n0.75\n")
        log = 'file = "logs/log.csv", column = "time"'
        (tmp_path / "mine.toml").write_text(JOB.replace('dist = "exponential", rate = 2', log))
        click("New job")
        page.set_input_files("#upload", [tmp_path / "mine.toml", tmp_path / "log.csv"])
        expect(page.locator("#files")).to_contain_text("log.csv")
        click("Submit")
        expect(page.locator("#job-name")).to_have_text("mine")
        reaches("done")
        expect(page.locator("#notes")).to_contain_text("log.csv: 2 rows used")

        # A pasted job whose name is markup.
        click("New job")
        page.fill("#name", HOSTILE)
        page.fill("#text", JOB + "replications = 2e5")
        click("Submit")
        expect(page.locator("#job-name")).to_have_text(HOSTILE)
        expect(page.locator("#jobs strong").first).to_have_text(HOSTILE)
        assert page.locator("main script, main img").count() == 0
        reaches("done")
        with page.expect_download() as download:
            page.get_by_text("Download JSON").click()
        result = json.loads(Path(download.value.path()).read_text())
        assert result == undisturbed(200_000).to_dict()
        page.emulate_media(color_scheme="dark")
        page.screenshot(path=tmp_path / "done.png")
        page.set_viewport_size({"width": 400, "height": 800})
        page.screenshot(path=tmp_path / "narrow.png", full_page=True)
        assert page.evaluate("document.documentElement.scrollWidth") <= 400

        assert not errors
        assert all(url.startswith((bare, "blob:", "data:")) for url in requests)
        page.set_viewport_size({"width": 1280, "height": 860})
        page.get_by_text("Dask status").click()
        page.get_by_role("link", name="Gpusim").click()
        expect(page.locator("#jobs li")).to_have_count(3)

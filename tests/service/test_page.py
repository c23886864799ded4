"""The page, in a real headless Chromium. Screenshots are left in each test's folder."""

import html
import io
import re
import shutil
import sys
import tomllib
import zipfile

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

import gpusim as gs
from gpusim.farm.runner import Farm
from gpusim.jobs.files import load_job
from tests.farm.common import JOB, QUEUE, Processes, undisturbed, until
from tests.oracles.delays import erlang_c
from tests.service.browser import PHONE, Visitor, cluster_and_browser

pytestmark = [
    pytest.mark.builds,
    pytest.mark.xdist_group("page"),
    pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed"),
]

HOSTILE = "<img src=x onerror=window.hacked=1><script>window.hacked=1"
CALLS = [40, 48, 92, 108, 148, 144]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with cluster_and_browser(tmp_path_factory.mktemp("page")) as site:
        yield site


@pytest.fixture
def visitor(site, tmp_path):
    visitor = Visitor(*site)
    yield visitor
    visitor.page.screenshot(path=tmp_path / "end.png", full_page=True)
    visitor.page.close()
    assert not visitor.faults


def report(head="Interval Start,Calls Offered,AHT", date="2025-05-13"):
    rows = (f"{date} {8 + at // 2}:{at % 2 * 3}0,{calls},240" for at, calls in enumerate(CALLS))
    return "\n".join([head, *rows])


def bank_log():
    """Made up, in the layout of the Technion's bank data: 60 calls an hour, and a quiet Friday."""
    random, rows = np.random.default_rng(1), []

    def clock(seconds):
        return f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"

    for date, calls in ((990207, 240), (990208, 240), (990209, 240), (990212, 40)):
        for entry in random.integers(8 * 3600, 12 * 3600, calls).tolist():
            outcome = random.choice(["AGENT", "HANG", "PHANTOM"], p=[0.88, 0.1, 0.02])
            wait, talk = 1 + int(random.exponential(30)), int(random.exponential(180))
            joins, talk = entry + 9, talk * (outcome == "AGENT")
            served = [clock((joins + wait + x) * bool(talk)) for x in (0, talk)]
            call = ["AA0101", 34904 + len(rows), "", 0, random.choice(["PS", "NW"]), date]
            call += [clock(entry), clock(joins), 9, clock(joins), clock(joins + wait), wait]
            rows.append([*call, outcome, *served, talk, "" if talk else "NO_SERVER"])
    names = "vru+line call_id customer_id priority type date vru_entry vru_exit vru_time q_start "
    names += "q_exit q_time outcome ser_start ser_exit ser_time server"
    return pd.DataFrame(rows, columns=names.split())


def erlang_level(servers, load, limit_in_services):
    return 1 - erlang_c(servers, load) * np.exp(-(servers - load) * limit_in_services)


def erlang_servers(load, limit_in_services):
    counts = range(int(load) + 1, 1000)
    return next(each for each in counts if erlang_level(each, load, limit_in_services) >= 0.8)


def test_an_interval_report_becomes_a_roster_and_a_report(visitor, tmp_path):
    visitor.new_job("Staff my day")
    read = visitor.attach("report.csv", report())
    assert "292 an hour, at 10:00" in read
    assert "4 min on average" in read
    assert visitor.table("#preview")[1] == ["2025-05-13 8:00", "40", "240"]
    visitor.field("Shrinkage").fill("20")
    visitor.page.screenshot(path=tmp_path / "form.png", full_page=True)
    (tmp_path / "job.toml").write_bytes(visitor.download("Download the job"))
    sentence, roster = visitor.run(), visitor.result()

    assert "80% served within 20 s" in sentence
    assert (roster["arrivals"], roster["intervals"][:2]) == (CALLS, ["8:00", "8:30"])
    # A day that fills up lags a little behind the steady state.
    steady = [erlang_servers(calls * 240 / 1800, 20 / 240) for calls in CALLS]
    assert np.abs(np.subtract(roster["servers"], steady)).max() <= 2
    assert roster["scheduled"] == [-(-5 * each // 4) for each in roster["servers"]]
    shown = visitor.table("[aria-label='The answer in figures']")
    assert [int(row[2]) for row in shown[1:]] == roster["servers"]
    assert html.escape(sentence) in visitor.download("Download the report").decode()
    workbook = io.BytesIO(visitor.download("Download for Excel"))
    book = pd.read_excel(workbook, "Roster", engine="openpyxl")
    assert book["servers"].tolist() == roster["servers"]

    (tmp_path / "report.csv").write_text(report())
    job = load_job(tmp_path / "job.toml")
    with Farm(job.settings) as farm:
        assert job.answer(farm).to_dict() == roster


def test_a_bank_log_becomes_a_roster_by_keyboard_on_a_phone(visitor, tmp_path):
    page, log = visitor.page, bank_log()
    log.to_csv(tmp_path / "bank.txt", sep="\t", index=False, lineterminator="\r\n")
    page.set_viewport_size(PHONE)
    keys = visitor.tab_to(page.get_by_role("radio", name="How long"))
    keys.press("ArrowDown")
    keys.press("ArrowDown")
    visitor.tab_to(visitor.field("Type the numbers")).press("ArrowDown")
    with page.expect_file_chooser() as chooser:
        visitor.tab_to(visitor.field("Choose a file")).press("Space")
    chooser.value.set_files(tmp_path / "bank.txt")
    expect(page.locator("#read")).to_contain_text("gave up")
    visitor.tab_to(visitor.field("Time of arrival")).press("ArrowDown")  # To vru_exit.
    served = log.ser_time[log.outcome == "AGENT"]
    assert f"{served.mean() // 60:.0f} min {served.mean() % 60:.0f} s" in visitor.reading()
    visitor.tab_to(visitor.field("Length of an interval")).press("ArrowDown")
    visitor.tab_to(visitor.field("Service level")).type("90")
    visitor.tab_to(page.get_by_role("checkbox", name="4 h")).press("Space")
    visitor.reading()
    assert visitor.fits()
    page.screenshot(path=tmp_path / "form.png", full_page=True)
    model = tomllib.loads(page.input_value("#text"))["model"]
    assert (model["arrivals"]["timestamp"], model["arrivals"]["date"]) == ("vru_exit", "date")
    assert model["arrivals"]["days"] == ["Mon", "Tue", "Sun"]
    assert model["patience"]["censored"] == {"outcome": "AGENT"}

    visitor.tab_to(page.get_by_role("button", name="Run")).press("Enter")
    sentence = visitor.answer()
    assert "90% served within 20 s" in sentence
    expect(page.locator("#job-name")).to_be_focused()
    expect(page.locator("#sentence")).to_be_in_viewport()
    assert visitor.fits()

    def download(name):
        keys = visitor.tab_to(page.get_by_role("button", name=name))
        return visitor.saved(lambda: keys.press("Enter")).decode()

    (tmp_path / "report.html").write_text(download("Download the report"))
    roster = pd.read_csv(io.StringIO(download("Download CSV")))
    wanted = log[(log.outcome != "PHANTOM") & (log.date != 990212)]
    assert roster.arrivals.sum() == pytest.approx(len(wanted) / 3, rel=0.02)
    assert roster.interval[:4].tolist() == ["8:00", "9:00", "10:00", "11:00"]
    assert roster.servers[:4].between(5, 7).all()  # For a load of 3, Erlang C gives 6.
    assert (roster.service_level[:4] > 0.89).all()
    assert visitor.table("[aria-label=Shifts]")[1][:2] == ["8:00", "12:00"]
    page.goto((tmp_path / "report.html").as_uri())
    assert sentence in page.inner_text("body")
    assert visitor.fits()


def test_names_in_a_file_and_of_it_stay_text(visitor, tmp_path):
    page, log = visitor.page, bank_log()[["date", "vru_entry", "outcome", "ser_time"]]
    talk, outcome, lost = f'=1+1"\\ {HOSTILE}', "__proto__", f'}}" {HOSTILE}'
    log = log.replace({"outcome": {"PHANTOM": lost}})
    log = log.rename(columns={"ser_time": talk, "outcome": outcome})
    visitor.new_job("How long")
    visitor.attach(name := f'{HOSTILE}".csv', log.to_csv(index=False))
    visitor.field("Handling time").first.select_option(label=talk)
    page.locator("[name=outcome]").select_option(label=outcome)
    page.get_by_label(lost).select_option("ignored")
    visitor.field("Servers on duty").fill("6")
    assert f"{outcome} = {lost}" in visitor.reading()
    assert talk in page.inner_text("#preview thead")
    arrivals, service = map(
        tomllib.loads(page.input_value("#text"))["model"].get, ("arrivals", "service")
    )
    assert (service["file"], service["column"]) == (name, talk)
    assert arrivals["where"] == {outcome: {"not": lost}}

    visitor.run()
    for part in ("#job-name", "#jobs li:first-child", "#model", "#notes"):
        expect(page.locator(part)).to_contain_text(name)
    markup = page.locator("body script, img:not([src^='data:image/svg'])")
    assert (markup.count(), page.evaluate("window.hacked")) == (0, None)
    (tmp_path / "report.html").write_bytes(visitor.download("Download the report"))
    page.goto((tmp_path / "report.html").as_uri())
    assert name in page.inner_text("h1")
    assert (markup.count(), page.evaluate("window.hacked")) == (0, None)


def test_a_doubtful_file_is_settled_in_the_form_and_kept_for_a_rerun(visitor):
    page = visitor.page
    visitor.new_job("How many servers")
    assert "is empty" in visitor.attach("empty.csv", "")
    assert "292 an hour" in visitor.attach("one-day.csv", report(date="03/04/2025"))
    assert "set missing" in visitor.attach("gap.csv", report().replace(",48,", ",n/a,"))
    visitor.field("Not recorded").fill("NULL, n/a")
    assert "292 an hour" in visitor.reading()
    two_days = report(date="03/04/2025") + report("", date="04/04/2025")
    assert "date_order" in visitor.attach("report.csv", two_days)
    visitor.field("Order of dates").select_option("dmy")
    assert "292 an hour" in visitor.reading()
    assert f"{erlang_servers(292 * 240 / 3600, 20 / 240)} servers" in visitor.run()

    page.reload()
    visitor.click("Rerun with changes")
    expect(page.locator("#log-name")).to_have_text("report.csv")
    page.select_option("[name=busy_from]", "8:00")
    page.select_option("[name=busy_to]", "9:00")
    assert f"{erlang_servers(88 * 240 / 3600, 20 / 240)} servers" in visitor.run()


def test_the_busiest_hour_is_held_against_its_own_waits(visitor):
    log = bank_log()
    visitor.new_job("How long")
    visitor.attach("bank.csv", log.to_csv(index=False))
    visitor.page.select_option("[name=busy_from]", "9:00")
    visitor.page.select_option("[name=busy_to]", "10:00")
    visitor.field("Servers on duty").fill("4")
    visitor.run()
    chosen = log.vru_entry.str.startswith("9:") & (log.date != 990212) & (log.outcome != "PHANTOM")
    name, _, seen, _ = visitor.table("[aria-label='The model against the log']")[1]
    assert (name, seen) == ("mean wait", f"{log.q_time[chosen].mean():.4g} s")


def test_three_numbers_give_the_waits_and_then_tighter_ones(visitor):
    page = visitor.page
    for label, number in (("People who arrive", 90), ("Mean handling", 4), ("Servers on duty", 5)):
        visitor.field(label).fill(str(number))
    visitor.click("Run")
    expect(page.locator("#form-error")).to_contain_text("1.2")
    visitor.field("Servers on duty").fill("8")
    level = re.search(r"([\d.]+)% are served within 20 s", visitor.run())[1]
    assert float(level) == pytest.approx(100 * erlang_level(8, 6, 20 / 240), abs=1.5)
    assert "exponential, rate 90/h" in page.inner_text("#model")
    assert "seed 1" in page.inner_text("#job-facts")

    before = visitor.result()
    for tolerance in ("0.5%", "0.25%"):
        visitor.click("Tighter tolerance")
        expect(page.locator("#figures")).to_contain_text(f"Tolerance{tolerance}")
    after = visitor.result()
    wait = after["estimates"]["wait"]
    assert after["replications"] > before["replications"]
    assert wait["high"] - wait["mean"] < 0.003 * wait["mean"]

    # It has now had three turns, and its workers still add up.
    rows = {row[0]: row[2].replace(",", "").replace("−", "-") for row in visitor.table("#workers")}
    workers = sum(int(count) for name, count in rows.items() if "-cpu" in name)
    assert workers == int(rows["Total"])
    assert workers + int(rows.get("Run, but not in the answer", 0)) == after["replications"]

    job = page.url.partition("#")[2]
    page.once("dialog", lambda dialog: dialog.accept())
    visitor.click("Delete")
    expect(page.locator("#form")).to_be_visible()
    expect(page.locator(f"#job-{job}")).to_have_count(0)


def test_a_typed_day_can_be_edited_and_the_edits_are_safe(visitor):
    page, counts = visitor.page, "Arrivals in each interval"
    visitor.new_job("Staff my day")
    visitor.field(counts).fill("1,200\n900")
    assert "1,200" in visitor.field(counts).evaluate("field => field.validationMessage")
    visitor.field(counts).fill("30\n60\n")
    written = page.input_value("#text")
    assert tomllib.loads(written)["model"]["arrivals"] == [30, 60]
    page.fill("#text", "by mistake")
    expect(visitor.field(counts)).to_be_disabled()
    visitor.click("Discard my edits")
    expect(page.locator("#text")).to_have_value(written)
    page.fill("#text", written.replace("[30, 60]", "[30, 60, 20]"))
    visitor.run()
    assert visitor.result()["intervals"] == ["8:00", "8:30", "9:00"]


def test_a_sampling_job_has_its_histogram_and_its_files(visitor, tmp_path):
    page = visitor.page
    visitor.new_job("Something else")
    page.fill("#text", JOB + '[sample]\nreplications = 3000\noutputs = ["wait"]')
    assert "3,000" in visitor.run()
    archive = visitor.saved(page.get_by_role("link", name="Download all").click)
    zipfile.ZipFile(io.BytesIO(archive)).extractall(tmp_path)
    expected = gs.sample(QUEUE, 3000, seed=1)["wait"]
    assert np.array_equal(pd.read_parquet(tmp_path / "draws").wait, expected)
    first = visitor.saved(page.get_by_role("link", name="part-").first.click)
    assert np.array_equal(pd.read_parquet(io.BytesIO(first)).wait, expected[:1000])
    visitor.click("More draws")
    expect(page.locator("#sentence")).to_contain_text("12,000")


def test_examples_and_job_files(visitor, tmp_path):
    page = visitor.page
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.reload()
    visitor.new_job("Something else")
    planners = page.locator("optgroup[label^='For planners'] option")
    expect(planners.filter(has_text="call centre")).to_have_count(1)
    page.select_option("#example", "call centre")
    example = page.input_value("#text")
    page.fill("#text", example.replace("servers", "severs"))
    visitor.click("Run")
    expect(page.locator("#form-error")).to_contain_text("Did you mean 'servers'?")
    page.fill("#text", example.replace("rtol = 0.01", "replications = 1e9"))
    visitor.click("Run")
    visitor.reaches("running")
    expect(page.locator("#workers tbody tr")).to_have_count(2)
    expect(page.locator("#figures")).to_contain_text("Time left")
    expect(page.locator("#estimates")).to_contain_text("%")
    expect(page.locator("polyline").first).to_have_attribute("points", re.compile(r"(\S+ ){3}"))
    page.screenshot(path=tmp_path / "running.png")
    for button, state in (("Cancel", "cancelled"), ("Resume", "running"), ("Cancel", "cancelled")):
        visitor.click(button)
        visitor.reaches(state)

    # A log with no job leads to the form.
    (tmp_path / "log.csv").write_text("time\n0.25\n0.75\n")
    page.reload()
    visitor.new_job("Something else")
    page.set_input_files("#upload", tmp_path / "log.csv")
    expect(page.locator("#files")).to_contain_text("log.csv")
    visitor.click("Run")
    expect(page.locator("#preview")).to_contain_text("0.75")

    log = 'file = "logs/log.csv", column = "time"'
    (tmp_path / "mine.toml").write_text(JOB.replace('dist = "exponential", rate = 2', log))
    page.set_input_files("#log", tmp_path / "mine.toml")
    expect(page.locator("#name")).to_have_attribute("placeholder", "mine")
    visitor.run()
    expect(page.locator("#notes")).to_contain_text("log.csv: 2 rows used")
    assert all(url.startswith((visitor.address, "blob:", "data:")) for url in requests)
    page.get_by_text("Dask status").click()
    page.get_by_role("link", name="Gpusim").click()
    expect(page.locator("#job-name")).to_have_text("mine")


def test_a_job_from_far_down_the_list_comes_into_sight_and_can_be_rerun(site, visitor):
    from distributed import Client

    page, keywords = visitor.page, {"replications": 1000, "stretch": 0}
    with Client(site[0].address, set_as_default=False) as client:
        first, *_, last = (
            gs.submit(QUEUE, ["wait", "p_wait"], client=client, seed=seed, **keywords)
            for seed in (1, *[2**64 - 1] * 11)
        )
        first.result()
    for size in (page.viewport_size, PHONE):
        page.set_viewport_size(size)
        page.click(f"#job-{last.id}")
        expect(page.locator("#job-facts")).to_contain_text(f"seed {2**64 - 1}")
        page.click(f"#job-{first.id}")
        expect(page.locator("#job-facts")).to_contain_text(first.id)
        expect(page.locator("#sentence")).to_be_in_viewport(ratio=1)

    visitor.click("Rerun with changes")  # It came from Python, so the page writes its job.
    expect(page.locator("#text")).to_be_visible()
    page.fill("#text", page.input_value("#text").replace("= 1000\n", "= 2000\n"))
    visitor.run()
    assert visitor.result() == undisturbed(2000).to_dict()


def test_a_wrong_token_is_told_so(site, visitor):
    page = visitor.page
    page.context.clear_cookies()
    expect(page.locator("#cluster")).to_contain_text("needs the page's token")
    assert page.goto(visitor.address).status == 403
    expect(page.get_by_role("alert")).to_have_count(0)
    page.get_by_label("Token").fill("wrong")
    visitor.click("Open")
    expect(page.get_by_role("alert")).to_contain_text("not this cluster's token")
    page.get_by_label("Token").fill(site[0].page)
    visitor.click("Open")
    expect(page.locator("#cluster")).to_have_text("2 workers")
    assert "token" not in page.url


def test_one_command_goes_from_nothing_to_the_form(visitor, tmp_path):
    opened, script = tmp_path / "opened", tmp_path / "browser.py"
    script.write_text(f"import sys; open({str(opened)!r}, 'w').write(sys.argv[1])")
    with Processes(tmp_path) as processes:
        options = "--workers", 0, "--port", 0, "--dashboard-port", 0, "--open"
        processes.gpusim("cluster", *options, env={"BROWSER": f"{sys.executable} {script} %s"})
        visitor.page.goto(until(lambda: opened.exists() and opened.read_text()))
        expect(visitor.page.get_by_role("radio", name="Staff my day")).to_be_visible()
        assert visitor.page.url.endswith("/gpusim#new")

"""The page's routes, without a browser."""

import base64
import json
import re
import subprocess
import sys
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlsplit

import pandas as pd
import pytest

import gpusim as gs
from gpusim.service.client import page_address
from gpusim.service.page import guards
from gpusim.service.page.examples import examples
from gpusim.service.page.intake import examine, read_back
from gpusim.service.page.preview import preview
from tests.farm.common import JOB, QUEUE, undisturbed, until

ROUTES = [  # Released routes stay.
    ("GET", ""),
    ("GET", "/page.css"),
    ("GET", "/page.js"),
    ("GET", "/plot.js"),
    ("GET", "/api/examples"),
    ("GET", "/api/jobs"),
    ("GET", "/api/jobs/0"),
    ("GET", "/api/jobs/0/result.csv"),
    ("GET", "/api/jobs/0/result.json"),
    ("POST", "/api/jobs"),
    ("POST", "/api/jobs/0/cancel"),
    ("POST", "/api/jobs/0/resume"),
    ("POST", "/api/jobs/0/delete"),
    ("DELETE", "/api/jobs/0"),
    ("GET", "/form.js"),
    ("GET", "/api/jobs/0/answer"),
    ("GET", "/api/jobs/0/source"),
    ("GET", "/api/jobs/0/report.html"),
    ("GET", "/api/jobs/0/result.xlsx"),
    ("GET", "/api/jobs/0/files"),
    ("GET", "/api/jobs/0/files/draws.zip"),
    ("POST", "/api/jobs/0/tighten"),
    ("POST", "/api/preview"),
    ("POST", "/api/read"),
]
UPLOADS = "/api/jobs", "/api/preview", "/api/read"


@pytest.fixture
def http(board):
    page = urlsplit(page_address(board))
    usual = {
        "Authorization": f"Bearer {page.query.removeprefix('token=')}",
        "Content-Type": "application/json",
    }

    def request(method, path, body=None, headers=()):
        connection = HTTPConnection(page.netloc)
        connection.request(method, f"/gpusim{path}", body, usual | dict(headers))
        response = connection.getresponse()
        content = response.read().decode()
        connection.close()
        return response.status, content

    return request


@pytest.mark.parametrize(("method", "path"), ROUTES)
def test_every_route_needs_the_token_and_its_own_origin(http, method, path):
    assert http(method, path, headers={"Authorization": ""})[0] == 403
    assert http(method, path, headers={"Authorization": "Bearer wrong"})[0] == 403
    for origin in ("http://127.0.0.1:1", "null", "http://["):
        assert http(method, path, headers={"Origin": origin})[0] == 403
    assert http(method, path)[0] in (200, 400)


@pytest.mark.parametrize("path", UPLOADS)
def test_a_large_body_is_refused_before_it_is_sent(http, path):
    status, content = http("POST", path, headers={"Content-Length": guards.MOST_BYTES + 1})
    assert (status, "64 MB" in content) == (413, True)


@pytest.mark.parametrize("path", UPLOADS)
def test_a_body_of_unstated_length_is_limited_too(http, monkeypatch, path):
    monkeypatch.setattr(guards, "MOST_BYTES", 100)
    status, content = http("POST", path, iter([b" " * 2**20] * 8))
    assert (status, "64 MB" in content) == (413, True)


@pytest.mark.parametrize("path", UPLOADS)
def test_only_json_is_taken(http, path):
    assert http("POST", path, headers={"Content-Type": "text/plain"})[0] == 415


def test_a_job_is_submitted_and_downloaded(http):
    body = json.dumps({"name": "<b>", "job": JOB + "replications = 1000"})
    job = f"/api/jobs/{json.loads(http('POST', '/api/jobs', body)[1])['id']}"
    until(lambda: json.loads(http("GET", job)[1])["state"] not in ("queued", "running"))
    assert json.loads(http("GET", f"{job}/result.json")[1]) == undisturbed(1000).to_dict()
    assert http("GET", f"{job}/result.csv")[1] == undisturbed(1000)._csv()
    assert http("GET", f"{job}/source")[1] == body
    assert "does not sample" in http("GET", f"{job}/files")[1]

    assert http("POST", f"{job}/tighten")[0] == 200
    status = until(lambda: (now := json.loads(http("GET", job)[1]))["state"] == "done" and now)
    assert status["done"] == sum(each["done"] for each in status["workers"]) == 4000
    assert status["sentence"] == undisturbed(4000)._sentence()


@pytest.mark.parametrize(
    "body",
    [
        b"",
        b"\x80\x04K\x01.",
        b"[]",
        b'{"job": 1}',
        b'{"job": "", "code": ""}',
        b'{"job": "", "name": 1}',
        b'{"job": "", "files": {"a": "?"}}',
        b"[" * 10**5,
    ],
    ids=lambda body: repr(body[:30]),
)
@pytest.mark.parametrize("errand", [examine, read_back, preview])
def test_anything_but_the_form_is_refused(errand, body):
    with pytest.raises(gs.ModelError, match="Send JSON"):
        errand(body)


def previewed(text):
    files = {"calls.csv": base64.b64encode(text.encode()).decode()}
    return preview(json.dumps({"files": files}).encode())[0]


def test_a_report_with_a_bad_cell_is_still_taken_for_a_report():
    rows = [
        f"2025-05-13 {8 + at}:00,{calls}" for at, calls in enumerate([40, "#N/A", *range(90, 99)])
    ]
    assert previewed("\n".join(["Interval Start,Calls Offered", *rows]))["guesses"]["count"] == 1
    with pytest.raises(gs.ModelError, match="no rows"):
        previewed("Interval Start,Calls Offered\n")


def test_a_log_of_one_day_needs_no_order_of_dates():
    """The form offers days, and so names them in its job, only if there are several."""
    counts = [40, 48, 92, 108, 148, 144]
    rows = [f"03/04/2025 {8 + at}:00,{calls}" for at, calls in enumerate(counts)]
    weekday, everyday = previewed("\n".join(["Start,Calls Offered", *rows]))["rates"].values()
    assert weekday[8:14] == everyday[8:14] == counts


@pytest.mark.parametrize(("zeros", "is_doubted"), [(1, False), (10, True)])
def test_the_unserved_are_noticed_among_handling_times(zeros, is_doubted):
    text = "\n".join(["talk", *(str(1 + 37 * at % 300) for at in range(90)), *"0" * zeros])
    job = '[model]\nkind = "queue"\nservice = { file = "calls.csv" }'
    files = {"calls.csv": base64.b64encode(text.encode()).decode()}
    (found,) = read_back(json.dumps({"job": job, "files": files}).encode())[0]["inputs"]
    assert ("service times are 0" in " ".join(found["warnings"])) == is_doubted


def test_a_preview_counts_outcomes_in_the_whole_file_and_tells_twin_columns_apart():
    rows = [f"{1.7e9 + 61 * at + at**2 % 47:.0f},5,answered,{at % 9},x" for at in range(1500)]
    text = "\n".join(["time,talk,status,talk,odd\x7f", *rows, "1700099999,0,abandoned,0,x"])
    found = previewed(text)
    assert [each["key"] for each in found["columns"]] == ["time", 2, "status", 4, "odd\x7f"]
    assert found["columns"][found["guesses"]["outcome"]]["values"] == [
        {"value": "answered", "rows": 1500, "means": "served"},
        {"value": "abandoned", "rows": 1, "means": "gave up"},
    ]


@pytest.mark.parametrize("line", ['checkpoint = "here"', 'quantities = ["wiat"]'])
def test_a_job_is_validated(line):
    with pytest.raises(gs.ModelError, match="Unknown"):
        examine(json.dumps({"job": JOB.partition("[run]")[0] + f"[run]\n{line}"}).encode())


def test_a_path_in_a_job_is_never_opened(tmp_path):
    (log := tmp_path / "log.csv").write_text("time\n0.25\n")
    job = JOB.replace('dist = "exponential", rate = 2', f'file = "{log}", column = "time"')
    for errand in (examine, read_back):
        with pytest.raises(gs.ModelError, match=r"'log\.csv' is not attached"):
            errand(json.dumps({"job": job}).encode())
    files = {"log.csv": base64.b64encode(b"time\n0.5\n").decode()}
    _, request = examine(json.dumps({"job": job, "files": files}).encode())
    assert json.loads(request)["model"]["service"]["values"] == [0.5]


def test_a_dataset_from_the_page_stays_in_the_jobs_folder(http, tmp_path):
    text = JOB + f'[sample]\nreplications = 1e3\ndataset = "{tmp_path / "elsewhere"}"'
    job = json.loads(http("POST", "/api/jobs", json.dumps({"job": text}))[1])["id"]
    until(lambda: json.loads(http("GET", f"/api/jobs/{job}")[1])["state"] == "done")
    path = Path(json.loads(http("GET", f"/api/jobs/{job}/result.json")[1])["path"])
    assert (path.parent.name, len(pd.read_parquet(path))) == (job, 1000)
    assert not list(tmp_path.iterdir())
    (listed,) = json.loads(http("GET", f"/api/jobs/{job}/files")[1])["files"]
    assert listed["bytes"] == (path / listed["name"]).stat().st_size
    for other in ("_gpusim.json", "..%2Frequest.json", listed["name"].replace("1", "2")):
        assert http("GET", f"/api/jobs/{job}/files/{other}")[0] in (400, 404)
    assert http("DELETE", f"/api/jobs/{job}")[0] == 200
    assert not path.parent.exists()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
def test_the_check_of_a_job_has_a_limit_on_its_memory():
    greedy = (
        "from gpusim.service.page import errands, intake; "
        "intake.examine = lambda *_: bytearray(5 << 30); errands.main()"
    )
    order = b'["intake.examine", ".", 0]\n'
    done = subprocess.run([sys.executable, "-c", greedy], input=order, capture_output=True)
    assert "over 4 GB of memory" in json.loads(done.stdout)[0]["error"]


def test_every_example_on_the_page_is_accepted():
    offered = examples()
    assert "call centre" in [example["name"] for example in offered]
    for example in offered:
        examine(json.dumps(example).encode())
        assert re.match(r"# .*\n# For (planners|modellers|quants|researchers)\.", example["job"])


def test_a_name_stays_text_in_a_spreadsheet():
    result = gs.estimate(QUEUE, {"=1+1": "wait"}, replications=10, seed=1)
    assert result._csv().splitlines()[1].startswith("'=1+1,")

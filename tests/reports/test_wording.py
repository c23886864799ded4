"""Every answer in a sentence. The figures are those of Erlang's formulas."""

import json
import re

import pytest

import gpusim as gs
from gpusim.jobs.overview import sentence
from gpusim.reports import wording
from tests.conftest import ROOT

CENTRE = gs.Queue(
    arrivals=gs.Exponential(rate="100 per 30 min"),
    service=gs.Exponential(mean="3 min"),
    servers=14,
    wait_limit="20 s",
)


def said(answer, verb="estimate"):
    text = sentence(json.loads(json.dumps({"verb": verb, "answer": answer._to_data()})))
    assert text == answer._sentence()
    return text


def test_a_queue_leads_with_its_service_level():
    assert re.fullmatch(
        r"With 14 servers, 88\.\d% are served within 20 s, the mean wait is 7\.\d+ s "
        r"and 17\.\d% have to wait\.",
        said(gs.estimate(CENTRE, seed=1)),
    )


def test_times_are_in_the_unit_of_the_limit():
    text = said(gs.estimate(CENTRE._replace(wait_limit=["0.5 minutes", "1 min"]), seed=1))
    assert re.search(r"9\d\.\d% are served within 0\.5 min, the mean wait is 0\.13\d? min", text)


def test_a_quantity_is_known_by_its_source_and_not_its_name():
    named = {"long": "wait_p95", "wait": lambda draws: draws["wait"] > 1}
    text = said(gs.estimate(CENTRE, named, rtol=0.05, seed=1))
    assert re.search(r"95% wait at most 5\d[.\d]* s and wait is 1\d[.\d]*%\.", text)


def test_a_staffing():
    found = gs.staff(CENTRE, service_level="80%", shrinkage="30%", rtol=0.02, seed=1)
    start = "You need 14 servers (schedule 20 for shrinkage) for 80% served within 20 s: then 8"
    assert said(found, "staff").startswith(start)


@pytest.mark.filterwarnings("ignore:servers = 10")
def test_a_sweep_names_its_extremes():
    swept = gs.sweep(CENTRE, {"servers": [14, 10, 12]}, ["wait", "service_level"], seed=1)
    assert re.fullmatch(
        r"Over 2 designs, the service level runs from 6[34]\.\d% \(servers = 12\) "
        r"to 88\.\d% \(servers = 14\)\.",
        said(swept, "sweep"),
    )


def test_a_day_names_its_worst_interval():
    keys = {"interval": "1 h", "opens": "8 h", "servers": 3, "wait_limit": "20 s"}
    day = gs.Day(arrivals=[5, 50, 0], service=CENTRE.service, **keys)
    text = said(gs.estimate(day, "service_level_by_interval", rtol=0.05, seed=1))
    assert re.fullmatch(r"With 3 servers, the lowest service level is [\d.]+% \(9:00\)\.", text)


@pytest.mark.parametrize("file", sorted(ROOT.glob("tests/fixtures/state-2/jobs/*/answer.json")))
def test_stored_answers_of_each_verb(file):
    assert re.fullmatch(r"[A-Z\d].*\d.*\.", sentence(json.loads(file.read_text())))


@pytest.mark.parametrize(
    ("mean", "low", "high", "unit", "text"),
    [
        (99.99921, 99.99920, 99.99922, "%", "99.99921%"),
        (0, 0, 0.03, "%", "under 0.03%"),
        (41.234, 31, 52, "s", "41 s (31 to 52 s)"),
        (1234.56, 1234.5, 1234.6, None, "1,235"),
        (2.5e-9, 2.49e-9, 2.51e-9, None, "2.5e-09"),
        (-1e-4, -0.1, 0.1, None, "0.00 (-0.10 to 0.10)"),
    ],
)
def test_a_figure_has_only_the_digits_that_the_run_supports(mean, low, high, unit, text):
    row = {"mean": mean, "low": low, "high": high, "unit": unit, "guarantee": "unbiased"}
    assert wording.amount(row, with_interval=True) == text

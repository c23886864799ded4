"""Every answer in a sentence. The figures are those of Erlang's formulas."""

import json
import re

import pytest

import gpusim as gs
from gpusim.jobs.overview import sentence
from gpusim.reports import wording
from gpusim.results.dataset import Dataset
from gpusim.service.folders import parse_answer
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
        (99.9921, 99.9920, 99.9922, "%", "99.9921%"),
        (0, 0, 0.03, "%", "under 0.03%"),
        (41.234, 31, 52, "s", "41 s (31 to 52 s)"),
        (1234.56, 1234.5, 1234.6, None, "1,235"),
        (2.5e-9, 2.49e-9, 2.51e-9, None, "2.5e-09"),
        (-1e-4, -0.1, 0.1, None, "0.00 (-0.10 to 0.10)"),
    ],
)
def test_a_figure_has_only_the_digits_that_the_run_supports(mean, low, high, unit, text):
    assert amount("own", mean, low, high, unit) == text


@pytest.mark.parametrize(
    ("measure", "mean", "low", "high", "unit", "text"),
    [
        ("service_level", 99.9999972, 99.9999971, 99.9999973, "%", "over 99.999%"),
        ("service_level", 100, 99.973, 100, "%", "over 99.97%"),
        ("service_level", 100, 100, 100, "%", "100%"),
        ("p_wait", 2.8e-6, 2.7e-6, 2.9e-6, "%", "about 1 in 36 million"),
        ("p_wait", 8e-4, 7.9e-4, 8.1e-4, "%", "about 1 in 120,000"),
        ("p_wait", 2.8e-6, 0, 0.012, "%", "under 0.02%"),
        ("p_wait", 1e-150, 1e-150, 1e-150, "%", "under 0.001%"),
        ("wait", 2.3e-6, 2.29e-6, 2.31e-6, "s", "under 0.001 s"),
        ("wait", 2.3e-6, 2.29e-6, 2.31e-6, None, "2.3e-06"),
    ],
)
def test_next_to_nothing_is_a_bound_that_its_interval_keeps(measure, mean, low, high, unit, text):
    assert amount(measure, mean, low, high, unit) == text


def amount(measure, mean, low, high, unit):
    row = {"measure": measure, "mean": mean, "low": low, "high": high, "unit": unit, "level": 0}
    row |= {"guarantee": "unbiased", "view": "at arrivals", "kind": "time"}
    return wording.amount(row, with_interval=True)


def test_a_report_has_plain_words_where_printing_has_names():
    names = ["sojourn", "service_level", "wait_p95"]
    result = gs.estimate(CENTRE, names, atol=1e9, seed=1)
    assert [(row[0], row[-1]) for row in result._report_table()[1:]] == [
        ("mean time in the system", "sojourn"),
        ("served within 20 s", "service_level"),
        ("95th percentile of wait", "wait_p95"),
    ]
    assert [row[0] for row in result._table()[1:]] == names


@pytest.mark.parametrize("file", sorted(ROOT.glob("tests/fixtures/state-2/jobs/*/answer.json")))
def test_no_verb_leads_a_row_or_a_column_with_a_raw_name(file):
    answer = parse_answer(file.read_bytes(), "It").answer
    if not isinstance(answer, Dataset):  # Its table is the list of its files' columns.
        head, *rows = answer._report_table()
        assert not {*head, *(row[0] for row in rows)} & (wording.MEASURES.keys() - {"utilization"})

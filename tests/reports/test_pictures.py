"""What each picture shows, against formulas, and that storage keeps it."""

import base64
import json
import pickle
import re

import numpy as np
import pytest
from matplotlib.figure import Figure

import gpusim as gs
from gpusim.jobs.files import load_job
from gpusim.reports.html import write_report
from gpusim.results.result import Result
from gpusim.service.folders import parse_answer
from tests.conftest import ROOT

# M/M/1 at load 1/2, in which P(wait > t) = exp(-t / 2 min) / 2.
QUEUE = gs.Queue(
    arrivals=gs.Exponential(rate="30/h"), service=gs.Exponential(mean="60 s"), wait_limit="2 min"
)
DAY = gs.Day(
    interval="1 h", opens="8 h", arrivals=[20, 0, 50], service=QUEUE.service, servers=[1, 1, 2]
)


def drawn(answer):
    """Its axes, by title."""
    figure = Figure(layout="constrained")
    answer._draw(figure)
    figure.draw_without_rendering()
    return {axes.get_title(): axes for axes in figure.axes}


def restored(result):
    return Result._from_data(json.loads(json.dumps(result._to_data())))


@pytest.fixture(scope="module")
def waits():
    return gs.estimate(QUEUE, {r"$\oops$": "wait", "level": "service_level"}, rtol=0.02, seed=1)


def test_the_chance_of_a_longer_wait_is_that_of_the_formula(waits):
    axes = drawn(restored(waits))["Share who wait longer than t (%)"]
    curve, limit, own = axes.lines[:3]
    times, shares = curve.get_data()
    truth = 50 * np.exp(-times / 2)
    assert (axes.get_xlabel(), limit.get_xdata()[0]) == ("t (min)", 2)
    assert own.get_ydata()[0] == pytest.approx(100 * (1 - waits["level"].mean))
    assert truth[-1] < 3
    edge = axes.collections[0].get_paths()[0].vertices
    widths = np.array([np.ptp(edge[edge[:, 0] == time, 1]) for time in times])
    assert (abs(shares - truth) <= 4.5 * widths / 3.92 + 1e-9).all()
    assert widths.max() < 4


def test_estimates_stand_on_a_scale_from_zero(waits):
    panels = drawn(waits)
    assert panels["Shares (%)"].get_xlim() == (0, 100)
    assert panels["Times (min)"].get_xlim()[0] == 0
    _, _, (bars,) = panels["Times (min)"].containers[1]
    ends = 60 * bars.get_segments()[0][:, 0]
    np.testing.assert_allclose(ends, waits[r"$\oops$"].confidence_interval())


def test_those_who_give_up_are_never_served():
    queue = QUEUE._replace(patience=gs.Exponential(mean="1 min"))
    result = gs.estimate(queue, "p_abandon", seed=1)
    shares = drawn(result)["Share not served within t (%)"].lines[0].get_ydata()
    assert shares[-1] == pytest.approx(100 * result["p_abandon"].mean, abs=1.5)


@pytest.mark.filterwarnings("ignore:p_wait was 0")
def test_no_curve_is_drawn_without_data(waits):
    never = gs.Queue(arrivals=gs.Deterministic(value=2), service=gs.Deterministic(value=1))
    assert list(drawn(gs.estimate(never, "p_wait", atol=0.1, seed=1))) == ["Shares (%)"]
    assert list(drawn(pickle.loads(pickle.dumps(waits)))) == ["Shares (%)", "Times (min)"]


def test_a_day_is_drawn_by_interval_and_skips_those_without_arrivals():
    panels = drawn(restored(gs.estimate(DAY, "wait", rtol=0.1, seed=1)))
    assert [bar.get_height() for bar in panels["Servers"].containers[0]] == [1, 1, 2]
    axes = panels["Mean wait (s)"]
    assert [label.get_text() for label in axes.get_xticklabels()] == ["8:00", "9:00", "10:00"]
    places, means = axes.lines[0].get_data()
    assert list(places) == [0, 2]
    assert 20 < means[0] < 30  # From empty, towards the 30 s of M/M/1 at load 1/3.


@pytest.mark.parametrize(
    ("name", "title"),
    [
        ("clinic", "Stations and flows"),
        ("n_system", "What server 1 does"),
        ("brownian_maximum", "A few paths"),
        ("slowdown", "Number present in 5,000 separate draws"),
    ],
)
def test_a_stored_result_has_the_same_picture(name, title):
    result = gs.estimate(load_job(ROOT / f"examples/{name}.toml").model, atol=1e9, seed=1)
    stored = restored(result)
    assert stored._picture() == result._picture()
    assert stored._report_table() == result._report_table()
    assert title in drawn(stored)


def test_a_sweep_over_limits_claims_none_of_them_and_keeps_to_one_unit():
    swept = gs.sweep(QUEUE, {"wait_limit": ["1 min", "90 s"]}, ["service_level", "wait"], seed=1)
    panels = drawn(swept)
    assert list(panels) == ["Service level (%)", "Mean wait (min)"]
    assert list(panels["Mean wait (min)"].lines[0].get_ydata()) == pytest.approx([1, 1], rel=0.03)


def test_a_report_leads_with_its_answer_and_keeps_to_its_units(waits, tmp_path):
    write_report(tmp_path / "report.html", "job", waits, [], "gpusim run")
    page = (tmp_path / "report.html").read_text()
    assert re.search(r"</h1>\n<p>With 1 server, 8[12][.\d]*% are served within 2 min", page)
    assert re.findall(r"<td>[\d.]+( min|%| s)</td>", page) == [" min", "%"]
    assert b"t (min)" in base64.b64decode(re.search('base64,(.*?)"', page)[1])


@pytest.mark.parametrize("file", sorted(ROOT.glob("tests/fixtures/state-2/jobs/*/answer.json")))
def test_stored_answers_of_each_verb_are_drawn(file):
    assert any(
        axes.has_data() for axes in drawn(parse_answer(file.read_bytes(), "It").answer).values()
    )

"""Fits against SciPy's, and against the laws that made the data."""

import json
import tomllib

import numpy as np
import pytest
from scipy import stats

import gpusim as gs
from gpusim.distributions import as_law
from gpusim.stats.survival import Survival
from tests.conftest import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::gpusim.GpusimWarning")
CALLS = ROOT / "examples" / "synthetic_calls.csv"
SOURCES = {
    "exponential": stats.expon(scale=30),
    "gamma": stats.gamma(2.5, scale=12),
    "lognormal": stats.lognorm(0.8, scale=25),
    "weibull": stats.weibull_min(0.7, scale=25),
    "lomax": stats.lomax(3, scale=60),
}


def censor(times, random):
    offered = random.exponential(40, len(times))
    return np.minimum(times, offered), offered < times


@pytest.mark.parametrize("censoring", [False, True])
@pytest.mark.parametrize("name", SOURCES)
def test_the_likelihood_is_that_of_scipy(name, censoring):
    random, family = np.random.default_rng(1), SOURCES[name].dist
    times = SOURCES[name].rvs(600, random_state=random)
    times, marks = censor(times, random) if censoring else (times, np.zeros(600, bool))
    theirs = family(*family.fit(stats.CensoredData.right_censored(times, marks), floc=0))
    ours = gs.fit(times, censored=marks, laws=name)[name]
    likelihood = theirs.logpdf(times[~marks]).sum() + theirs.logsf(times[marks]).sum()
    assert ours.log_likelihood == pytest.approx(likelihood, abs=1e-3)
    assert ours.law.mean == pytest.approx(theirs.mean(), rel=1e-3)
    if not censoring:
        test = stats.kstest(times, theirs.cdf, method="asymp")
        assert (ours.distance, ours.p_value) == pytest.approx(test[:2], rel=0.02)


@pytest.mark.parametrize(
    ("name", "source"),
    [
        ("lognormal", SOURCES["lognormal"]),
        ("weibull", SOURCES["weibull"]),
        ("pareto", stats.pareto(3, scale=5)),
        ("uniform", stats.uniform(2, 5)),
    ],
)
def test_the_true_family_ranks_first(name, source):
    fits = gs.fit(source.rvs(8000, random_state=np.random.default_rng(2)))
    assert (next(iter(fits)), fits.warnings) == (name, ())
    assert abs(fits.best.mean - source.mean()) < 4.5 * source.std() / 8000**0.5
    assert fits["exponential"].p_value < 1e-6


def test_phases():
    random = np.random.default_rng(3)
    assert gs.fit(random.gamma(3, 2, 3000), laws="erlang").best.shape == 3
    law = gs.fit(random.exponential(random.choice([1, 20], 4000, p=[0.8, 0.2]))).best
    assert law.probabilities.max() == pytest.approx(0.8, abs=0.04)
    assert sorted(law.rates) == pytest.approx([0.05, 1], rel=0.2)


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_a_fit_scales_with_time(factor):
    times = np.random.default_rng(4).gamma(2, 3, 200)
    plain, scaled = (gs.fit(times * each, laws=["gamma", "lognormal"]) for each in (1, factor))
    for name in plain:
        assert scaled[name].law.mean == pytest.approx(factor * plain[name].law.mean, rel=1e-5)


def test_rounding_to_whole_seconds_is_not_taken_for_a_misfit():
    times = np.random.default_rng(5).exponential(7, 5000).round()
    fit = gs.fit(times, laws="exponential")["exponential"]
    assert (times == 0).mean() > 0.05
    assert fit.p_value > 1e-5
    assert fit.law.mean == pytest.approx(7, abs=0.45)


def test_kaplan_meier_is_that_of_scipy():
    random = np.random.default_rng(6)
    times, marks = censor(random.exponential(30, 500), random)
    times = np.ceil(times)
    theirs = stats.ecdf(stats.CensoredData.right_censored(times, marks)).sf
    ours = Survival.of(times, marks)
    np.testing.assert_allclose(ours.beyond, theirs.evaluate(ours.times), atol=1e-12)
    assert ours.atoms()[1].sum() == pytest.approx(1)


def test_a_heavy_tail_is_passed_over_with_a_warning():
    fits = gs.fit(stats.lomax(1.2).rvs(3000, random_state=np.random.default_rng(7)))
    assert next(iter(fits)) == "lomax"
    assert np.isfinite(fits.best.variance)
    assert "variance is infinite" in fits.warnings[0]


@pytest.mark.parametrize("unit", [None, "min"])
def test_every_snippet_is_its_law(unit):
    fits = gs.fit(np.random.default_rng(8).lognormal(1, 0.9, 100), unit=unit)
    assert len(fits) == 9
    for each in fits.values():
        assert as_law(tomllib.loads(f"law = {each.snippet}")["law"]) == each.law


def test_printed_lines_paste_into_a_job_that_runs(command, tmp_path):
    def fitted(*options):
        return command("fit", CALLS, "--unit", "s", *options).stdout.splitlines()[-1]

    lines = [
        fitted("--timestamp", "arrived", "--hours", "10-12"),
        fitted("--column", "ser_time", "--where", "outcome=AGENT"),
        fitted("--column", "q_time", "--censored", "outcome=AGENT"),
    ]
    job = tmp_path / "job.toml"
    job.write_text("\n".join(['[model]\nkind = "queue"\nservers = 7', *lines]))
    run = command("run", job, "--json", "--replications", 50, "--seed", 1)
    assert 0.02 < json.loads(run.stdout)["estimates"]["p_abandon"]["mean"] < 0.2


def test_censoring_recovers_the_patience_behind_the_synthetic_log():
    log = gs.read_log(CALLS, column="q_time", censored={"outcome": "AGENT"})
    mean = gs.fit(log, laws="exponential").best.mean
    assert abs(mean - 240) < 4.5 * 240 / np.sqrt((~log.censored).sum())


@pytest.mark.parametrize(
    ("values", "keywords", "message"),
    [
        ([1, 2], {}, "at least 5"),
        ([0] * 9, {}, "at least 5"),
        ([3] * 9, {}, "deterministic"),
        ([1, -2, 3], {}, "item 1 is -2"),
        ("calls.csv", {}, "list of one or more numbers"),
        (range(9), {"censored": [True]}, "each of the 9"),
        (range(9), {"censored": [True] * 9}, "at least 5"),
        (range(9), {"laws": "normal"}, "Did you mean 'lognormal'"),
        (range(9), {"laws": "pareto"}, "No distribution among pareto"),
    ],
)
def test_bad_input(values, keywords, message):
    with pytest.raises(gs.ModelError, match=message):
        gs.fit(values, **keywords)

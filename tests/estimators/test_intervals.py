"""Each mechanism that keeps an interval honest when a rare event carries the variance."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import gpusim as gs
from benchmarks.coverage import measure
from benchmarks.coverage_cases import HARD, STUCK, markovian, mean_wait, single_server
from gpusim.distributions.tails import Tail, apparent_index
from gpusim.estimators import planning, sizing
from gpusim.estimators.estimator import Estimator
from gpusim.results.estimate import Estimate
from gpusim.stats import controls
from gpusim.stats.moments import Summary
from gpusim.stats.outputs import Output
from tests.assertions import assert_estimate

SPREAD = gs.OrderBook(drift=2, variance=1)  # Exponential with mean 1/4, and cheap.


def hard(word):
    return next(row for name, row in HARD.items() if word in name)


def of_columns(rows, kind):
    average = Summary.of(rows, 0).total().average()
    output = Output("x", kind=kind)
    return Estimate(average.mean, average.error, output, len(rows), _skew=average.skew)


def width(estimate):
    low, high = estimate.confidence_interval()
    return high - low


@pytest.mark.parametrize("sightings", [1, 2, 5, 20])
def test_a_few_events_reach_poissons_bound(sightings):
    rows = 1.0 * (np.arange(4096) < sightings)[:, None]
    exact = stats.gamma.ppf(0.975, sightings + 1) / 4096
    assert of_columns(rows, "event").confidence_interval().high == pytest.approx(exact, rel=0.05)
    mirrored = of_columns(1 - rows, "event").confidence_interval().low
    assert 1 - mirrored == pytest.approx(exact, rel=0.05)


@pytest.mark.parametrize("expected", [4, 10, 200])
def test_sightings_of_unequal_size_are_covered(expected):
    """Student's interval covers 76% with four."""
    random = np.random.default_rng(1)
    rows = random.exponential(size=(256, 3000)) * (random.random((256, 3000)) < expected / 256)
    low, high = of_columns(rows, "number").confidence_interval()
    covers = np.mean((low <= expected / 256) & (expected / 256 <= high))
    assert 0.935 < covers < (0.965 if expected > 100 else 0.995)


@pytest.mark.parametrize("word", ["Day with", "Replay of"])
def test_a_run_from_empty_allows_for_a_call_that_it_did_not_draw(word):
    """The rows alone cover under half of the time."""
    assert measure(hard(word), range(20))["covers"] >= 0.9


def test_skewed_rows_prolong_a_run_that_has_met_its_tolerance():
    def run(function):
        return gs.estimate(SPREAD, {"x": function}, atol=1, seed=1).replications

    assert run(lambda draws: draws["spread"] > 0.17) == sizing.FEWEST_REPLICATIONS
    assert run(lambda draws: draws["spread"] > 1.5) > 20 * math.exp(6)


@pytest.mark.filterwarnings("ignore::gpusim.GpusimWarning")
@pytest.mark.parametrize("pilot_is_misled", [False, True])
def test_a_plain_mean_to_a_tolerance_is_the_mean_of_the_draws(monkeypatch, pilot_is_misled):
    if pilot_is_misled:
        monkeypatch.setattr(planning, "plain_size", lambda *_: 600)
    result = gs.estimate(SPREAD, "spread", rtol=0.02, stretch=0, seed=2)
    draws = gs.sample(SPREAD, result.replications, seed=2)["spread"]
    assert (result.tolerance_met, result.extended) == (not pilot_is_misled, False)
    assert result["spread"].mean == pytest.approx(draws.mean(), rel=1e-13)


def test_only_an_identity_has_no_width():
    queue = markovian(8, 40)
    result = gs.estimate(queue, ["utilization", "in_system"], replications=200, stretch=50, seed=1)
    assert width(result["utilization"]) < 1e-12
    assert width(result["in_system"]) > 1e-3
    assert_estimate(result["in_system"], 8 + 8 * mean_wait(8, 40))
    constant = {"x": lambda draws: 5 + (draws["spread"] > 9)}
    assert width(gs.estimate(SPREAD, constant, replications=300, seed=1)["x"]) > 0.05


def test_controls_that_explain_everything_are_doubted():
    control = np.random.default_rng(1).normal(size=(200, 1))
    fit = controls.fit(np.hstack([control, control]), control, np.array([True, False]))
    np.testing.assert_allclose(fit.variance, [0, 0.01], atol=0.003)


def test_a_station_that_cannot_fill_is_known_to_be_empty():
    source = gs.Source(rate=1, jobs={0: gs.Exponential(mean=1)})
    routing = np.eye(4, k=1)
    model = gs.FluidNetwork(sources=[source], speeds=[3, 9, 4, 2], routing=routing)
    result = gs.estimate(model, ["content", "p_empty"], rtol=0.05, seed=1)
    assert result.tolerance_met
    for estimate in result.values():
        assert (width(estimate) < 1e-12).tolist() == [False, True, True, False]


@pytest.mark.parametrize(
    ("law", "twin"),
    [
        (gs.LogNormal(log_mean=0, log_sd=1), stats.lognorm(1)),
        (gs.Weibull(shape=0.5, scale=2), stats.weibull_min(0.5, scale=2)),
        (gs.Pareto(shape=3.2, scale=2), stats.pareto(3.2, scale=2)),
        (gs.Lomax(shape=4, scale=2), stats.lomax(4, scale=2)),
        (gs.HyperExponential(probabilities=[0.5, 0.5], rates=[1, 1]), stats.expon()),
    ],
)
def test_second_moments_of_tails(law, twin):
    truth = integrate.quad(lambda x: x * x * twin.pdf(x), 5, np.inf)[0]
    assert law._tail_square(5) == pytest.approx(truth, rel=1e-6)


def test_what_is_unseen_fades_and_ordinary_laws_hide_nothing():
    stuck = Tail("x", STUCK, squared=True)
    assert stuck.unseen(100, 1e5) == pytest.approx(0.02, rel=0.1)  # Its share of E S^2.
    assert stuck.unseen(100, 1e9) == 0
    assert stuck.has_unseen_branch(100, 1e5)
    for law in gs.LogNormal(mean=1, sd=1), gs.Empirical(values=np.arange(1000.0)):
        assert Tail("x", law, squared=True).unseen(100, 1e5) == 0
    assert 2.5 < apparent_index(gs.LogNormal(mean=1, sd=5)) < 3.5


@pytest.mark.parametrize(
    ("word", "size", "unseen"),
    [
        ("stuck", {"replications": 100, "stretch": 200}, 0.02),
        ("Fluid", {"replications": 20, "stretch": 10}, 0.02),
        ("Lévy", {"replications": 20, "stretch": 1}, 0.05),
        ("N-system", {"replications": 50}, 0.12),
    ],
)
def test_a_run_too_short_to_see_a_rare_input_allows_for_it(monkeypatch, word, size, unseen):
    """`unseen` is at most what the rare input adds to the answer."""
    row = hard(word)
    (estimate,) = gs.estimate(row.model, row.quantity, seed=1, **size).values()
    monkeypatch.setattr(Estimator, "hidden_tails", lambda *_: {})
    (by_rows,) = gs.estimate(row.model, row.quantity, seed=1, **size).values()
    assert estimate.standard_error**2 - by_rows.standard_error**2 > (0.9 * unseen) ** 2
    assert_estimate(estimate, row.truth)


@pytest.mark.parametrize(
    ("option", "strike", "usual", "rare"), [("call", 1.5, 1.02, 100), ("put", 0.4, 0.98, 0.05)]
)
def test_a_rare_branch_of_a_jump_is_allowed_for(option, strike, usual, rare):
    jump = gs.Empirical(values=[usual, rare], weights=[1 - 1e-5, 1e-5])
    terms = {"spot": 1, "barrier": 500, "maturity": 1, "rate": 0, "volatility": 0.2}
    model = gs.BarrierOption(strike=strike, jump_rate=1, jump=jump, option=option, **terms)
    price = gs.estimate(model, "vanilla", replications=20, stretch=64, seed=1)["vanilla"]
    assert 0.9 < price.standard_error / (1e-5 * abs(rare - strike)) < 1.5


def test_a_rare_outage_of_a_fluid_station_is_allowed_for():
    source = gs.Source(rate=1, jobs={0: gs.Exponential(mean=1)})
    outages = [[0, 2e-6], [0.005, 0]]
    model = gs.FluidNetwork(sources=[source], speeds=[[3], [0.01]], generator=outages)
    (content,) = gs.estimate(model, "total_content", replications=30, stretch=300, seed=1).values()
    # By the spectral solution. Without outages it is 0.5.
    assert content.mean < 0.55 < 0.6187 < content.confidence_interval().high < 1


@pytest.mark.parametrize("start", [0, 2, [0, 2]])
def test_the_start_of_a_path_is_known(start):
    model = gs.BrownianMotion(start=start, tolerance=0.5, steps=2)
    result = gs.estimate(model, "path", replications=30, seed=1)
    assert (width(result["path"])[0] < 1e-12).all()
    assert (width(result["path"])[1:] > 0.1).all()


def test_one_outlier_in_a_log_is_run_until_seen_with_controls_that_stay_tame(monkeypatch):
    offered, fit = [], controls.fit
    monkeypatch.setattr(controls, "fit", lambda *a: offered.append(a[1].shape[1]) or fit(*a))
    service = gs.Empirical(values=[0.5, 1, 1.5, 60], weights=[1e5, 1e5, 1e5, 1])
    row = single_server(0.6, service)
    result = gs.estimate(row.model, "wait", estimator="exact", seed=1)
    assert offered[0] == 12
    assert 4 * 3e5 < result.replications * result.stretch < 5e7
    assert_estimate(result["wait"], row.truth)


def test_a_tolerance_that_a_tail_puts_out_of_reach_names_it():
    with pytest.warns(gs.GpusimWarning, match="allows for long services too rare"):
        gs.estimate(hard("stuck").model, "wait", stretch=100, max_replications=200, seed=1)


def test_a_failure_that_needs_a_near_perfect_component_is_forced():
    row = hard("The same, `failure`")
    failure = gs.estimate(row.model, "failure", replications=100, stretch=20, seed=1)["failure"]
    assert failure.standard_error < 0.15 * row.truth
    assert_estimate(failure, row.truth)
    # By symmetry, a system that needs a component which hardly ever works.
    model = gs.Reliability(paths=[[0], [1, 2, 3]], components=[1e-5, 0.01, 0.01, 0.1])
    works = gs.estimate(model, replications=100, stretch=20, seed=1)["reliability"]
    assert works.standard_error < 0.15 * row.truth
    assert_estimate(works, row.truth)


def test_a_cut_that_no_trial_found_is_allowed_for():
    """Two of 300 components must fail together, which one order in thousands shows."""
    model = gs.Reliability(paths=[[0], [1]], components=[0.999] * 300)
    failure = gs.estimate(model, "failure", replications=20, stretch=5, seed=1)["failure"]
    assert failure.mean < 1e-9 < 1e-6 < failure.confidence_interval().high


def test_a_program_knows_when_its_optimum_is_at_a_kink():
    model = hard("ConvexProgram").model
    factors = [
        model._replace(bounds=[(0, top)])._outputs()["solution"].understated for top in (0.5, 1, 2)
    ]
    assert factors[0] == factors[2] == 1 < factors[1]

"""Lagged coupling, the loss anchor and the tilt, against formulas and against exact starts."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats

import gpusim as gs
from gpusim import backends
from gpusim.distributions import tables
from gpusim.estimators import choosing, locating
from gpusim.estimators.estimation import estimate_on
from gpusim.farm.runner import Farm
from gpusim.farm.settings import Settings, Target
from gpusim.models.alternatives import Lag
from gpusim.models.queue import balances, coupled
from tests.assertions import assert_estimate
from tests.oracles.delays import erlang_a, erlang_c, hyperexponential_quantile, takacs
from tests.registry import bits, other_kernels

M = gs.Exponential(mean=1)
LAWS = [
    M,
    gs.Gamma(shape=0.3, mean=1),
    gs.Erlang(shape=40, mean=1),
    gs.LogNormal(mean=1, sd=2),
    gs.Weibull(shape=0.7, scale=0.79),
    gs.Weibull(shape=3, scale=1.1),
    gs.Pareto(shape=5, scale=0.8),
    gs.Lomax(shape=6, scale=5),
    gs.Uniform(low=0.5, high=1.5),
    gs.HyperExponential(probabilities=[0.9, 0.1], rates=[2, 0.2]),
    gs.Deterministic(value=1),
    gs.Empirical(values=[0, 0.25, 0.25, 3.5]),
]


def queue(servers, offered, service=M, **keywords):
    arrivals = keywords.pop("arrivals", None) or gs.Exponential(rate=offered / service.mean)
    return gs.Queue(arrivals=arrivals, service=service, servers=servers, **keywords)


def run(model, quantities, estimator="auto", **keywords):
    keywords = keywords or {"rtol": 0.02}
    return gs.estimate(model, list(quantities), estimator=estimator, seed=1, **keywords)


def assert_finds(result, truths):
    for name, truth in truths.items():
        assert_estimate(result[name], truth)


def assert_agree(one, other):
    for name in one:
        error = np.hypot(one[name].standard_error, other[name].standard_error)
        assert np.all(np.abs(one[name].mean - other[name].mean) <= 4.5 * error), name


@pytest.mark.parametrize("law", LAWS, ids=repr)
def test_the_table_inverts_the_law_of_the_residual(law):
    pieces = tables.equilibrium(law)["pieces"][:-1]
    chances = np.append(np.random.default_rng(1).random(300), 10.0 ** -np.arange(3, 13))
    piece = pieces[np.searchsorted(-pieces[:, 0], -chances, side="right") - 1]
    times = tables._cubic(piece, piece[:, 0] - chances)
    found = [law.mean - law._limited_mean(time) for time in times]
    assert found == pytest.approx(chances * law.mean, abs=1e-11)


def test_the_mean_of_the_least_residual():
    for count in (1, 2, 10, 10_000):
        assert tables.least_residual(M, count) == pytest.approx(1 / count, rel=1e-8)
        assert tables.least_residual(gs.Deterministic(value=2), count) == pytest.approx(
            2 / (count + 1)
        )


@pytest.mark.parametrize(
    ("estimator", "servers", "offered"),
    [
        ("anchor", 1, 0.8),
        ("anchor", 10, 3),
        ("anchor", 100, 52),
        ("anchor", 300, 280),
        ("coupled", 3, 2),
        ("coupled", 10, 9.5),
        pytest.param("coupled", 10, 9.9, marks=pytest.mark.thorough),
        ("coupled", 60, 56),
    ],
)
def test_erlang_c(estimator, servers, offered):
    delayed, rate = erlang_c(servers, offered), servers - offered
    truths = {
        "p_wait": delayed,
        "wait": delayed / rate,
        "in_system": offered * (1 + delayed / rate),
        "utilization": offered / servers,
        "service_level": 1 - delayed * np.exp([0, -0.7]),
    }
    result = run(queue(servers, offered, wait_limit=[0, 0.7 / rate]), truths, estimator, rtol=0.03)
    assert (result.estimator, result.tolerance_met) == (estimator, True)
    assert_finds(result, truths)


@pytest.mark.parametrize("estimator", ["anchor", "coupled"])
@pytest.mark.parametrize("law", LAWS, ids=repr)
def test_pollaczek_and_khinchine(estimator, law):
    wait = 0.7 * (law.variance + law.mean**2) / law.mean / (2 * 0.3)
    assert_finds(run(queue(1, 0.7, law), ["wait"], estimator), {"wait": wait})


@pytest.mark.parametrize(
    ("estimator", "servers", "offered", "patience"),
    [
        ("anchor", 100, 70, 1),
        ("anchor", 5, 3, 0.3),
        ("coupled", 100, 130, 1),
        ("coupled", 4, 12, 5),
    ],
)
def test_erlang_a(estimator, servers, offered, patience):
    truths = erlang_a(servers, offered, patience)
    model = queue(servers, offered, patience=gs.Exponential(mean=patience))
    result = run(model, truths, estimator, rtol=0.04)
    assert {result[name].guarantee for name in truths} == {"unbiased"}
    assert_finds(result, truths)


@pytest.mark.parametrize("law", LAWS[1:10], ids=repr)
def test_services_that_are_made_to_end_together_keep_their_law(law):
    """In overload the servers never idle, so they serve c / E S in a unit of time."""
    model = queue(8, 24, law, patience=gs.Uniform(low=2, high=4))
    result = run(model, ["p_abandon"], "coupled", rtol=0.003)
    assert result["p_abandon"].guarantee == "unbiased"
    assert abs(result["p_abandon"].mean - 2 / 3) < 4.5 * result["p_abandon"].standard_error + 1e-5


@pytest.mark.parametrize("law", LAWS[:10], ids=repr)
def test_the_bound_on_a_densitys_slope_decides_as_the_density_does(law, monkeypatch):
    model = queue(8, 12, law, patience=M)
    statistics = choosing.plain_estimator(model, ["wait"], Settings(), Target()).statistics

    def rows(**changes):
        monkeypatch.setattr(coupled, "density", lambda law: tables.density(law) | changes)
        kernel = coupled.coupling(model._station, statistics).kernel(Lag(2, 32))
        return bits(backends.select("cpu").run(kernel, 1, range(500)))

    assert rows() == rows(steepest=math.inf)
    if not isinstance(law, gs.Uniform):
        assert rows() != rows(steepest=0)


@pytest.mark.parametrize(
    ("arrivals", "transform", "servers", "method"),
    [
        (gs.Gamma(shape=2, mean=1 / 3.98), lambda s: (1 + s / 7.96) ** -2, 4, "coupled"),
        (gs.Gamma(shape=2, mean=1 / 10), lambda s: (1 + s / 20) ** -2, 25, "tilt"),
        (gs.Uniform(low=0, high=1), lambda s: -np.expm1(-s) / s, 10, "tilt"),
    ],
)
def test_takacs(arrivals, transform, servers, method, monkeypatch):
    ways = gs.Queue._alternatives
    monkeypatch.setattr(
        gs.Queue, "_alternatives", lambda q: [w for w in ways(q) if w.method == method]
    )
    delayed, rate = takacs(transform, servers)
    truths = {"p_wait": delayed, "wait": delayed / rate}
    assert_finds(run(queue(servers, 0, arrivals=arrivals), truths, rtol=0.04), truths)


@pytest.mark.parametrize(
    ("estimator", "model"),
    [
        ("anchor", queue(48, 42, gs.Empirical(values=[0.1, 0.5, 2.4]), wait_limit=0.05)),
        ("anchor", queue(6, 4, LAWS[3], wait_limit=1, patience=gs.Empirical(values=[0, 0.5, 9]))),
        pytest.param(
            "coupled",
            queue(48, 0, LAWS[3], wait_limit=0.2, arrivals=gs.Gamma(shape=0.5, mean=1 / 44)),
            marks=pytest.mark.thorough,
        ),
        ("coupled", queue(3, 3.2, LAWS[8], wait_limit=0.5, patience=gs.Deterministic(value=1))),
        (
            "coupled",
            queue(
                2,
                0,
                gs.Empirical(values=[0.1, 0.3]),
                wait_limit=0.1,
                arrivals=gs.Empirical(values=[0, 0.1, 0.3]),
            ),
        ),
    ],
)
def test_agreement_with_exact_starts(estimator, model):
    names = ["wait", "p_wait", "service_level", "sojourn", "in_queue", "served_wait", "wait_p90"]
    names += ["in_system_at_arrival", "sojourn_p90"] * (estimator == "coupled")
    assert_agree(*(run(model, names, each, rtol=0.03) for each in (estimator, "exact")))


@pytest.mark.thorough
def test_whole_laws_by_lagged_coupling():
    """With patience as long as service, the number present is Poisson."""
    names = "in_system_distribution", "in_system_at_arrival_distribution"
    result = run(queue(20, 30, patience=M), names, "coupled")
    for name in names:
        assert_estimate(
            result[name],
            np.diff(stats.poisson.cdf(range(len(result[name].mean) - 1), 30), prepend=0, append=1),
        )


@pytest.mark.parametrize("estimator", ["exact", "coupled", "anchor"])
def test_quantiles_need_no_exact_survey(estimator, monkeypatch):
    monkeypatch.setattr(choosing, "make_plan", None)
    delayed = erlang_c(10, 8)
    truths = {
        "wait_p50": 0,
        "wait_p70": math.log(delayed / 0.3) / 2,
        "wait_p98": math.log(delayed / 0.02) / 2,
    }
    if estimator != "anchor":

        def longer(t):
            return (1 - delayed) * math.exp(-t) + delayed * (2 * math.exp(-t) - math.exp(-2 * t))

        truths["sojourn_p99"] = optimize.brentq(lambda t: longer(t) - 0.01, 0, 20)
    assert_finds(run(queue(10, 8), truths, estimator), truths)


def test_near_saturation_a_copy_runs_long_enough_to_reach_a_quantile():
    """At load 0.995 the 80% quantile is 321, which a walk takes about 321^2 / 2 steps to reach."""
    model = queue(1, 0.995)
    lengths = {}
    for name in "wait", "wait_p80":
        (asked,) = choosing.plain_estimator(model, [name], Settings()).statistics
        built = coupled.coupling(model._station, [locating.provisional(asked, model, ())])
        lengths[name] = built.shortest * built.unit_size
    assert lengths["wait"] < 1000
    assert lengths["wait_p80"] > 30_000


def near_saturation(model, name, grid):
    """The coupling for a quantile, whose rows are the shares at or below the points of `grid`."""
    (asked,) = choosing.plain_estimator(model, [name], Settings()).statistics
    located = replace(asked, shape=(len(grid),), grid=tuple(grid))
    built = coupled.coupling(model._station, [located])
    return built.kernel(Lag(built.shortest, built.unit_steps)), located.key


def test_near_saturation_each_point_of_a_quantiles_grid_has_a_control_of_its_own(monkeypatch):
    """At this load the Brownian theory is a few percent out, and that must bias nothing."""
    chances, rates, levels = [0.9, 0.1], [2, 0.2], np.array([0.5, 0.8, 0.95])
    model = queue(1, 0.94, gs.HyperExponential(probabilities=chances, rates=rates))
    grid = [hyperexponential_quantile(model.arrivals.rate, chances, rates, x) for x in levels]

    def rows(count):
        kernel, key = near_saturation(model, "wait_p95", grid)
        return backends.select("cpu").run(kernel, 1, range(count)).columns()[key]

    balanced = rows(1500)
    assert np.all(np.abs(balanced.mean(axis=0) - levels) < 4.5 * stats.sem(balanced))
    monkeypatch.setattr(balances, "_LEAST_MEMORY", math.inf)
    assert np.all(rows(500).var(axis=0) > 10 * balanced.var(axis=0))


def test_a_flat_tail_gets_a_fine_grid_at_a_loose_tolerance():
    """Noise that is small in the chance still leaves this quantile anywhere from 1 to 30."""
    model = queue(1, 0.5)
    (asked,) = choosing.plain_estimator(model, ["wait_p90"], Settings()).statistics

    def measure(statistic, steps):
        below = 1 - np.minimum(0.1 * (np.maximum(statistic.grid, 1e-9) / 3) ** -0.3, 1)
        return below + np.resize([-1, 1], 32)[:, None] * 2.2 / math.sqrt(steps)

    grid = np.array(locating.located(asked, model, measure, precision=0.03).grid)
    assert grid[grid >= 3].min() < 1.25 * grid[grid < 3].max()


@pytest.mark.parametrize("precision", [0.02, 0.05, 0.2])
@pytest.mark.parametrize("brief", [0.003, 0.03, 0.3])
def test_a_quantile_just_above_the_atom_at_0_gets_a_fine_grid(brief, precision):
    """A short run cannot tell it from 0, or from the long waits that are most of the rest."""
    model = queue(1, 0.5)
    (asked,) = choosing.plain_estimator(model, ["wait_p90"], Settings()).statistics

    def below(x):
        return 1 - 0.01 * np.exp(-np.abs(x) / brief) - 0.095 * np.exp(-np.abs(x) / 30)

    def measure(statistic, steps):
        return below(statistic.grid) + np.resize([-1, 1], 32)[:, None] * 2.2 / math.sqrt(steps)

    located = locating.located(asked, model, measure, precision)
    found = located.value(below(located.grid), np.zeros(located.shape)).mean
    truth = optimize.brentq(lambda x: below(x) - 0.9, 0, 30)
    assert found == pytest.approx(truth, rel=precision / 4)


def test_a_rival_is_not_tried_beyond_a_studys_budget(monkeypatch):
    monkeypatch.setattr(coupled, "coupling", lambda *_: pytest.fail("It was tried."))
    with Farm(Settings(seed=1)) as farm:
        result = estimate_on(farm, queue(300, 288), ["p_wait"], Target(rtol=1e-4, steps=1e6))
    assert result.estimator == "anchor"
    assert_estimate(result["p_wait"], erlang_c(300, 288))


def test_a_quantile_falls_on_an_atom():
    """The wait is 0.1 times a geometric count with ratio 1/3."""
    service = gs.Empirical(values=[0.1, 0.3], weights=[3, 1])
    result = run(
        queue(1, 0, service, arrivals=gs.Deterministic(value=0.2)), ["wait_p95", "sojourn_p30"]
    )
    assert [each.mean for each in result.values()] == pytest.approx([0.2, 0.1])


@pytest.mark.parametrize(
    ("model", "name", "estimator"),
    [
        (queue(2, 1.5), "wait", "exact"),
        (queue(10, 9.99), "wait", "coupled"),
        (queue(100, 52), "p_wait", "anchor"),
        (queue(2000, 1900), "wait", "anchor"),
        (queue(100, 130, patience=M), "wait", "coupled"),
    ],
)
def test_the_choice(model, name, estimator):
    result = run(model, [name], rtol=0.05)
    assert (result.estimator, result.to_dict()["estimator"], result.branches) == (
        estimator,
        estimator,
        1,
    )


def test_a_long_run_with_patience_earns_exact_starts():
    model = queue(50, 47.5, patience=M)
    chosen = [run(model, ["p_abandon"], rtol=rtol).estimator for rtol in (0.01, 0.001)]
    assert chosen == ["coupled", "exact"]


def test_a_run_without_draws_has_no_warning_about_them():
    model = queue(10, 3, gs.Pareto(shape=1.9, scale=0.5))
    assert not run(model, ["p_wait"], "anchor", replications=200).warnings


def test_quantities_get_runs_of_their_own_and_resume(tmp_path, interrupt):
    names = {"p_wait": "p_wait", "busy": lambda draws: draws["in_system"] > 8, "wait": "wait"}
    keywords = {"rtol": 0.03, "seed": 1, "workers": 1}
    whole = gs.estimate(queue(30, 8), names, **keywords)
    assert (whole.estimator, whole.tolerance_met, list(whole)) == (
        "anchor+exact",
        True,
        list(names),
    )
    assert_finds(whole, {"p_wait": erlang_c(30, 8), "busy": stats.poisson.sf(8, 8)})
    with interrupt(after=whole["busy"].replications - 100):
        gs.estimate(queue(30, 8), names, checkpoint=tmp_path, batch_size=50, **keywords)
    assert gs.estimate(queue(30, 8), names, checkpoint=tmp_path, **keywords) == whole


@pytest.mark.parametrize("estimator", ["coupled", "anchor"])
def test_batches_and_pauses_change_no_bit(estimator, tmp_path, interrupt):
    keywords = {
        "quantities": ["wait", "wait_p90"],
        "replications": 200,
        "estimator": estimator,
        "seed": 1,
    }
    with interrupt(after=50):
        gs.estimate(queue(3, 2), checkpoint=tmp_path, batch_size=7, workers=3, **keywords)
    assert gs.estimate(queue(3, 2), checkpoint=tmp_path, **keywords) == gs.estimate(
        queue(3, 2), **keywords
    )


@pytest.mark.parametrize(
    ("model", "name", "truth"),
    [
        (queue(60, 120, gs.Empirical(values=[0.2, 0.9, 1.3, 1.61]), patience=M), "p_abandon", 0.5),
        pytest.param(
            gs.LossSystem(arrivals=gs.Exponential(rate=1200), service=M, servers=600),
            "blocking",
            stats.poisson.pmf(600, 1200) / stats.poisson.cdf(600, 1200),
            marks=pytest.mark.thorough,
        ),
    ],
)
def test_copies_that_cannot_meet_give_the_labelled_fallback(model, name, truth):
    with pytest.warns(
        gs.GpusimWarning, match="did not meet.*second half.*crowded start.*within noise"
    ):
        result = run(model, [name])
    assert (result.estimator, result[name].guarantee) == ("coupled", "approximate")
    assert_estimate(result[name], truth)


def test_a_long_meeting_fails_the_run_and_is_never_cut():
    model = queue(1, 0.99)
    built = coupled.coupling(
        model._station, choosing.plain_estimator(model, "wait", Settings()).statistics
    )
    kernel = built.kernel(Lag(built.shortest, built.unit_steps))
    with pytest.raises(gs.GpusimError, match="Leaving it out would bias"):
        backends.select("cpu").run(kernel, 1, range(200), work_limit=20_000)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"estimator": "coupled", "stretch": 5}, "takes none"),
        ({"estimator": "fast"}, "'auto', 'exact', 'coupled' or 'anchor'"),
        ({"estimator": "anchor"}, "needs a queue with Poisson arrivals"),
        ({"estimator": "coupled", "quantities": ["workload"]}, "cannot give workload"),
    ],
)
def test_an_estimator_that_cannot_serve_is_refused(keywords, message):
    with pytest.raises(gs.ModelError, match=message):
        gs.estimate(queue(2, 0, arrivals=gs.Deterministic(value=1)), **keywords)


def run_on_gpu(kernel):
    return bits(backends.select("cuda").run(kernel, 3, range(4)))


@pytest.mark.builds
@pytest.mark.parametrize("patience", [None, M])
def test_cohorts_and_shifted_services_give_the_cpus_bits_on_a_gpu(gpu, patience):
    model = queue(48, 44, LAWS[3], wait_limit=0.1, patience=patience)
    names = ["wait", "service_level"]
    statistics = choosing.plain_estimator(model, names, Settings()).statistics
    for kernel in other_kernels(model, statistics):
        assert gpu(run_on_gpu, kernel) == bits(backends.select("cpu").run(kernel, 3, range(4)))


@pytest.mark.builds
def test_and_so_do_the_controls_of_a_quantile(gpu):
    kernel, _ = near_saturation(queue(3, 2.9, LAWS[3]), "sojourn_p90", [5.0, 30.0, 1e4])
    assert gpu(run_on_gpu, kernel) == bits(backends.select("cpu").run(kernel, 3, range(4)))


@pytest.mark.parametrize(
    ("method", "model"),
    [
        ("anchor", queue(200, 185, LAWS[3])),
        ("anchor", queue(60, 55, gs.Empirical(values=[0.1, 0.5, 2.4]), wait_limit=0.1)),
        ("anchor", queue(20, 12, LAWS[3], patience=M)),
        ("coupled", queue(50, 47, gs.Deterministic(value=1))),
        ("coupled", queue(50, 50, patience=M)),
        ("coupled", queue(2, 1.96)),
    ],
)
def test_every_control_has_the_mean_0(method, model):
    statistics = choosing.plain_estimator(model, ["wait", "p_wait"], Settings(seed=1)).statistics
    built = next(way for way in model._alternatives() if way.method == method).build(statistics)
    length = Lag(built.shortest, built.unit_steps) if method == "coupled" else built.shortest
    controls = (
        backends.select("cpu").run(built.kernel(length), 1, range(3000)).columns()["controls"]
    )
    assert np.all(np.abs(controls.mean(axis=0)) <= 4.5 * controls.std(axis=0) / 3000**0.5 + 1e-12)

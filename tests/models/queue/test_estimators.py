"""Lagged coupling, the loss anchor and the tilt, against formulas and against exact starts."""

import math

import numpy as np
import pytest
from scipy import stats

import gpusim as gs
from gpusim import backends
from gpusim.distributions import tables
from gpusim.estimators import choosing
from gpusim.farm.settings import Settings, Target
from gpusim.models.alternatives import Lag
from gpusim.models.queue import coupled
from tests.assertions import assert_estimate
from tests.models.queue.cases import LAWS, M, assert_finds, queue, run, run_on_gpu
from tests.oracles.delays import erlang_a, erlang_c, takacs
from tests.registry import bits, other_kernels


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


@pytest.mark.builds
@pytest.mark.parametrize("patience", [None, M])
def test_cohorts_and_shifted_services_give_the_cpus_bits_on_a_gpu(gpu, patience):
    model = queue(48, 44, LAWS[3], wait_limit=0.1, patience=patience)
    names = ["wait", "service_level"]
    statistics = choosing.plain_estimator(model, names, Settings()).statistics
    for kernel in other_kernels(model, statistics):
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

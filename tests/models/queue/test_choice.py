"""Which estimator each question about a queue gets, and which are refused."""

import pytest
from scipy import stats

import gpusim as gs
from gpusim.estimators.estimation import estimate_on
from gpusim.farm.runner import Farm
from gpusim.farm.settings import Settings, Target
from gpusim.models.queue import coupled
from tests.assertions import assert_estimate
from tests.models.queue.cases import M, assert_finds, queue, run
from tests.oracles.delays import erlang_c


def test_a_rival_is_not_tried_beyond_a_studys_budget(monkeypatch):
    monkeypatch.setattr(coupled, "coupling", lambda *_: pytest.fail("It was tried."))
    with Farm(Settings(seed=1)) as farm:
        result = estimate_on(farm, queue(300, 288), ["p_wait"], Target(rtol=1e-4, steps=1e6))
    assert result.estimator == "anchor"
    assert_estimate(result["p_wait"], erlang_c(300, 288))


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

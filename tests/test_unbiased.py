"""Each multilevel estimator is right where its plug-in estimate is visibly wrong."""

import base64
import json
import math
import os
import threading
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import gpusim as gs
from gpusim import unbiased
from gpusim.backends.base import StopFlag
from gpusim.backends.spreading import helped_by
from gpusim.jobs.requests import unpack
from gpusim.models import model_from_data
from gpusim.service.page.intake import examine
from gpusim.unbiased import multilevel, quantile
from gpusim.unbiased.multilevel import Samples
from gpusim.unbiased.replications import generator
from tests.assertions import assert_estimate, assert_mean


def exponential(random, size):
    return random.exponential(size=size)


def busy_cycles(random, size):
    """M/M/1 at load 1/2: in each cycle, the one customer who does not wait, and all of them."""
    served, present = np.zeros(size), np.ones(size)
    while present.any():
        leaves = random.random(size) < 2 / 3
        served += (present > 0) & leaves
        present += (present > 0) * (1 - 2 * leaves)
    return np.column_stack([np.ones(size), served])


def table(labelled):
    random = np.random.default_rng(1)
    x = random.uniform(-1, 2, 300)
    chance = 1 / (1 + np.exp(0.5 - 1.5 * x))
    return np.column_stack([x, random.random(300) < chance if labelled else x**3])


def logistic_fit(rows):
    def loss(beta):
        return np.logaddexp(0, (1 - 2 * rows[:, 1]) * (beta[0] + beta[1] * rows[:, 0])).mean()

    best = optimize.minimize(
        loss, [0, 0], method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-14}
    )
    return {"solution": best.x, "value": best.fun}


def linear_fit(rows):
    slope, intercept = np.polyfit(*rows.T, 1)
    errors = rows[:, 1] - intercept - slope * rows[:, 0]
    return {"solution": np.array([intercept, slope]), "value": np.mean(errors**2)}


def squared_distance(x, rows):
    return ((rows - x) ** 2).sum(axis=1)


# A model, its truths, a base size at which the plug-in is biased, and the replications to show it.
CASES = {
    "function of means": (
        unbiased.FunctionOfMeans(source=exponential, function=lambda mean: math.exp(-mean)),
        {"value": math.exp(-1)},
        2,
        4000,
    ),
    "regenerative ratio": (unbiased.Ratio(source=busy_cycles), {"value": 0.5}, 4, 1500),
    "quantile": (
        unbiased.Quantile(source=exponential, level=0.75),
        {"value": math.log(4)},
        4,
        6000,
    ),
    "linear": (unbiased.LinearRegression(source=table(False)), linear_fit(table(False)), 12, 1500),
    "logistic": (
        unbiased.LogisticRegression(source=table(True)),
        logistic_fit(table(True)),
        24,
        600,
    ),
    # The mean (1, 1) is projected onto x + y <= 1, at a squared distance of 1/2.
    "constrained program": (
        unbiased.ConvexProgram(
            source=lambda random, size: random.normal(1, 1, (size, 2)),
            loss=squared_distance,
            gradient=lambda x, rows: 2 * (x - rows),
            start=[0, 0],
            constraints={
                "type": "ineq",
                "fun": lambda x: 1 - x.sum(),
                "jac": lambda x: -np.ones(2),
            },
        ),
        {"solution": np.array([0.5, 0.5]), "value": 2.5},
        1,
        1200,
    ),
}
every_case = pytest.mark.parametrize(
    ("model", "truths", "small", "size"),
    [  # Solving a program for each replication takes seconds.
        pytest.param(*case, id=name, marks=[pytest.mark.thorough] * ("solution" in case[1]))
        for name, case in CASES.items()
    ],
)


@every_case
def test_the_plug_in_is_biased_and_the_multilevel_estimate_is_not(model, truths, small, size):
    model = model._replace(base_size=small)
    result = gs.estimate(model, replications=size, seed=1, workers=1)
    for name, truth in truths.items():
        assert_estimate(result[name], truth)
        assert result[name].guarantee == "unbiased"
    plug_in = [model._trial(generator(2, index))["value"] for index in range(size)]
    with pytest.raises(AssertionError):
        assert_mean(plug_in, truths["value"])
    # The interval is narrow enough to have caught that bias.
    assert abs(np.mean(plug_in) - truths["value"]) > 4.5 * result["value"].standard_error


@pytest.mark.slow
@every_case
def test_coverage(model, truths, small, size):
    intervals, each = 400, 40
    draws = gs.sample(model, intervals * each, seed=3, workers=1)["value"].reshape(intervals, each)
    errors = (draws.mean(axis=1) - truths["value"]) / stats.sem(draws, axis=1)
    coverage = np.mean(np.abs(errors) < stats.t.ppf(0.975, each - 1))
    print(f"coverage {coverage:.2%}")
    assert coverage >= 0.93


def test_a_bounded_program_without_a_gradient():
    model = unbiased.ConvexProgram(
        source=exponential, loss=lambda x, rows: (x[0] - rows) ** 2, start=[0], bounds=[(0, 0.5)]
    )
    result = gs.estimate(model, replications=100, seed=4, workers=1)
    assert_estimate(result["solution"], [0.5], truth_error=1e-9)
    assert_estimate(result["value"], 1.25)


def test_a_model_as_the_source():
    queue = gs.Queue(arrivals=gs.Exponential(rate=1), service=gs.Exponential(rate=2))
    model = unbiased.Quantile(source=queue, outputs="wait", level=0.9, base_size=64)
    value = gs.estimate(model, replications=500, seed=5)["value"]
    assert_estimate(value, math.log(5))
    assert value.view == "at arrivals"


def test_any_function_of_a_generator_gives_the_same_bits_everywhere(client, tmp_path):
    def throw(random):
        point = random.uniform(-1, 1, 2)
        return {"inside": point @ point < 1, "point": point}

    model = unbiased.Mean(function=throw)
    result = gs.estimate(model, replications=2000, seed=6)
    assert_estimate(result["inside"], math.pi / 4)
    assert_estimate(result["point"], [0, 0])
    assert result == gs.estimate(model, replications=2000, seed=6, client=client, batch_size=99)
    gs.estimate(model, replications=700, seed=6, checkpoint=tmp_path)
    resumed = gs.estimate(model, replications=2000, seed=6, checkpoint=tmp_path)
    assert resumed.to_dict()["estimates"] == result.to_dict()["estimates"]


def test_a_straggler_does_not_idle_the_farm():
    """Replication 0 ends only after every other one has, which is hundreds of batches later."""
    first, last = (generator(1, index).random() for index in (0, 399))
    others_done = threading.Event()

    def work(random):
        value = random.random()
        if value == last:
            others_done.set()
        return others_done.wait(600) if value == first else True

    model = unbiased.Mean(function=work)
    assert gs.estimate(model, replications=400, seed=1, workers=2, batch_size=1)["value"].mean == 1


def test_a_data_frame_as_the_source():
    model = unbiased.Ratio(source=pd.DataFrame({"cost": [1, 2, 9], "hours": [1, 1, 2]}))
    assert_estimate(gs.estimate(model, seed=7)["value"], 3)


@given(st.integers(0, 2999), st.sampled_from([2, 30, 10**9]))
def test_streamed_selection_is_exact_even_with_ties(rank, distinct):
    values = np.random.default_rng(rank).integers(distinct, size=(3000, 1)).astype(float)
    samples = Samples(3000, np.split(values, 10))
    assert quantile.order_statistic(samples, rank, most_kept=64) == np.sort(values, axis=None)[rank]


def test_a_large_level_is_streamed(monkeypatch):
    monkeypatch.setattr(multilevel, "_VALUES_KEPT", 2**14)
    monkeypatch.setattr(multilevel, "_VALUES_PER_CHUNK", 2**13)
    model = unbiased.Quantile(source=exponential, level=0.5)
    samples = model._samples(generator(8, 0), 2**21, StopFlag())
    tracemalloc.start()
    median = quantile.order_statistic(samples, 2**20, most_kept=2**14)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert median == np.sort(np.concatenate(list(samples.each(np.ravel))))[2**20]
    assert peak < 8 * samples.size / 10


@pytest.mark.parametrize("kept", [2**9, 2**22])
def test_helpers_share_a_large_level_and_change_no_bit(kept, monkeypatch):
    monkeypatch.setattr(multilevel, "_VALUES_KEPT", kept)
    monkeypatch.setattr(multilevel, "_VALUES_PER_CHUNK", 2**8)
    threads = set()

    def source(random, size):
        threads.add(threading.get_ident())
        return busy_cycles(random, size)

    model = unbiased.Ratio(source=source, base_size=2**12)
    alone = model._replicate(generator(1, 0), StopFlag())
    threads.clear()
    with ThreadPoolExecutor(2) as pool, helped_by(pool.map):
        assert model._replicate(generator(1, 0), StopFlag()) == alone
    assert threads
    assert threading.get_ident() not in threads


def test_one_large_level_spreads_over_the_workers(client, tmp_path):
    def source(random, size):
        if not (mark := tmp_path / f"{os.getpid()} {size}").exists():
            mark.touch()
            time.sleep(0.05)  # Slow enough to be worth sharing.
        return random.random((size, 2))

    model = unbiased.Ratio(source=source, base_size=2**22)
    alone = gs.sample(model, 1, seed=1, workers=2)["value"]
    assert gs.sample(model, 1, seed=1, client=client)["value"] == alone
    helpers = {path.name for path in tmp_path.glob(f"* {2**18}")} - {f"{os.getpid()} {2**18}"}
    assert len(helpers) == len(client.nthreads()) > 1


ROWS = [[0, 1], [1, 0], [2, 1], [3, 1], [1, 1], [2, 0]]
MM1 = gs.Queue(arrivals=gs.Exponential(rate=1), service=gs.Exponential(rate=2))


@pytest.mark.parametrize(
    "model",
    [
        unbiased.Ratio(source=MM1, outputs=["wait", "p_wait"]),
        unbiased.Quantile(source=gs.Empirical(values=[1, 2, 3], weights=[1, 1, 5]), level=0.5),
        unbiased.LinearRegression(source=ROWS, intercept=False),
        unbiased.LogisticRegression(source=ROWS),
    ],
    ids=lambda model: type(model).__name__,
)
def test_it_survives_as_data(model):
    data = json.loads(json.dumps(model._to_data()))
    assert model_from_data(data) == model


@pytest.mark.builds
def test_it_runs_detached(board):
    model = unbiased.Ratio(source=MM1, outputs=["wait", "p_wait"])
    run = {"replications": 12, "seed": 1}
    detached = gs.submit(model, client=board, **run).result()
    assert detached.to_dict()["estimates"] == gs.estimate(model, **run).to_dict()["estimates"]


def test_a_job_file_takes_a_column_of_a_log(command, tmp_path):
    (tmp_path / "calls.csv").write_text("talk\n" + "\n".join(map(str, range(1, 11))))
    job = tmp_path / "job.toml"
    source = 'source = { file = "calls.csv", column = "talk" }'
    job.write_text(f'[model]\nkind = "quantile"\nlevel = 0.75\n{source}\n[run]\nreplications = 9')
    run = command("run", job, "--json", "--seed", 1)
    assert json.loads(run.stdout)["estimates"]["value"]["mean"] == pytest.approx(8)


def regression_job(content, keys='columns = ["x", "y"]'):
    """As the page sends it."""
    job = f'[model]\nkind = "linear_regression"\nsource = {{ file = "a.csv", {keys} }}'
    files = {"a.csv": base64.b64encode(content.encode()).decode()}
    verdict, request = examine(json.dumps({"job": job, "files": files}).encode())
    return verdict["about"], unpack(request, None, "request")[0]


@pytest.mark.parametrize(
    "content",
    [
        "y,note,x\n3.5,a,-1\n,b,7\n0.5,c,0.5\n9,d,\n-2.5,e,2\n",
        "\ufeffY;X\r\n3,5;-1\r\n;7\r\n0,5;0,5\r\n9;\r\n-2,5;2\r\n",
    ],
)
def test_a_job_file_takes_aligned_columns(content):
    about, job = regression_job(content)
    assert job.model.source.tolist() == [[-1, 3.5], [0.5, 0.5], [2, -2.5]]
    assert "1 with no x, 1 with no y" in about["notes"][0].lower()
    assert len(about["inputs"][0]["sha256"]) == 64


def test_columns_may_hold_times_and_truths():
    job = regression_job("x,y\n0:01:05,TRUE\n-0:00:10,false\n0:00:00,Yes\n")[1]
    assert job.model.source.tolist() == [[65, 1], [-10, 0], [0, 1]]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('columns = "x"', "must be a list"),
        ("columns = []", "must be a list"),
        ('columns = ["x", 1]', "names x twice"),
        ('columns = ["x", "z"]', "'z'"),
        ('columns = ["x", "y"], fit = "best"', "fit"),
        ('columns = ["x", "y"]', "row 3: y is 'many'"),
    ],
)
def test_bad_columns_are_refused(keys, message):
    with pytest.raises(gs.ModelError, match=message):
        regression_job("x,y\n1,2\n2,many\n3,1\n", keys)


def test_levels_are_geometric_and_never_capped():
    class Unlucky:
        def geometric(self, chance):
            return 41

    class Sizes(unbiased.Ratio):
        def _samples(self, random, size, stop):
            return Samples(size, [])

        def _plug_in(self, samples):
            return {"value": math.log2(samples.size)}

    value = Sizes(source=busy_cycles)._replicate(Unlucky(), StopFlag())["value"]
    assert value == pytest.approx(8 + 1 / (0.6 * 0.4**40))
    assert 0.5 < unbiased.Quantile._stop_chance < 1 - 2**-1.5


def now_and_then_nan(random, size):
    return np.where(random.random(size) < 1e-4, np.nan, 1)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: unbiased.Quantile(source=exponential, level=95), "level must be between 0 and 1"),
        (lambda: unbiased.Quantile(source=now_and_then_nan, level=0.5), "sampler gave NaN"),
        (lambda: unbiased.Quantile(source=lambda r, n: r.random(), level=0.5), r"the shape \(\)"),
        (lambda: unbiased.Quantile(source=lambda r: 1, level=0.5), "sampler raised TypeError"),
        (lambda: unbiased.Quantile(source=busy_cycles, level=0.5), "needs one column"),
        (lambda: unbiased.Quantile(source=[1, np.nan], level=0.5), "row 1 holds nan"),
        (lambda: unbiased.Quantile(source=gs.Exponential(rate=1), level=0.5), "not a table"),
        (lambda: unbiased.Quantile(source={"kind": "queu"}, level=0.5), "Did you mean 'queue'"),
        (lambda: unbiased.Ratio(source=[[1, 0]] * 99 + [[1, 1]]), "raise base_size"),
        (lambda: unbiased.Mean(function=lambda r: r.random(r.integers(1, 3))), "same shapes"),
        (lambda: unbiased.Mean(function=lambda r: "text"), "must give numbers"),
        (lambda: unbiased.LinearRegression(source=[[1, 2], [1, 3]]), "collinear"),
        (lambda: unbiased.LogisticRegression(source=[[0, 0], [1, 0], [2, 1]]), "separates"),
        (lambda: unbiased.LogisticRegression(source=[[0, 0], [1, 2], [2, 1]]), "only 0 and 1"),
        (
            lambda: CASES["constrained program"][0]._replace(bounds=[(2, 3), (2, 3)]),
            "The solver failed",
        ),
    ],
)
def test_failures_stop_the_run(build, message):
    with pytest.raises(gs.GpusimError, match=message):
        gs.estimate(build(), replications=200, seed=9, workers=1)

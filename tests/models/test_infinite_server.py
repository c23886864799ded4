"""The infinite-server queue and the marked renewal process beneath it."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import gpusim as gs
from tests.assertions import assert_cdf, assert_estimate, assert_mean, assert_pmf
from tests.oracles import laws

UNIT = gs.Exponential(rate=1)
THESIS_SERVICE = gs.LogNormal(log_mean=-0.25, log_sd=0.5)
SIZES = pytest.mark.parametrize("size", [5000, pytest.param(200_000, marks=pytest.mark.slow)])

MARKS = {
    "gamma": (gs.Gamma(shape=0.5, mean=1), laws.continuous(stats.gamma(0.5, scale=2))),
    "lognormal": (THESIS_SERVICE, laws.continuous(stats.lognorm(0.5, scale=np.exp(-0.25)))),
    "weibull": (gs.Weibull(shape=0.9, scale=1), laws.continuous(stats.weibull_min(0.9))),
    "lomax": (gs.Lomax(shape=5, scale=3), laws.continuous(stats.lomax(5, scale=3))),
    "pareto": (gs.Pareto(shape=4, scale=1), laws.continuous(stats.pareto(4))),
    "uniform": (gs.Uniform(low=1, high=2), laws.continuous(stats.uniform(1, 1))),
    "mixed": (
        gs.HyperExponential(probabilities=[0.9, 0.1], rates=[4, 0.5]),
        laws.hyperexponential([0.9, 0.1], [4, 0.5]),
    ),
    "atoms": (
        gs.Empirical(values=[0, 1, 9], weights=[9, 10, 1]),
        laws.discrete([0, 1, 9], [9, 10, 1]),
    ),
}


@SIZES
@pytest.mark.parametrize("name", MARKS)
def test_poisson_arrivals_give_a_poisson_count(name, size):
    service, law = MARKS[name]
    queue = gs.InfiniteServerQueue(arrivals=gs.Exponential(rate=5), service=service)
    draws = gs.sample(queue, size, seed=1)
    pmf = stats.poisson.pmf(range(60), 5 * law.mean)
    assert_pmf(draws["in_system"], pmf)
    assert_pmf(draws["in_system_at_arrival"], pmf)
    assert_mean(draws["mean_residual"], (1 - pmf[0]) * law.moment(2) / (2 * law.mean))

    def longest_cdf(y):
        excess = np.vectorize(lambda x: service.mean - service._limited_mean(x))
        grid = np.quantile(y[y >= 0], np.linspace(0, 1, 400))
        return np.interp(y, grid, np.exp(-5 * excess(grid)), left=0)

    assert_cdf(draws["max_residual"], longest_cdf)


@pytest.mark.parametrize(
    ("service", "size"),
    [(gs.Lomax(shape=3, scale=2), 20_000), (gs.Gamma(shape=1e-4, mean=1), 1000)],
)
def test_a_light_load_gives_a_poisson_count(service, size):
    """Those present are then mostly record breakers, and the slope is less than the drift."""
    queue = gs.InfiniteServerQueue(arrivals=gs.Exponential(rate=0.2), service=service)
    draws = gs.sample(queue, size, seed=1)
    assert_pmf(draws["in_system_at_arrival"], stats.poisson.pmf(range(10), 0.2))


def test_elapsed_and_residual_times_split_a_size_biased_service():
    queue = gs.InfiniteServerQueue(arrivals=gs.Exponential(rate=4), service=UNIT)
    draws = gs.sample(queue, 10_000, seed=2)
    assert list(map(len, draws["elapsed"])) == draws["in_system"].tolist()
    assert [row.max(initial=0) for row in draws["residual"]] == draws["max_residual"].tolist()
    elapsed, residual = (np.concatenate(draws[name]) for name in ("elapsed", "residual"))
    assert_cdf(elapsed + residual, stats.gamma(2).cdf)
    assert_cdf(elapsed / (elapsed + residual), stats.uniform.cdf)


GAPS = {
    "gamma": (gs.Gamma(shape=0.4, mean=0.2), laws.continuous(stats.gamma(0.4, scale=0.5))),
    "deterministic": (gs.Deterministic(value=0.2), laws.discrete([0.2])),
    "lomax": (gs.Lomax(shape=1.5, scale=0.1), laws.continuous(stats.lomax(1.5, scale=0.1))),
}


@SIZES
@pytest.mark.parametrize("name", GAPS)
def test_binomial_moments_follow_takacs(name, size):
    gaps, law = GAPS[name]
    phis = np.array([law.weights @ np.exp(-s * law.nodes) for s in (1, 2, 3)])
    at_arrival = np.cumprod(phis / (1 - phis))
    in_time = np.append(1, at_arrival[:2]) / (gaps.mean * np.arange(1, 4))
    queue = gs.InfiniteServerQueue(arrivals=gaps, service=UNIT)
    counts = {"in_system_at_arrival": at_arrival, "in_system": in_time}
    draws = gs.sample(queue, size, outputs=counts, seed=3)
    names = [*counts, *(f"{count}_distribution" for count in counts)]
    result = gs.estimate(queue, names, replications=400, seed=3)
    for count, moments in counts.items():
        assert_mean(special.comb(draws[count][:, None], [1, 2, 3]), moments)
        assert_estimate(result[count], moments[0])
        pmf = result[f"{count}_distribution"]
        for k in (3, 5):
            assert_mean(draws[count] == k, pmf.mean[k], pmf.standard_error[k])


# Recomputed for Table 2.3 of Dong's thesis, from a differential equation in the phase of the gap:
# the derivatives by the arrival rate, and by a factor that speeds up the service.
@pytest.mark.parametrize(
    ("rate", "of_mean", "of_max"),
    [
        (100, (-1.7559812e-06, -0.566574909), (0.00497597599, -2.96145197)),
        pytest.param(
            80, (-2.738369e-06, -0.5665753), (0.00612737672, -2.84383907), marks=pytest.mark.slow
        ),
        pytest.param(
            120, (-1.221015e-06, -0.5665747), (0.00419831136, -3.05893772), marks=pytest.mark.slow
        ),
    ],
)
def test_sensitivities_in_the_thesis_setting(rate, of_mean, of_max):
    queue = gs.InfiniteServerQueue(
        arrivals=gs.Erlang(shape=2, mean=1 / rate), service=THESIS_SERVICE
    )
    draws = gs.sample(queue, 4000, seed=4)
    assert_mean(draws["in_system"], rate * 0.882496903)
    means = gs.estimate(queue, ["mean_residual", "max_residual"], replications=400, seed=4)
    for name, (by_arrivals, by_speed) in {"mean_residual": of_mean, "max_residual": of_max}.items():
        assert_mean(draws[f"d_{name}_d_arrival_rate"], by_arrivals)
        assert_mean(draws[f"d_{name}_d_service_rate"], by_speed * THESIS_SERVICE.mean)
        # Speeding up both only rescales time.
        assert_estimate(means[name], -(rate * by_arrivals + by_speed), truth_error=1e-5)


@SIZES
@pytest.mark.parametrize("service", [gs.Erlang(shape=2, mean=0.7), gs.Deterministic(value=0.7)])
def test_sensitivities_of_a_queue_that_is_often_empty(service, size):
    draws = gs.sample(
        gs.InfiniteServerQueue(arrivals=gs.Exponential(rate=2), service=service), size, seed=5
    )
    residual, empty = (service.variance + 0.7**2) / 1.4, np.exp(-1.4)
    assert_mean(draws["d_mean_residual_d_arrival_rate"], 0.7 * empty * residual)
    assert_mean(draws["d_mean_residual_d_service_rate"], -0.7 * residual * (1 + 0.4 * empty))


@pytest.mark.parametrize("suffix", [".csv", ".npz", ".parquet"])
def test_outputs_of_varying_length_survive_export(suffix, tmp_path):
    draws = gs.sample(gs.InfiniteServerQueue(arrivals=UNIT, service=UNIT), 50, seed=6)
    assert 0 in draws["in_system"]
    draws._save(path := tmp_path / f"draws{suffix}")
    if suffix == ".npz":
        with np.load(path) as arrays:
            rows = np.split(arrays["residual"], arrays["residual_offsets"][1:-1])
    elif suffix == ".csv":
        cells = pd.read_csv(path, dtype=str, keep_default_na=False)["residual"]
        rows = [list(map(float, cell.split())) for cell in cells]
    else:
        rows = pd.read_parquet(path)["residual"]
    assert list(map(list, rows)) == list(map(list, draws["residual"]))


def test_a_function_may_read_an_output_of_varying_length():
    queue = gs.InfiniteServerQueue(arrivals=gs.Exponential(rate=3), service=UNIT)
    work = {"work": lambda d: [row.sum() for row in d["residual"]]}
    assert_estimate(gs.estimate(queue, work, replications=5000, seed=7)["work"], 3)
    with pytest.raises(gs.ModelError, match="different length in each draw"):
        gs.estimate(queue, "residual")


def test_infinite_variance_warns_and_is_still_exact():
    queue = gs.InfiniteServerQueue(arrivals=UNIT, service=gs.Pareto(shape=2, scale=1))
    with pytest.warns(gs.GpusimWarning, match="expected work of a draw is infinite"):
        draws = gs.sample(queue, 10_000, seed=8)
    assert_pmf(draws["in_system"], stats.poisson.pmf(range(30), 2))
    with pytest.raises(gs.ModelError, match="infinite mean"):
        gs.InfiniteServerQueue(arrivals=UNIT, service=gs.Pareto(shape=1, scale=1))


@pytest.mark.parametrize(("exponent", "two_sided"), [(0.8, False), (2, True)])
@pytest.mark.parametrize("name", MARKS)
def test_a_region_holds_a_poisson_count_of_poisson_points(name, exponent, two_sided):
    marks, law = MARKS[name]
    process = gs.MarkedRenewalProcess(
        arrivals=gs.Exponential(rate=3), marks=marks, exponent=exponent, two_sided=two_sided
    )
    draws = gs.sample(process, 5000, seed=9)
    area = (1 + two_sided) * law.moment(1 / exponent)
    assert_pmf(draws["count"], stats.poisson.pmf(range(60), 3 * area))
    times, sizes = (np.concatenate(draws[field]) for field in ("time", "mark"))
    assert_cdf(times / sizes ** (1 / exponent), stats.uniform(-two_sided, 1 + two_sided).cdf)


@pytest.mark.parametrize(
    ("up", "down", "share", "exponent"),
    [
        ("lomax", "uniform", 0.5, 2),
        ("uniform", "pareto", 0.1, 1),
        ("gamma", "lomax", 0.9, 0.8),
        ("lognormal", None, 1, 1),
    ],
)
def test_signed_marks_make_independent_poisson_counts(up, down, share, exponent):
    process = gs.MarkedRenewalProcess(
        arrivals=gs.Exponential(rate=3),
        marks=MARKS[up][0],
        negative_marks=down and MARKS[down][0],
        negative_share=share,
        exponent=exponent,
    )
    draws = gs.sample(process, 8000, seed=12)
    below = np.array([np.count_nonzero(row < 0) for row in draws["mark"]])
    above = draws["count"] - below
    means = [
        3 * chance * MARKS[name][1].moment(1 / exponent)
        for name, chance in ((up, 1 - share), (down or up, share))
    ]
    for counts, mean in zip((above, below), means, strict=True):
        assert_pmf(counts, stats.poisson.pmf(range(60), mean))
    assert_mean(above * below, np.prod(means))
    times, marks = (np.concatenate(draws[field]) for field in ("time", "mark"))
    assert_cdf(times / np.abs(marks) ** (1 / exponent), stats.uniform.cdf)


def test_negative_marks_are_checked_too():
    process = gs.MarkedRenewalProcess(arrivals=UNIT, marks=UNIT)
    with pytest.raises(gs.ModelError, match="needs negative_share"):
        process._replace(negative_marks=UNIT)
    with pytest.raises(gs.ModelError, match="infinitely many points"):
        process._replace(negative_marks=gs.Pareto(shape=1, scale=1), negative_share=0.5)


def test_marks_may_have_an_infinite_mean():
    process = gs.MarkedRenewalProcess(arrivals=UNIT, marks=gs.Pareto(shape=1, scale=1), exponent=3)
    assert_pmf(gs.sample(process, 10_000, seed=10)["count"], stats.poisson.pmf(range(30), 1.5))
    with pytest.raises(gs.ModelError, match="infinitely many points"):
        process._replace(exponent=1)


def test_the_two_sides_share_the_gap_around_zero():
    process = gs.MarkedRenewalProcess(
        arrivals=gs.Deterministic(value=1), marks=UNIT, two_sided=True
    )
    draws = gs.sample(process, 20_000, seed=11)
    assert all(np.allclose(np.diff(row), np.diff(row).round()) for row in draws["time"][:500])
    # Given the phase, each point is in the region independently.
    pmf = np.zeros(61)
    for phase in (np.arange(200) + 0.5) / 200:
        given = np.ones(1)
        for chance in np.exp(-np.abs(np.arange(-30, 30) + phase)):
            given = np.convolve(given, [1 - chance, chance])
        pmf += given / 200
    assert_pmf(draws["count"], pmf)

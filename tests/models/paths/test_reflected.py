import numpy as np
import pytest
from scipy.stats import expon

from gpusim import ModelError, estimate, sample
from gpusim.models.paths import BrownianMotion, ReflectedBrownianMotion
from tests.assertions import assert_cdf, assert_estimate, assert_mean
from tests.oracles import paths as oracle
from tests.oracles.paths import assert_cdf_within

# 2 covariance = R D + D R^T, with D its diagonal, so the coordinates are independent exponentials.
PRODUCT_FORM = {
    "drift": [-1, -0.5, -0.2],
    "covariance": [[1, -0.35, -0.05], [-0.35, 2, -0.4], [-0.05, -0.4, 0.5]],
    "reflection": [[1, -0.1, -0.2], [-0.5, 1, 0], [0, -0.4, 1]],
}
PRODUCT_MEANS = -np.array([1, 2, 0.5]) / (
    2 * np.linalg.solve(PRODUCT_FORM["reflection"], PRODUCT_FORM["drift"])
)


@pytest.mark.parametrize("size", [1, 2, 6])
def test_the_reflection_map_against_a_fixed_point(size):
    random = np.random.default_rng(size)
    shares = random.random((size, size)) * (1 - np.eye(size)) * (random.random((size, size)) < 0.7)
    matrix = (np.eye(size) - 0.9 * shares / (shares.sum(axis=0) + 0.01)) * (1 + random.random(size))
    keywords = {"drift": random.normal(-1, 2, size), "start": random.random(size) / 4}
    keywords |= {"horizon": 2, "tolerance": 1e6, "steps": 32}
    free = sample(BrownianMotion(**keywords), 10, seed=1)["path"]
    held = sample(ReflectedBrownianMotion(**keywords, reflection=matrix), 10, seed=1)["path"]
    assert held.min() == 0
    np.testing.assert_allclose(held, [oracle.reflected(each, matrix) for each in free], atol=1e-10)


def test_transient_law_in_one_dimension():
    model = ReflectedBrownianMotion(
        drift=-1, covariance=2, start=0.5, horizon=0.5, tolerance=0.25, steps=2
    )
    draws = sample(model, 2500, seed=2)
    for column, time in (1, 0.25), (2, 0.5):
        # Reflecting only at 2^13 vertices leaves the value low by 0.58 sqrt(2 h) = 0.006.
        cdf = oracle.reflected_cdf(0.5, -1, 2, time)
        assert_cdf_within(draws["path"][:, column] + 0.01, 0.01, cdf)


@pytest.mark.parametrize("count", [500, pytest.param(5000, marks=pytest.mark.slow)])
def test_certified_stationary_draws_of_a_product_form(count):
    draws = sample(ReflectedBrownianMotion(**PRODUCT_FORM, tolerance=0.8), count, seed=3)
    assert draws["error"].max() <= 0.8
    for values, mean in zip(draws["position"].T, PRODUCT_MEANS, strict=True):
        # The true error is far below its bound, so this is stricter than the guarantee.
        assert_cdf_within(values, draws["error"] / 10, expon(scale=mean).cdf)


@pytest.mark.parametrize(
    "keywords", [{"drift": [-1]}, PRODUCT_FORM, oracle.symmetric(4, 0.2, 0.5)[0]]
)
def test_a_smaller_tolerance_refines_the_same_stationary_draw(keywords):
    coarse, fine = (
        sample(ReflectedBrownianMotion(**keywords, tolerance=each), 25, seed=4)
        for each in (1.5, 0.3)
    )
    distances = np.abs(coarse["position"] - fine["position"]).max(axis=1)
    assert np.all(distances <= coarse["error"])
    assert np.corrcoef(coarse["position"][:, 0], fine["position"][:, 0])[0, 1] > 0.9


def test_certified_estimates_state_their_bound():
    result = estimate(ReflectedBrownianMotion(drift=-1, tolerance=0.5), replications=50, seed=1)
    assert (result["position"].guarantee, result["position"].bias_bound) == ("bounded", 0.5)
    assert result["position"].view == "time average"


def test_the_scheme_is_exact_in_one_dimension_at_any_step():
    draws = sample(ReflectedBrownianMotion(drift=-2, covariance=3, time_step=1), 50_000, seed=5)
    assert_cdf(draws["position"], expon(scale=0.75).cdf)
    assert_mean(draws["bias"], 0)


def test_the_scheme_on_a_product_form():
    model = ReflectedBrownianMotion(**PRODUCT_FORM)
    positions = sample(model, 1500, seed=6)["position"]
    for values, mean in zip(positions.T, PRODUCT_MEANS, strict=True):
        assert_cdf(values, expon(scale=mean).cdf)
    assert_mean(positions.prod(axis=1), PRODUCT_MEANS.prod())
    result = estimate(model, rtol=0.03, seed=6)
    assert list(result) == ["position", "uncorrected"]
    assert result["position"].guarantee == "approximate"
    assert_estimate(result["position"], PRODUCT_MEANS)


@pytest.mark.parametrize(("push", "correlation"), [(0.2, 0), (0.5, -0.9)])
def test_the_stated_bias_covers_what_remains(push, correlation):
    """The step is so long that the bias stands out from the noise."""
    keywords, truth = oracle.symmetric(2, push, correlation)
    model = ReflectedBrownianMotion(**keywords, time_step=0.04)
    result = estimate(model, ["position", "uncorrected", "bias"], atol=0.0015, seed=7)
    before, after = (np.abs(result[name].mean - truth) for name in ("uncorrected", "position"))
    assert np.all(before > 4.5 * result["uncorrected"].standard_error)
    assert np.all(after < before)
    assert np.all(after < 2 * np.abs(result["bias"].mean))


@pytest.mark.slow
@pytest.mark.parametrize(("push", "correlation"), [(0.8, 0), (0.5, 0.9), (0.5, -0.9)])
def test_the_default_step_leaves_little_bias_at_a_hard_corner(push, correlation):
    keywords, truth = oracle.symmetric(2, push, correlation)
    result = estimate(ReflectedBrownianMotion(**keywords), "position", rtol=0.004, seed=11)
    position = result["position"]
    assert np.all(np.abs(position.mean - truth) < 0.013 * truth + 4.5 * position.standard_error)


@pytest.mark.parametrize(
    ("size", "push", "correlation", "printed", "atol"),
    [
        (2, 0.2, 0, 0.4167, 0.003),
        (8, 0.1, 0, 0.182, 0.008),
        (8, 0.1, -0.1, 0.150, 0.008),
        pytest.param(8, 0.1, -0.05, 0.166, 0.003, marks=pytest.mark.slow),
        pytest.param(8, 0.1, 0.2, 0.245, 0.003, marks=pytest.mark.slow),
        pytest.param(8, 0.1, 0.9, 0.468, 0.004, marks=pytest.mark.slow),
        pytest.param(20, 0.04, 0, 0.135, 0.004, marks=pytest.mark.slow),
    ],
)
def test_chens_tables_5_1_and_5_3(size, push, correlation, printed, atol):
    keywords, truth = oracle.symmetric(size, push, correlation)
    assert truth == pytest.approx(printed, abs=5e-4)
    result = estimate(ReflectedBrownianMotion(**keywords), "position", atol=atol, seed=8)
    assert_estimate(result["position"], truth)


@pytest.mark.slow
def test_chens_table_5_3_from_certified_draws():
    keywords, truth = oracle.symmetric(2, 0.2, 0)
    draws = sample(ReflectedBrownianMotion(**keywords, tolerance=0.1), 5000, seed=9)
    assert_mean(draws["position"].mean(axis=1), truth)


@pytest.mark.slow
def test_chens_table_5_2_against_an_independent_simulation():
    """The oracle is a forward simulation on coupled grids, extrapolated in the root of the step."""
    waits = np.array([32.4, 3.682, 1.633, 1.387, 1.277, 1.209, 1.166, 1.136, 1.111, 16.804])
    errors = np.array([0, 0.003, 0.002, 0.002, 0.002, 0.001, 0.001, 0.001, 0.001, 0.05])
    keywords, services = oracle.ten_in_series()
    model = ReflectedBrownianMotion(**keywords)
    result = estimate(model, "position", rtol=0.02, seed=10)
    assert_estimate(result["position"], waits / services, errors / services)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
@pytest.mark.parametrize("tolerance", [None, 0.7])
def test_time_may_be_rescaled(unit, tolerance):
    keywords = PRODUCT_FORM | {"tolerance": tolerance}
    scaled = {name: np.divide(keywords[name], unit) for name in ("drift", "covariance")}
    base, other = (
        sample(ReflectedBrownianMotion(**each), 5, seed=1)["position"]
        for each in (keywords, keywords | scaled)
    )
    np.testing.assert_allclose(other, base, atol=1e-9)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"reflection": [[1, 0.1], [0.1, 1]]}, r"not an M-matrix: entry \[0\]\[1\] is 0.1"),
        ({"reflection": [[0, 0], [0, 1]]}, "diagonal must be positive"),
        ({"reflection": [[1, -1], [-1, 1]]}, "not an M-matrix.*spectral radius"),
        ({"reflection": [[1, -3], [-1, 1]], "horizon": 1, "tolerance": 1}, "comes back 1.732"),
        ({"reflection": np.eye(3)}, "drift has 2, reflection has 3"),
        ({"covariance": [[1, 2], [2, 1]]}, "not positive semidefinite"),
        ({"covariance": np.zeros((2, 2))}, "covariance is 0"),
        ({"drift": [-1, 0]}, "unstable: entry 1 .* is 0,"),
        ({"drift": [-1, 0.6], "reflection": [[1, 0], [-0.5, 1]]}, "unstable: entry 1 .* is 0.1"),
        ({"drift": [-1, -1e-4]}, "smallest feasible time_step"),
        ({"tolerance": 1e-6}, "smallest feasible tolerance"),
        ({"tolerance": 0.1, "time_step": 0.1}, "leave it out"),
        ({"start": 1}, "start is for paths"),
        ({"horizon": 1}, "needs tolerance"),
        ({"horizon": 1, "tolerance": 1, "start": [1, -1]}, "start must be 0 or more"),
    ],
)
def test_bad_input(keywords, message):
    with pytest.raises(ModelError, match=message):
        ReflectedBrownianMotion(**{"drift": [-1, -1]} | keywords)

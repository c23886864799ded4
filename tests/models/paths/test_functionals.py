"""A user's own functional of the path, as an expression and as a Python function."""

import numpy as np
import pytest
from scipy import integrate
from scipy.stats import norm

from gpusim import Exponential, GpusimError, GpusimWarning, ModelError, estimate, sample
from gpusim.models.paths import SDE, BrownianMotion, LevyProcess, ReflectedBrownianMotion
from tests.assertions import STANDARD_ERRORS, assert_cdf, assert_estimate
from tests.models.paths.test_bands import every_model
from tests.oracles.paths import reflected_cdf

STOCK = {"drift": "0.05 * x", "diffusion": "0.2 * x", "start": 100, "steps": 1}


def assert_within_bound(estimate, truth):
    assert estimate.guarantee == "bounded"
    assert_estimate(estimate, truth, estimate.bias_bound / STANDARD_ERRORS)


@every_model
def test_a_function_of_the_polygon_equals_its_expression(model):
    def spread(times, values):
        last = values.reshape(len(times), -1)[:, -1]
        return [np.sin(last[-1]) - last.min(), np.trapezoid(last, times) / times[-1] + last.max()]

    end = model._endings[-1]
    texts = [f"sin(terminal{end}) - minimum{end}", f"average{end} + maximum{end}"]
    written = model._replace(tolerance=0.4, steps=2, functional=texts, keep_vertices=True)
    coded = written._replace(functional=spread, lipschitz=2)
    expected = sample(written, 3, seed=1)
    for name, rows in sample(coded, 3, seed=1).items():
        np.testing.assert_allclose(np.hstack(rows), np.hstack(expected[name]), atol=1e-12)
    run = {"replications": 8, "stretch": 60, "seed": 1}
    first, second = (estimate(m, "functional", **run)["functional"] for m in (written, coded))
    np.testing.assert_allclose(first.mean, second.mean, atol=1e-11)
    assert first.bias_bound == second.bias_bound == 0.8


def test_an_asian_call_against_a_known_price():
    """The price is a standard benchmark, which is among QuantLib's tests."""
    call = "exp(-0.05) * max(average - 2, 0)"
    model = SDE(drift="0.05 * x", diffusion="x / 2", start=2, tolerance=0.1, functional=call)
    result = estimate(model, atol=0.003, seed=1)["functional"]
    assert result.bias_bound == pytest.approx(0.1 * np.exp(-0.05))
    assert_estimate(result, 0.246416)  # The true bias of an average is far below the bound.


def test_a_lookback_call_against_the_law_of_the_minimum():
    below = reflected_cdf(0, -0.03, 0.04, 1)  # Of the fall of the logarithm.
    least = 100 * integrate.quad(lambda y: np.exp(-y) * below(y), 0, np.inf)[0]
    model = SDE(**STOCK, tolerance=1, functional="exp(-0.05) * (terminal - minimum)")
    result = estimate(model, atol=0.15, seed=2)["functional"]
    assert result.bias_bound == pytest.approx(2 * np.exp(-0.05))
    # A polygon of n steps misses the minimum by about 0.58 volatility / sqrt(n) of the price.
    missed = 0.5826 * 0.2 * least * 2 ** (-model._level(1) / 2)
    assert_estimate(result, 100 - np.exp(-0.05) * (least + missed))


def test_the_law_of_a_function_that_no_summary_gives():
    model = BrownianMotion(
        tolerance=0.5, steps=1, lipschitz=0.5, functional=lambda t, w: np.trapezoid(t * w, t)
    )
    assert_cdf(sample(model, 2000, seed=3)["functional"], norm(scale=(2 / 15) ** 0.5).cdf)


def test_functions_of_reflected_and_levy_paths():
    # The motion is |W|, whose mean at t is sqrt(2 t / pi).
    queue = ReflectedBrownianMotion(drift=0, horizon=1, tolerance=0.1)
    midway = queue._replace(functional=lambda t, y: np.interp(0.5, t, y), lipschitz=1)
    assert_within_bound(estimate(midway, atol=0.02, seed=4)["functional"], np.pi**-0.5)
    jumps = LevyProcess(jump_rate=2, jump=Exponential(mean=1), tolerance=1e-6, steps=1)
    laplace = jumps._replace(functional="exp(-max(terminal, 0))")
    assert_within_bound(estimate(laplace, atol=0.003, seed=4)["functional"], np.exp(-1))


def test_a_python_function_runs_on_a_cluster_and_resumes(client, tmp_path):
    model = BrownianMotion(tolerance=0.5, functional=lambda t, w: np.ptp(w), lipschitz=2)
    run = {"replications": 20, "stretch": 5, "seed": 1}
    expected = estimate(model, **run)["functional"].mean
    for more in {"client": client}, {"checkpoint": tmp_path}, {"checkpoint": tmp_path}:
        assert estimate(model, **run, **more)["functional"].mean == expected


@pytest.mark.parametrize("functional", ["maximum^2", lambda t, w: w.max() > 1])
def test_without_a_constant_the_bias_is_not_called_bounded(functional):
    with pytest.warns(GpusimWarning, match="give lipschitz"):
        result = estimate(BrownianMotion(tolerance=1, functional=functional), replications=9)
    assert result["functional"].guarantee == "approximate"


def test_wild_jumps_are_warned_of_unless_the_functional_is_bounded():
    stable = LevyProcess(alpha=0.5, up_intensity=1, tolerance=0.1, functional="tanh(maximum)")
    assert not stable._cautions()
    assert "infinite variance" in stable._replace(functional="maximum")._cautions()[0]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"functional": "maximun"}, "Did you mean 'maximum'"),
        ({"functional": "maximum", "drift": [0, 0]}, "maximum_[01]"),
        ({"functional": {"a": 1}}, "an expression in quotes"),
        ({"functional": lambda t, w: None}, "must return a number"),
        ({"functional": lambda w: 0}, "functional raised TypeError"),
        ({"functional": lambda t, w: w}, "one shape for every path"),
        ({"functional": lambda t, w: np.nan if w[-1] else 0}, "NaN or infinity"),
        ({"lipschitz": 1}, "Give functional too"),
        ({"functional": "maximum", "lipschitz": -1}, "0 or more"),
    ],
)
def test_bad_functionals(keywords, message):
    with pytest.raises(GpusimError, match=message):
        sample(BrownianMotion(tolerance=1, **keywords), 1, seed=1)


def test_stationary_draws_have_no_functional():
    with pytest.raises(ModelError, match="functional is for paths"):
        ReflectedBrownianMotion(drift=-1, functional="maximum")


def test_an_expression_that_is_not_a_number_is_called_so():
    model = BrownianMotion(
        functional="exp(1000 * maximum) - exp(999 * maximum)", lipschitz=1, tolerance=0.5
    )
    with pytest.raises(GpusimError, match="not a number"):
        estimate(model, "functional", replications=20, seed=1)

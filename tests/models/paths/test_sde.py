import numpy as np
import pytest
from scipy import stats

from gpusim import GpusimWarning, ModelError, estimate, sample
from gpusim.models.paths import SDE, BrownianMotion, EulerBound
from gpusim.models.paths.expressions import parse
from gpusim.models.paths.formulas import Graph
from gpusim.models.paths.intervals import Operation, bound
from tests.assertions import assert_cdf, assert_estimate, assert_mean

TWINS = {
    "sin(x)": np.sin,
    "cos(3 * x) - x / 7": lambda x: np.cos(3 * x) - x / 7,
    "tanh(x)": np.tanh,
    "exp(-x^2 / 1e4)": lambda x: np.exp(-(x**2) / 1e4),
    "log(abs(x))": lambda x: np.log(np.abs(x)),
    "sqrt(x)": lambda x: np.sqrt(np.maximum(x, 0)),
    "x^1.5": lambda x: np.maximum(x, 0) ** 1.5,
    "-x**3 + x^-2": lambda x: -(x**3) + x**-2.0,
    "2^(x / 1000)": lambda x: 2 ** (x / 1000),
    "min(x, 1) * max(x, -pi)": lambda x: np.minimum(x, 1) * np.maximum(x, -np.pi),
    "x / (1 + x * x)": lambda x: x / (1 + x * x),
}


@pytest.mark.parametrize("scale", [0.005, 2, 1000])
def test_the_kernel_computes_what_numpy_does(scale):
    for x in scale * np.random.default_rng(1).normal(size=12):
        model = SDE(drift=0, diffusion=0, start=x, payoff=list(TWINS), steps=2)
        values = sample(model, 1, seed=1, workers=1)["expectation"][0]
        np.testing.assert_allclose(values, [twin(x) for twin in TWINS.values()], rtol=1e-12)


@pytest.mark.parametrize(("text", "twin"), TWINS.items())
def test_derivatives_and_their_bounds(text, twin):
    graph = Graph(1)
    (x,) = graph.inputs
    slope = graph.derivatives([parse(text, "drift", {"x": x, "pi": np.pi}, graph)], {x: 1})
    for low, high in (-4, -0.3), (0.2, 0.7), (0.5, 3):
        ((least, most),) = graph.bounds(slope, [(low, high)])
        for point in np.linspace(low, high, 8):
            expected = (twin(point + 1e-6) - twin(point - 1e-6)) / 2e-6
            assert graph.bounds(slope, [(point, point)])[0] == pytest.approx(expected, abs=1e-6)
            assert least - 1e-6 <= expected <= most + 1e-6


def test_milsteins_step_with_two_noises():
    model = SDE(drift=["-x0", "t"], diffusion=[["x1", 0], ["sin(x1)", "x0"]], start=1)
    program = model._equation.milstein["step"]
    x, h, dw = np.array([0.7, -1.2]), 0.1, np.array([0.3, -0.5])
    registers = [*x, 2.0, h, *dw, *program["constants"]]
    for operation, *operands in program["instructions"]:
        registers.append(bound(Operation(operation), *((registers[k],) * 2 for k in operands))[0])
    noise = np.array([[x[1], 0], [np.sin(x[1]), x[0]]])
    slopes = np.array([[[0, 1], [0, 0]], [[0, np.cos(x[1])], [1, 0]]])
    correction = np.einsum("ijl,lk,jk->i", slopes, noise, np.outer(dw, dw) - h * np.eye(2)) / 2
    expected = x + np.array([-x[0], 2]) * h + noise @ dw + correction
    np.testing.assert_allclose([registers[k] for k in program["results"]], expected)


def test_ornstein_uhlenbeck_law_and_moments():
    model = SDE(drift="k * (1 - x)", diffusion=0.5, start=3, constants={"k": 2}, horizon=0.75)
    mean, variance = 1 + 2 * np.exp(-1.5), (1 - np.exp(-3)) / 16
    draws = sample(model._replace(tolerance=0.2, steps=1), 4000, seed=1)
    assert_cdf(draws["terminal"], stats.norm(mean, np.sqrt(variance)).cdf)
    result = estimate(model._replace(payoff=["x", "x^2"]), rtol=0.003, seed=1)
    assert result["expectation"].guarantee == "unbiased"
    assert_estimate(result["expectation"], [mean, mean**2 + variance])


def test_certified_paths_are_near_the_solution_on_the_same_noise():
    noise = BrownianMotion(horizon=2, tolerance=9, steps=2**13)
    w, t = sample(noise, 20, seed=2)["path"], noise.times
    shared = {"start": 1, "horizon": 2, "steps": 64, "tolerance": 0.5}

    geometric = sample(SDE(drift="0.1 * x", diffusion="x / 2", **shared), 20, seed=2)
    exact = np.exp((0.1 - 0.125) * t + w / 2)
    np.testing.assert_allclose(geometric["path"], exact[:, ::128], rtol=1e-10)

    reverting = sample(SDE(drift="-x", diffusion=0.5, **shared), 20, seed=2)
    solution = np.exp(-t) * (1 - np.cumsum(np.exp(t) * w, axis=1) * t[1] / 2) + w / 2
    for draws, path in (geometric, exact), (reverting, solution):
        cells = path[:, 1:].reshape(20, 64, -1)
        assert np.all((draws["low"] <= cells.min(axis=2)) & (cells.max(axis=2) <= draws["high"]))
    np.testing.assert_allclose(reverting["path"], solution[:, ::128], atol=0.005)


def test_the_bound_holds_where_eulers_own_error_is_all_of_it():
    model = SDE(drift="x + sin(t)", diffusion=0, start=1, horizon=2, tolerance=0.1, steps=1)
    draws = sample(model, 1, seed=1)
    error = abs(draws["terminal"][0] - (3 * np.exp(2) - np.sin(2) - np.cos(2)) / 2)
    assert draws["error"][0] / 10 < error <= draws["error"][0] <= 0.1


def test_geometric_moments():
    model = SDE(drift=["0.3 * x0", "-x1"], diffusion=[["x0 / 2", 0], ["x1 / 4", "x1 / 4"]], start=2)
    ends = sample(model._replace(tolerance=20, steps=1), 40_000, seed=3)["terminal"]
    means = 2 * np.exp([0.3, -1])
    assert_mean(ends, means)
    products = np.outer(means, means) * np.exp([[0.25, 0.125], [0.125, 0.125]])
    assert_mean(ends[:, :, None] * ends[:, None, :], products)


def test_euler_paths_refine_and_estimate_their_error():
    model = SDE(drift=["-sin(x0)", "-sin(x1)"], diffusion=["cos(x1)", "cos(x0)"], start=0)
    coarse, middle, fine = (
        sample(model._replace(steps=each), 100, seed=4) for each in (32, 256, 4096)
    )
    errors = [
        np.abs(each["path"] - fine["path"][:, ::stride]).max(axis=(1, 2)).mean()
        for each, stride in ((coarse, 128), (middle, 16))
    ]
    assert 2 < errors[0] / errors[1] < 4  # Order 1/2.
    assert errors[1] == pytest.approx(middle["error_estimate"].mean(), rel=0.3)
    assert "low" not in coarse
    assert estimate(model, "maximum", replications=10)["maximum"].guarantee == "approximate"


def test_expectation_of_a_call_is_black_and_scholes():
    model = SDE(drift="0.5 * x", diffusion="0.4 * x", start=1, payoff="max(x - 1.5, 0)")
    d = (np.log(1 / 1.5) + 0.58) / 0.4
    truth = np.exp(0.5) * stats.norm.cdf(d) - 1.5 * stats.norm.cdf(d - 0.4)
    assert_estimate(estimate(model, rtol=0.008, seed=5)["expectation"], truth)


def test_expectation_with_levy_areas():
    """x1 is the integral of W dB, whose characteristic function is Cameron and Martin's."""
    model = SDE(drift=[0, 0], diffusion=[1, "x0"], start=0, payoff=["x1^2", "cos(2 * x1)"])
    result = estimate(model, atol=0.006, seed=6)["expectation"]
    assert_estimate(result, [0.5, np.cosh(2) ** -0.5])


def test_functionals_and_expectation_share_a_run():
    model = SDE(drift="-x", diffusion=0.2, start=1, payoff="x^2", tolerance=0.02)
    result = estimate(model, ["average", "expectation"], atol=0.003, seed=7)
    assert result.stretch
    assert_estimate(result["average"], 1 - np.exp(-1))
    assert_estimate(result["expectation"], np.exp(-2) + 0.02 * (1 - np.exp(-2)))


def test_an_unbounded_slope_is_not_called_unbiased():
    model = SDE(drift="2 * (1 - v)", diffusion="sqrt(v) / 2", start=2, variables="v")
    with pytest.warns(GpusimWarning, match="not plainly bounded"):
        result = estimate(model, rtol=0.005, seed=8)["expectation"]
    assert result.guarantee == "approximate"
    assert_estimate(result, 1 + np.exp(-2))


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_time_may_be_rescaled(unit):
    base, other = (
        SDE(
            drift="sin(t / u - x) / u",
            diffusion="1 / sqrt(u)",
            constants={"u": u},
            start=1,
            horizon=u,
            tolerance=0.5,
        )
        for u in (1, unit)
    )
    expected = sample(base, 5, seed=1)
    for name, values in sample(other, 5, seed=1).items():
        np.testing.assert_allclose(values, expected[name], atol=1e-9)


@pytest.mark.parametrize(
    ("drift", "message"),
    [
        ("2 * (1 - x", "malformed"),
        ("2x", "malformed"),
        ("", "malformed"),
        ("x\0", "malformed"),
        ("x # - 1", "# is not allowed"),
        ("1 - y", "Unknown name 'y'"),
        ("sinn(x)", "Did you mean 'sin'"),
        ("max(x)", "max takes 2 values"),
        ("print(x)", "Unknown function 'print'"),
        ("np.sin(x)", "may hold only"),
        ("x if x > 0 else 0", "may hold only"),
        ("'x'", "may hold only"),
        ("1 / 0", "not a finite number"),
        ("9^9^9^9", "not a finite number"),
        ("1" + "0" * 400, "not a finite number"),
        ("log(x - 1)", "not finite at the start"),
        ("(" * 1000 + "x" + ")" * 1000, "nested too deeply"),
        ("sin(" * 150 + "x" + ")" * 150, "nested too deeply"),
        ("-" * 9000 + "x", "nested too deeply"),
        ("x+" * 4000 + "x", "nested too deeply"),
        ("x" * 20_000, "limit is 10,000"),
        (lambda x: x, "an expression in quotes"),
        ("-1e9 * x", "too stiff"),
    ],
    ids=lambda value: repr(value)[:20] if isinstance(value, str) else "function",
)
def test_bad_expressions(drift, message):
    with pytest.raises(ModelError, match=message):
        SDE(drift=drift, diffusion=1, start=1)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"diffusion": "x * t", "tolerance": 0.1}, "depends on t"),
        ({"diffusion": "1 + abs(x)", "tolerance": 0.1}, "has a kink"),
        ({"diffusion": "2 * sqrt(x)", "tolerance": 0.1}, "where the diffusion is 0"),
        ({"drift": "x^3", "tolerance": 0.1}, "exploded"),
        ({"drift": "sqrt(t)", "tolerance": 0.1}, "has no bound"),
        ({"drift": [0, 0], "diffusion": [1, "x0"], "tolerance": 0.1}, "several coordinates"),
        ({"diffusion": [1, 1]}, "diffusion needs an entry for each of the 1"),
        ({"drift": [0, 0], "diffusion": [[1, 0], [1]]}, "Every row"),
        ({"start": [1, 2]}, "start needs an entry"),
        ({"variables": ["a", "b"]}, "variables needs an entry"),
        ({"constants": {"x": 1}}, "used twice"),
        ({"constants": {"lambda": 1}}, "reserved"),
        ({"constants": {"a b": 1}}, "not a name"),
        ({"steps": 1}, "steps of 2 or more"),
    ],
)
def test_bad_input(keywords, message):
    with pytest.raises(ModelError, match=message):
        SDE(**{"drift": "-x", "diffusion": 1, "start": 1} | keywords)


@pytest.mark.parametrize(
    ("alpha", "beta", "path_norm", "area_norm", "level"),
    [(0.40, 0.61, 197, 2.4e5, 977), (0.45, 0.56, 810, 3.6e6, 517), (0.48, 0.53, 3955, 7.9e7, 423)],
)
def test_dongs_constants(alpha, beta, path_norm, area_norm, level):
    """Against a separate evaluation, which tuned the free choices that are here made simply."""
    euler = EulerBound(dimension=2, bound=1, alpha=alpha, beta=beta)
    assert euler.path_norm == pytest.approx(path_norm, rel=0.06)
    assert euler.area_norm == pytest.approx(area_norm, rel=0.13)
    assert level <= euler.level(0.1) < 1.1 * level
    errors = [euler.constant * 2 ** (-(euler.level(0.1) - k) * (2 * alpha - beta)) for k in (0, 1)]
    assert errors[0] < 0.1 <= errors[1]


def test_dongs_bound_refuses_what_cannot_be_run():
    euler = EulerBound(dimension=2, bound=1)
    with pytest.raises(ModelError, match=r"needs level 545.*smallest feasible tolerance") as error:
        euler.steps(0.1)
    assert euler.steps(float(str(error.value).split("tolerance is ")[1].split(". ")[0])) == 2**25
    with pytest.raises(ModelError, match="exponents need"):
        EulerBound(dimension=2, bound=1, alpha=0.3)
    with pytest.raises(ModelError, match="tolerance must be positive"):
        euler.level(0)

"""What every certified path promises, and its picture."""

import re

import numpy as np
import pytest

from gpusim import Exponential, ModelError, estimate, sample
from gpusim.models.paths import SDE, BrownianMotion, LevyProcess, ReflectedBrownianMotion
from tests.assertions import STANDARD_ERRORS

CORRELATED = {"drift": [-1, 0.5], "covariance": [[0.2, -0.1], [-0.1, 0.1]]}
JUMPS = {"alpha": 0.5, "up_intensity": 0.5, "down_intensity": 1, "down_tempering": 1}
JUMPS |= {"up_tempering": 2, "jump_rate": 2, "jump": Exponential(mean=1), "volatility": 0.3}
MODELS = {
    "Brownian": BrownianMotion(tolerance=1),
    "correlated": BrownianMotion(**CORRELATED, horizon=2, tolerance=1),
    "reflected": ReflectedBrownianMotion(
        **CORRELATED, reflection=[[1, -0.1], [-0.6, 2]], horizon=0.5, tolerance=1
    ),
    "Levy": LevyProcess(**JUMPS, tolerance=1),
    "additive": SDE(drift="sin(x + t) - 2 * x", diffusion=0.2, start=1, tolerance=1),
    "scalar": SDE(drift="t - x^3", diffusion="0.2 + 0.05 * cos(3 * x)", start=1, tolerance=1),
    "geometric": SDE(drift="0.2 * x", diffusion="0.3 * x", start=1, tolerance=1),
}
every_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)


def polygon(draws, row):
    names = [name for name in draws if name.startswith("vertex_value")]
    return draws["vertex_time"][row], np.column_stack([draws[name][row] for name in names])


def at_times(times, vertices):
    return np.column_stack([np.interp(times, vertices[0], column) for column in vertices[1].T])


@every_model
def test_refinements_stay_inside_every_earlier_band(model):
    closest = 0
    for seed in range(6):
        stages = [
            sample(model._replace(tolerance=each, steps=4, keep_vertices=True), 8, seed=seed)
            for each in (1, 0.4, 0.15)
        ]
        for stage, tolerance in zip(stages, (1, 0.4, 0.15), strict=True):
            assert np.all(stage["error"] <= tolerance)
        for row in range(8):
            polygons = [polygon(stage, row) for stage in stages]
            times = np.union1d(polygons[-1][0], [])
            times = (times[1:] + times[:-1]) / 2  # Between jumps, where the path has one value.
            cells = (4 * times / model.horizon).astype(int)
            values = [at_times(times, each) for each in polygons]
            for early, late in (0, 1), (0, 2), (1, 2):
                low, high = (stages[early][side][row].reshape(4, -1) for side in ("low", "high"))
                assert np.all((low[cells] <= values[late]) & (values[late] <= high[cells]))
                distance = np.abs(values[late] - values[early]).max()
                closest = max(closest, distance / stages[early]["error"][row])
    assert 0.03 < closest <= 1


@every_model
def test_outputs_summarise_the_polygon(model):
    model = model._replace(tolerance=0.5, steps=8, keep_vertices=True)
    draws = sample(model, 5, seed=1)
    for row in range(5):
        times, values = vertices = polygon(draws, row)
        assert np.all(np.diff(times) >= 0)
        summaries = {
            "terminal": values[-1],
            "maximum": values.max(axis=0),
            "minimum": values.min(axis=0),
            "average": np.trapezoid(values, times, axis=0) / model.horizon,
            "path": at_times(model.times, vertices),
        }
        for name, expected in summaries.items():
            np.testing.assert_allclose(draws[name][row].ravel(), expected.ravel(), atol=1e-12)


@pytest.mark.thorough
@every_model
def test_multilevel_has_the_mean_of_the_certified_draws(model):
    low, high = (f"{side}imum{model._endings[-1]}" for side in ("min", "max"))
    model = model._replace(tolerance=0.3, steps=1, functional=f"max({high} - {low}, 1)")
    names = ["terminal", "maximum", "average", "functional"]
    plain = estimate(model, names, replications=1500, stretch=0, seed=1)
    multilevel = estimate(model, names, replications=400, stretch=100, seed=2)
    for name in names:
        error = np.hypot(plain[name].standard_error, multilevel[name].standard_error)
        assert np.all(np.abs(plain[name].mean - multilevel[name].mean) <= STANDARD_ERRORS * error)
    assert (multilevel["maximum"].guarantee, multilevel["maximum"].bias_bound) == ("bounded", 0.3)
    assert "bias at most 0.3" in str(multilevel)


@every_model
@pytest.mark.parametrize("keep_vertices", [False, True])
def test_a_hopeless_tolerance_is_refused_with_the_smallest_feasible(model, keep_vertices):
    model = model._replace(keep_vertices=keep_vertices)
    with pytest.raises(ModelError, match="smallest feasible tolerance") as refusal:
        model._replace(tolerance=1e-12)
    smallest = float(re.search(r"tolerance is (\S+)\.$", str(refusal.value))[1])
    model._replace(tolerance=smallest)
    with pytest.raises(ModelError, match="against a limit"):
        model._replace(tolerance=0.85 * smallest)


def test_memory_is_a_limit_too():
    BrownianMotion(tolerance=0.0015)
    with pytest.raises(ModelError, match="MB, against a limit"):
        BrownianMotion(tolerance=0.0015, keep_vertices=True)


def picture(model, **keywords):
    from matplotlib.figure import Figure

    axes, draws = Figure().subplots(), sample(model, 3, seed=1, **keywords)
    model._plot_draws(draws, axes)
    return axes, draws


@every_model
def test_the_picture_shows_paths_in_their_bands(model):
    axes, draws = picture(model)
    first = draws["path"][0].reshape(len(model.times), -1)[:, 0]
    assert "guaranteed band" in axes.get_title()
    assert len(axes.lines) == len(axes.collections) > 1
    np.testing.assert_array_equal(axes.lines[0].get_xydata().T, [model.times, first])
    band = axes.collections[0].get_paths()[0].vertices[:, 1]
    assert band.max() == draws["high"][0].reshape(model.steps, -1)[:, 0].max()


def test_pictures_call_only_certified_draws_guaranteed():
    euler, _ = picture(SDE(drift="-x", diffusion="cos(x)", start=0))
    assert "not guaranteed" in euler.get_title()
    assert "approximate" in picture(ReflectedBrownianMotion(drift=-1))[0].get_title()
    certified, _ = picture(ReflectedBrownianMotion(drift=[-1, -1], tolerance=0.5))
    assert "guaranteed band" in certified.get_title()
    assert picture(MODELS["Brownian"], outputs=["path"])[0].get_title() == "Paths"
    with pytest.raises(ModelError, match="without 'path'"):
        picture(MODELS["Brownian"], outputs=["maximum"])

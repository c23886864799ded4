"""Scalar SDEs, certified by bounds along the path, against solutions on the same noise."""

import numba
import numpy as np
import pytest
from scipy import stats

from gpusim import estimate, sample
from gpusim.backends.cpu import CpuBackend
from gpusim.models.paths import SDE, BrownianMotion
from gpusim.models.paths.diffusion import Dynamics
from tests.assertions import assert_estimate
from tests.oracles.paths import assert_cdf_within


def closeness(model, solve, count, level):
    """For each draw, its greatest distance from solve(times, noise), over its stated error."""
    assert model._diffusion.dynamics == Dynamics.LAMPERTI
    noise = BrownianMotion(horizon=model.horizon, tolerance=1e9, steps=2**level)
    kernels = model._replace(keep_vertices=True)._sampler(), noise._sampler()
    shares, times = [], noise.times
    for index in range(count):
        ours, fine = (CpuBackend().run(k, 1, range(index, index + 1)).columns() for k in kernels)
        polygon = np.interp(times, ours["vertex_time"][0], ours["vertex_value"][0])
        assert ours["error"][0] <= model.tolerance
        assert 4 * (len(ours["vertex_time"][0]) - 1) <= 2**level
        shares.append(np.abs(polygon - solve(times, fine["path"][0])).max() / ours["error"][0])
    return np.array(shares)


@numba.njit
def heun(times, noise):
    """For the first test, in Stratonovich's form, which shares no formula with the kernel."""
    h, x = times[1], np.zeros(len(times))
    for k in range(len(times) - 1):
        move, guess = 0.0, x[k]
        for _ in range(2):
            s = 1 + 0.3 * np.cos(guess)
            part = (0.15 * s * np.sin(guess) - guess) * h + s * (noise[k + 1] - noise[k])
            move, guess = move + part / 2, guess + part
        x[k + 1] = x[k] + move
    return x


@pytest.mark.parametrize(
    ("count", "level"), [(3, 19), pytest.param(1000, 21, marks=pytest.mark.slow)]
)
def test_every_path_is_near_a_much_finer_one(count, level):
    model = SDE(drift="-x", diffusion="1 + 0.3*cos(x)", start=0, tolerance=0.1)
    shares = closeness(model, heun, count, level)
    print(f"The greatest distance is {shares.max():.3f} of the stated error.")
    assert 0.03 < shares.max() <= 1


def logistic(times, noise):
    free = np.exp(2.955 * times + 0.3 * noise)
    return free / (10 + 3 * times[1] * (np.cumsum(free) - (free + 1) / 2))


SOLVED = {
    "sinh": (
        SDE(drift="x / 2", diffusion="sqrt(1 + x^2)", start=0, horizon=0.25, tolerance=0.25),
        lambda t, w: np.sinh(w),
    ),
    "a negative diffusion, with zeros": (
        SDE(drift="-x * (1 - x^2)", diffusion="x^2 - 1", start=0, horizon=0.25, tolerance=0.25),
        lambda t, w: np.tanh(-w),
    ),
    "logistic": (
        SDE(drift="3 * x * (1 - x)", diffusion="0.3 * x", start=0.1, horizon=2, tolerance=0.25),
        logistic,
    ),
    "a drift in time": (
        SDE(drift="x * (cos(t) + 0.02)", diffusion="0.2 * x", start=1, horizon=3, tolerance=0.5),
        lambda t, w: np.exp(np.sin(t) + 0.2 * w),
    ),
}


@pytest.mark.parametrize(("model", "solve"), SOLVED.values(), ids=SOLVED)
def test_paths_are_near_closed_forms(model, solve):
    assert 0.01 < closeness(model, solve, 8, 17).max() <= 1


def test_the_bound_is_sharp_where_the_schemes_own_error_grows():
    model = SDE(drift="x^2", diffusion=1e-9, start=1, horizon=0.9, tolerance=0.1)
    assert 0.2 < closeness(model, lambda t, w: 1 / (1 - t), 1, 17).max() <= 1


def test_the_law_of_a_square_root_diffusion():
    """Cox, Ingersoll and Ross's is a noncentral chi-square."""
    model = SDE(drift="1 - x", diffusion="0.3 * sqrt(x)", start=2, tolerance=0.3, steps=1)
    scale = 0.09 * (1 - np.exp(-1)) / 4
    law = stats.ncx2(4 / 0.09, 2 * np.exp(-1) / scale, scale=scale)
    assert_cdf_within(sample(model, 3000, seed=1)["terminal"], 0, law.cdf)
    assert_estimate(estimate(model, "average", atol=0.002, seed=1)["average"], 2 - np.exp(-1))


def test_local_bounds_serve_where_global_ones_would_grow_too_fast():
    model = SDE(drift="-3 * sin(x)", diffusion=0.3, start=0, horizon=20, tolerance=0.3, steps=1)
    assert model._equation._additive().sensitivity.noise > 1e20
    assert sample(model, 3, seed=1)["error"].max() <= 0.3

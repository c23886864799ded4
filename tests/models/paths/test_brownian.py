import numpy as np
import pytest
from scipy.stats import halfnorm, norm

from gpusim import ModelError, estimate, sample
from gpusim.models.paths import BrownianMotion, limits
from tests.assertions import assert_cdf, assert_estimate, assert_mean, assert_pmf
from tests.oracles.paths import assert_cdf_within, reflected_cdf, walk_maximum


def threshold(tier):
    return np.sqrt(2 * np.log(2) * (3 + tier / 4 + max(tier, 1)))


def test_every_tier_is_normal_on_both_sides_of_its_threshold():
    path = sample(BrownianMotion(tolerance=9, steps=16), 150_000, outputs="path", seed=1)["path"]
    tiers = [path[:, -1]]
    for tier in range(1, 5):
        points = path[:, :: 16 >> tier]
        bumps = points[:, 1::2] - (points[:, :-1:2] + points[:, 2::2]) / 2
        tiers.append(bumps * 2 ** ((tier + 1) / 2))
    for tier, coefficients in enumerate(tiers):
        edges = np.array([0.5, 1, 2, *(threshold(tier) + np.array([-0.2, 0, 0.2, 0.5]))])
        edges = np.union1d(-edges, edges)
        chances = np.diff([0, *norm.cdf(edges), 1])
        assert_pmf(np.searchsorted(edges, coefficients.ravel()), chances)
        beyond = np.abs(coefficients) > threshold(tier)
        assert_mean(beyond, 2 * norm.sf(threshold(tier)))


@pytest.mark.parametrize("level", [0, 5, 20])
def test_the_remainder_covers_the_worst_path_and_little_more(level):
    """With every coefficient at its threshold, over one interval of the polygon."""
    position, height = np.append(np.linspace(0, 1, 3001), 1 / 3), 0
    for tier in range(level + 1, level + 45):
        position = 2 * np.minimum(position, 1 - position)
        height = height + position * threshold(tier) * 2 ** (-(tier + 1) / 2)
    assert height.max() < limits.remainder(level) < 1.1 * height.max()


def test_breakers_beyond_the_polygon_widen_its_band():
    coarse = sample(BrownianMotion(tolerance=9, steps=1), 100_000, seed=1)
    path = sample(BrownianMotion(tolerance=9, steps=2), 100_000, outputs="path", seed=1)["path"]
    excess = np.abs(path[:, 1] - path[:, 2] / 2) - threshold(1) / 2
    assert coarse["error"].min() == pytest.approx(limits.remainder(0), rel=1e-14)
    assert np.count_nonzero(excess > 0) > 1000
    assert np.all(coarse["error"] - limits.remainder(0) >= excess - 1e-12)


def test_a_breaker_can_force_a_further_level():
    tolerance = limits.remainder(4) * (1 + 1e-9)
    draws = sample(BrownianMotion(tolerance=tolerance, steps=1, keep_vertices=True), 2000, seed=1)
    assert {len(each) for each in draws["vertex_time"]} == {17, 33}
    assert draws["error"].max() <= tolerance


def test_refining_leaves_the_grid_values_unchanged():
    coarse = sample(BrownianMotion(drift=[1, 2], tolerance=2, steps=4), 50, seed=1)["path"]
    fine = sample(BrownianMotion(drift=[1, 2], tolerance=0.2, steps=64), 50, seed=1)["path"]
    np.testing.assert_array_equal(fine[:, ::16], coarse)


@pytest.mark.parametrize(
    "covariance",
    [
        [[2, -1, 0.5], [-1, 1, 0], [0.5, 0, 3]],
        [[1, 2, 0], [2, 4, 0], [0, 0, 0]],
        [[1e-4, 0.0099, 0], [0.0099, 1, 0], [0, 0, 1e4]],
    ],
)
def test_means_and_covariances(covariance):
    drift, start = np.array([1, -2, 0]), np.array([0, 1, 5])
    model = BrownianMotion(
        drift=drift, covariance=covariance, start=start, horizon=3, tolerance=1e4, steps=4
    )
    path = sample(model, 40_000, outputs="path", seed=2)["path"]
    noise = (path - start - model.times[:, None] * drift).reshape(len(path), -1)
    assert_mean(noise, 0)
    expected = np.kron(np.minimum.outer(model.times, model.times), covariance)
    assert_mean(noise[:, :, None] * noise[:, None, :], expected)


def test_laws_of_the_functionals():
    draws = sample(BrownianMotion(tolerance=0.1, steps=1), 4000, seed=3)
    assert_cdf(draws["terminal"], norm.cdf)
    assert_cdf(draws["average"], norm(scale=3**-0.5).cdf)
    # The polygon's maximum is below the path's, by at most the error.
    assert_cdf_within(draws["maximum"] + draws["error"] / 2, draws["error"] / 2, halfnorm.cdf)


@pytest.mark.parametrize("level", [3, 5, 9])
def test_multilevel_maximum_has_exactly_the_mean_of_its_last_level(level):
    model = BrownianMotion(tolerance=9, steps=2**level, functional="maximum")
    result = estimate(model, replications=400, stretch=400, seed=4)
    assert_estimate(result["functional"], walk_maximum(2**level))


def test_means_of_the_summaries_have_no_bias_at_any_tolerance():
    drift, deviation, start = np.array([0, -1]), np.array([1, 2]), np.array([0, 3])
    model = BrownianMotion(
        drift=drift, covariance=[[1, 1], [1, 4]], start=start, horizon=4, tolerance=9, steps=1
    )
    names = ["terminal", "maximum", "minimum", "average"]
    result = estimate(model, names, replications=400, stretch=2000, seed=5)
    # By the reflection principle, the maximum has the law of the motion reflected at 0.
    heights = np.linspace(0, 40, 40_001)
    rises = np.array(
        [
            np.trapezoid(1 - reflected_cdf(0, *each, 4)(heights), heights)
            for each in zip(drift, deviation**2, strict=True)
        ]
    )
    for name, truth in zip(names, [4 * drift, rises, 4 * drift - rises, 2 * drift], strict=True):
        assert_estimate(result[name], start + truth)
        assert result[name].guarantee == "unbiased"


def test_scratch_does_not_grow_with_the_vertices():
    coarse, fine = (BrownianMotion(tolerance=each, steps=1)._sampler() for each in (0.1, 0.002))
    assert fine.expected_work > 1000 * coarse.expected_work
    assert fine.scratch == coarse.scratch < 8192


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_time_may_be_rescaled(unit):
    base = sample(BrownianMotion(drift=1, covariance=2, tolerance=0.3), 5, seed=1)
    model = BrownianMotion(drift=1 / unit, covariance=2 / unit, horizon=unit, tolerance=0.3)
    for name, values in sample(model, 5, seed=1).items():
        np.testing.assert_allclose(values, base[name], atol=1e-12)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"covariance": [[1, 2], [2, 1]]}, "not positive semidefinite: .* eigenvalue is -1"),
        ({"covariance": [[0, 1e-9], [1e-9, 1]]}, "not positive semidefinite"),
        ({"covariance": -1}, "not positive semidefinite"),
        ({"covariance": [[1, 0.5], [0, 1]]}, r"symmetric, but \[0\]\[1\] is 0.5"),
        ({"covariance": [[1, 0], [0]]}, "square matrix"),
        ({"covariance": [[np.nan]]}, "finite number"),
        ({"covariance": np.eye(3), "drift": [1, 2]}, "drift has 2, covariance has 3"),
        ({"drift": "fast"}, "drift must be a finite number"),
        ({"drift": [0] * 300}, "may have 256 coordinates"),
        ({"steps": 100}, "power of 2, such as 128"),
        ({"steps": 2**22, "drift": [0] * 100}, "At any tolerance.*fewer steps"),
        ({"tolerance": 0}, "tolerance must be positive"),
        ({"tolerance": None}, "needs tolerance"),
    ],
)
def test_bad_input(keywords, message):
    with pytest.raises(ModelError, match=message):
        BrownianMotion(**{"tolerance": 0.1} | keywords)

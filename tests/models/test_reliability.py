"""Against the enumeration of all states."""

import itertools

import numpy as np
import pytest
from scipy import stats

import gpusim as gs
from gpusim.models.reliability import components
from tests.assertions import assert_estimate, assert_pmf

PATHS = [[0, 3], [1, 4], [0, 2, 4], [1, 2, 3]]
EDGES = [("s", "a"), ("s", "b"), ("a", "b"), ("a", "t"), ("b", "t")]
RISING = [0.3, 0.45, 0.6, 0.75, 0.9]
STATES = np.array(list(itertools.product((0, 1), repeat=5)))
BRIDGE = np.any([STATES[:, path].all(axis=1) for path in PATHS], axis=0)


def random_scan_law(conditional):
    moves = np.zeros((32, 32))
    for index, state in enumerate(STATES):
        for i in range(5):
            works, bit = conditional[i][state.sum() - state[i]], 16 >> i
            moves[index, index | bit] += works / 5
            moves[index, index & ~bit] += (1 - works) / 5
    return np.linalg.matrix_power(moves, 2**14)[0]


def assert_matches(model, law, works, base=2):
    levels = gs.sample(model, 100_000, seed=1)["levels"]
    assert_pmf(levels @ base ** np.arange(levels.shape[1])[::-1], law)
    result = gs.estimate(model, ["reliability", "failure"], replications=2000, stretch=100, seed=1)
    assert_estimate(result["reliability"], law @ works)
    assert_estimate(result["failure"], law @ ~works)
    return result


@pytest.mark.parametrize("chances", [[0.9] * 5, [0.95, 0.5, 0.7, 0.99, 0.8], [1, 0.4, 0, 0.6, 0.6]])
@pytest.mark.parametrize(
    ("structure", "works"),
    [
        ({"paths": PATHS}, BRIDGE),
        ({"edges": EDGES, "terminals": ["s", "t"]}, BRIDGE),
        ({"edges": EDGES, "terminals": ["s", "a", "b", "t"]}, None),
        ({"at_least": 3}, STATES.sum(axis=1) >= 3),
    ],
)
def test_independent_components(chances, structure, works):
    if works is None:  # Three edges span the four nodes unless they form a triangle.
        triangles = (STATES == [1, 1, 1, 0, 0]).all(axis=1) | (STATES == [0, 0, 1, 1, 1]).all(
            axis=1
        )
        works = (STATES.sum(axis=1) >= 3) & ~triangles
    law = np.where(STATES, chances, 1 - np.array(chances)).prod(axis=1)
    assert_matches(gs.Reliability(**structure, components=chances), law, works)


def test_the_bridge_has_the_recomputed_variance():
    model = gs.Reliability(paths=PATHS, components=[0.9] * 5)
    estimate = gs.estimate(model, replications=20_000, stretch=10, seed=2)["reliability"]
    assert_estimate(estimate, 0.97848)
    assert estimate.standard_error**2 * 200_000 == pytest.approx(0.0009080424, rel=0.05)


def test_a_very_rare_failure_keeps_its_relative_precision():
    model = gs.Reliability(at_least=900, components=[0.99] * 1000)
    failure = gs.estimate(model, ["failure"], replications=2, seed=3)["failure"].mean
    assert failure == pytest.approx(stats.binom.cdf(899, 1000, 0.99), rel=1e-9, abs=0)


def scaled_odds(row, factor):
    odds = factor * np.array(row) / (1 - np.array(row))
    return odds / (1 + odds)


@pytest.fixture(params=["by strata", "by a Gibbs chain"])
def each_route(request, monkeypatch):
    if request.param != "by strata":
        monkeypatch.setattr(components, "_MOST_VECTORS", 0)


@pytest.mark.usefixtures("each_route")
@pytest.mark.parametrize(
    "conditional",
    [
        [RISING] * 5,
        [scaled_odds(RISING, factor) for factor in (2, 1, 0.3, 2, 1)],
        [scaled_odds([0.9, 0.4, 0.8, 0.3, 0.6], factor) for factor in (1, 2, 3, 4, 5)],
    ],
    ids=["exchangeable", "three groups", "not monotone"],
)
def test_dependent_components(conditional):
    model = gs.Reliability(paths=PATHS, conditional=conditional)
    assert_matches(model, random_scan_law(conditional), BRIDGE)


def test_one_row_serves_for_all():
    result = gs.estimate(gs.Reliability(paths=PATHS, conditional=RISING), rtol=1e-3, seed=4)
    assert_estimate(result["reliability"], 0.7941176471)


@pytest.mark.usefixtures("each_route")
def test_chances_with_no_joint_law_are_explained():
    conditional = [RISING] * 2 + [[0.7] * 5] * 3
    law = random_scan_law(conditional)
    assert law @ BRIDGE == pytest.approx(0.7887935866)
    with pytest.warns(gs.GpusimWarning, match="No joint distribution.*random order"):
        assert_matches(gs.Reliability(paths=PATHS, conditional=conditional), law, BRIDGE)


@pytest.mark.parametrize(
    "chances",
    [
        [[0.2, 0.3, 0.5]] * 4,
        [[0.1, 0.3, 0.6], [0.3, 0.3, 0.4], [0, 0.5, 0.5], [0.2, 0.1, 0.7]],
        [[0.3, 0, 0.7], [0.1, 0, 0.9]] * 2,
    ],
)
def test_three_states(chances):
    states = np.array(list(itertools.product(range(3), repeat=4)))
    law = np.array(chances)[np.arange(4), states].prod(axis=1)
    by_paths = (states[:, 0] == 2) & (states[:, 1] >= 1) | (states[:, 1:] >= [2, 1, 1]).all(axis=1)
    paths = [[[0, 2], 1], [[1, 2], 2, 3]]
    assert_matches(gs.Reliability(paths=paths, components=chances), law, by_paths, 3)
    assert_matches(gs.Reliability(at_least=6, components=chances), law, states.sum(axis=1) >= 6, 3)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"components": [0.9] * 4 + [90]}, r"90, at \[4\], is not a probability"),
        ({"components": [0.9] * 4}, "needs component 4 .* 0 to 3"),
        ({"components": [[0.5, 0.4, 0.2]] * 5}, "sum to 1"),
        ({"paths": [[0, -1]]}, "counted from 0"),
        ({"paths": [[]]}, "list of paths"),
        ({"at_least": 2}, "either paths, or at_least"),
        ({"paths": None, "at_least": 6}, "reach only 5"),
        ({"paths": None, "edges": EDGES}, "edges and terminals"),
        ({"paths": None, "edges": EDGES, "terminals": ["s", "z"]}, "terminal 'z'"),
        ({"components": None, "conditional": [RISING] * 4}, "needs 4 entries"),
        ({"components": None, "conditional": [0, 0.5, 0.5, 0.5, 1]}, "strictly between"),
    ],
)
def test_bad_systems(keywords, message):
    with pytest.raises(gs.ModelError, match=message):
        gs.Reliability(**{"paths": PATHS, "components": [0.9] * 5} | keywords)

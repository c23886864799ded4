import itertools
from functools import cache

import numpy as np
import pytest

import gpusim as gs
from tests.assertions import assert_estimate, assert_mean, assert_pmf

# Section 2.5 of Ghamami's thesis.
THESIS = [
    [None, 0.2, 0.3, 0.5, 0.4, 0.7, 0.8, 0.6],
    [0.8, None, 0.4, 0.6, 0.7, 0.8, 0.5, 0.5],
    [0.7, 0.6, None, 0.2, 0.3, 0.9, 0.5, 0.3],
    [0.5, 0.4, 0.8, None, 0.7, 0.6, 0.1, 0.6],
    [0.6, 0.3, 0.7, 0.3, None, 0.8, 0.4, 0.5],
    [0.3, 0.2, 0.1, 0.4, 0.2, None, 0.6, 0.6],
    [0.2, 0.5, 0.5, 0.9, 0.6, 0.4, None, 0.3],
    [0.4, 0.5, 0.7, 0.4, 0.5, 0.4, 0.7, None],
]
SINGLY, CLASSIC = (1,) * 7, (4, 2, 1)
# Its Tables 2.1, 2.2, 2.4 and 2.5, recomputed. Variances are for one run, times 10^4.
WINS = {
    SINGLY: [
        0.1111812,
        0.2111157,
        0.1140212,
        0.1395198,
        0.1185606,
        0.0483423,
        0.1207009,
        0.1365583,
    ],
    CLASSIC: [
        0.1080377,
        0.2241741,
        0.1121643,
        0.1436041,
        0.1177498,
        0.0364928,
        0.1191328,
        0.1386444,
    ],
}
VARIANCES = {
    (SINGLY, "survival"): [147.7, 118.8, 165.1, 190.8, 110.7, 62.00, 165.5, 59.99],
    (SINGLY, "conditional"): [66.83, 56.02, 79.12, 94.63, 49.33, 28.27, 70.29, 25.15],
    (CLASSIC, "survival"): [125.2, 100.4, 137.3, 161.5, 92.65, 43.06, 137.7, 51.30],
    (CLASSIC, "conditional"): [50.44, 59.86, 67.50, 92.45, 39.86, 9.587, 51.00, 20.68],
    (CLASSIC, "bracket"): [14.33, 22.76, 21.90, 30.68, 12.58, 2.691, 15.56, 8.563],
}


def exact(chances, schedule):
    """By recursion over the sets of those left, and every way to pair them."""

    @cache
    def wins(left, round_):
        if len(left) == 1:
            return np.eye(len(chances))[min(left)]
        total, draws = 0, list(itertools.permutations(left, 2 * schedule[round_]))
        for draw in draws:  # Each order of a pair stands for the win of its first player.
            chance = np.prod(
                [2 * chances[a][b] for a, b in zip(draw[::2], draw[1::2], strict=True)]
            )
            total += chance * wins(left - set(draw[1::2]), round_ + 1)
        return total / len(draws)

    return wins(frozenset(range(len(chances))), 0)


@pytest.mark.parametrize(("schedule", "method"), VARIANCES)
def test_the_tables_of_the_thesis(schedule, method):
    model = gs.Tournament(win_probabilities=THESIS, matches_per_round=schedule, method=method)
    win = gs.estimate(model, replications=10_000, stretch=50, seed=1)["win"]
    assert_estimate(win, WINS[schedule])
    variances = win.standard_error**2 * 500_000 * 1e4
    np.testing.assert_allclose(variances, VARIANCES[schedule, method], rtol=0.1)
    assert win.guarantee == ("consistent" if method == "survival" else "unbiased")


@pytest.mark.parametrize(("schedule", "best"), [(SINGLY, "conditional"), (CLASSIC, "bracket")])
def test_winners_follow_the_law_and_the_default_is_the_best_unbiased_method(schedule, best):
    model = gs.Tournament(win_probabilities=THESIS, matches_per_round=schedule)
    assert_pmf(gs.sample(model, 200_000, seed=2)["win"].argmax(axis=1), WINS[schedule])
    assert gs.estimate(model, seed=2) == gs.estimate(model._replace(method=best), seed=2)


@pytest.mark.parametrize("schedule", [None, (2, 1, 1, 1), (1, 2, 1, 1)])
@pytest.mark.parametrize("method", ["auto", "survival", "raw"])
def test_uneven_schedules_with_sure_matches(schedule, method):
    chances = np.array(THESIS, dtype=float)[:6, :6]
    chances[0, 1], chances[1, 0] = 1, 0
    model = gs.Tournament(win_probabilities=chances, matches_per_round=schedule, method=method)
    win = gs.estimate(model, rtol=0.02, seed=3)["win"]
    assert_estimate(win, exact(chances, schedule or (3, 1, 1)))


def test_the_delta_method_gives_the_real_spread():
    """Without the covariances between rounds, the standardised errors would be too large."""
    model = gs.Tournament(win_probabilities=THESIS, matches_per_round=CLASSIC, method="survival")
    runs = (gs.estimate(model, replications=200, stretch=5, seed=s, workers=1) for s in range(100))
    errors = [(run["win"].mean - WINS[CLASSIC]) / run["win"].standard_error for run in runs]
    assert_mean(np.square(errors).mean(axis=1), 1)


def test_equal_players_have_no_variance_once_stratified():
    """The product of a token's chances has variance 0.0146875 here, all of it between strata."""
    model = gs.Tournament(win_probabilities=np.full((5, 5), 0.5), matches_per_round=[1] * 4)
    win = gs.estimate(model, replications=100, seed=4)["win"]
    np.testing.assert_allclose(win.confidence_interval(), 0.2, atol=1e-12)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"win_probabilities": [[0, 0.6], [0.6, 0]]}, "player 0 beats player 1 .* sum to 1"),
        ({"win_probabilities": [[0, 1.5], [-0.5, 0]]}, "two probabilities"),
        ({"win_probabilities": [[0, 1, 0], [0, 0, 1]]}, "square"),
        ({"matches_per_round": [4, 2]}, "leave 2 of 8 players"),
        ({"matches_per_round": [4, 3]}, "Round 1 has 3 matches, but only 4"),
        ({"matches_per_round": []}, "leave 8 of 8"),
        ({"matches_per_round": SINGLY, "method": "bracket"}, "everybody to play"),
    ],
)
def test_bad_tournaments(keywords, message):
    with pytest.raises(gs.ModelError, match=message):
        gs.Tournament(**{"win_probabilities": THESIS} | keywords)

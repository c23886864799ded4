import json
from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from gpusim.stats.folds import Folds, Tally


def stopped(rows, next_look):
    """The run is stored and read back at every look."""
    tally = Tally.towards(3)
    while tally.looks:
        done = tally.folds.count
        part = Folds.of(rows[done : min(tally.looks.values())], done)
        tally = replace(tally, folds=tally.folds.followed_by(part)).judged(next_look)
        tally = Tally._from_data(json.loads(json.dumps(tally._to_data())))
    return tally


@pytest.mark.parametrize("whole_run_goes_on", [False, True])
def test_stopping_on_sightings_leaves_no_bias(whole_run_goes_on):
    """Over every possible run of nine coins, where a sighting prolongs the run."""

    def next_look(average, is_whole_run):
        goes_on = average.mean[0] > (0.4 if average.count > 3 else 0)
        if is_whole_run:
            goes_on = whole_run_goes_on and average.mean[0] > 0
        return min(average.count + 3 * bool(goes_on), 9)

    chance, by_folds, plain = 0.2, 0, 0
    for coins in product((0.0, 1.0), repeat=9):
        weight = chance ** sum(coins) * (1 - chance) ** (9 - sum(coins))
        tally = stopped(np.array(coins)[:, None], next_look)
        by_folds += weight * tally.average().mean[0]
        plain += weight * tally.folds.total().mean[0]
    assert by_folds == pytest.approx(chance, abs=1e-12)
    assert plain < 0.8 * chance

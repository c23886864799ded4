"""Whatever its laws and numbers, a model ends in an answer or in a GpusimError.

Any other exception fails these tests, and so does a NumPy warning, a NaN or a hang.
"""

import numpy as np
import pytest

import gpusim as gs
from tests.registry import every_case, every_model
from tests.strategies import BRIEFLY, over_variations

pytestmark = pytest.mark.filterwarnings("ignore::gpusim.GpusimWarning")


def assert_numbers(model):
    for name, rows in gs.sample(model, 8, **BRIEFLY).items() if model._has_draws else ():
        assert not any(np.isnan(row).any() for row in rows), name
    for name, each in gs.estimate(model, replications=8, **BRIEFLY).items():
        assert np.isfinite(each.mean).all(), name
        assert not np.isnan(each.standard_error).any(), name


@every_model
def test_a_variation_is_answered_or_refused(case):
    vary(case, rounds=6)


@pytest.mark.slow
@every_case
def test_and_so_are_many_more(case):
    vary(case, rounds=100)


def vary(case, rounds):
    assert over_variations(case.model, rounds, assert_numbers), "every variation was refused"

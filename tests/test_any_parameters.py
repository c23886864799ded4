"""Whatever its laws and numbers, a model ends in an answer or in a GpusimError.

Any other exception fails these tests, and so does a NumPy warning, a NaN or a hang.
"""

import faulthandler
import sys
from contextlib import contextmanager, suppress

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, given, settings

import gpusim as gs
from gpusim.models import meeting, model_from_data
from tests.registry import every_case
from tests.strategies import variations

pytestmark = pytest.mark.filterwarnings("ignore::gpusim.GpusimWarning")

SETTINGS = {"seed": 1, "backend": "cpu", "workers": 1, "work_limit": 300_000}


@pytest.fixture(autouse=True)
def short_trials(monkeypatch):
    """Trials of a coupling have a limit of their own, which takes seconds to reach."""
    monkeypatch.setattr(meeting, "_MOST_STEPS", SETTINGS["work_limit"])
    yield
    meeting._trial_work.cache_clear()


@contextmanager
def no_hang():
    """Ends the process with a traceback, since a kernel that hangs cannot be interrupted."""
    faulthandler.dump_traceback_later(120, exit=True, file=sys.__stderr__)
    try:
        yield
    finally:
        faulthandler.cancel_dump_traceback_later()


def answers(data):
    """Whether the model gives answers, which must be numbers, and not a refusal."""
    with suppress(gs.GpusimError):
        model = model_from_data(data)
        for name, rows in gs.sample(model, 8, **SETTINGS).items():
            assert not any(np.isnan(row).any() for row in rows), name
        for name, each in gs.estimate(model, replications=8, **SETTINGS).items():
            assert np.isfinite(each.mean).all(), name
            assert not np.isnan(each.standard_error).any(), name
        return True
    return False


@every_case
@pytest.mark.parametrize("rounds", [10, pytest.param(200, marks=pytest.mark.slow)])
def test_a_variation_is_answered_or_refused(case, rounds):
    answered = []

    @settings(max_examples=rounds, phases=[Phase.generate], suppress_health_check=list(HealthCheck))
    @given(variations(case.model))
    def run(data):
        with no_hang():
            answered.append(answers(data))

    run()
    assert any(answered)

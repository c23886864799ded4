"""Released names never change."""

import pytest

import gpusim as gs
from tests.registry import CASES

PARAMETERS = {
    "Queue": "arrivals service servers wait_limit patience discipline method",
    "InfiniteServerQueue": "arrivals service",
    "LossSystem": "arrivals service servers",
    "LossNetwork": "capacities routes",
    "Route": "links arrivals service",
    "ForkJoin": "arrivals services",
    "FluidNetwork": "speeds routing sources",
    "Source": "rate jobs",
    "ReflectedBrownianMotion": "drift covariance reflection",
    "BarrierOption": "spot strike barrier maturity rate volatility jump_rate jump",
    "Tournament": "win_probabilities matches_per_round",
    "Reliability": "paths components",
    "SlowdownQueue": "arrival_rate servers service_rate patience_rate",
}
OUTPUTS = {
    "Queue": "wait p_wait service_level sojourn in_system_at_arrival p_abandon "
    "in_system in_queue utilization",
    "InfiniteServerQueue": "in_system in_system_at_arrival mean_residual max_residual",
    "LossSystem": "blocking p_full in_system",
    "LossNetwork": "blocking in_system",
    "ForkJoin": "sojourn wait",
    "FluidNetwork": "content",
    "ReflectedBrownianMotion": "position",
    "BarrierOption": "knock_out knock_in vanilla",
    "Tournament": "win",
    "Reliability": "reliability",
    "SlowdownQueue": "p_wait p_abandon in_system",
}


@pytest.mark.parametrize("name", PARAMETERS)
def test_parameters_and_outputs(name):
    kind = getattr(gs, name)
    assert set(PARAMETERS[name].split()) <= set(kind.model_fields)
    outputs = {each for case in CASES if type(case.model) is kind for each in case.model._outputs()}
    assert set(OUTPUTS.get(name, "").split()) <= outputs


def test_every_public_name_loads():
    assert all(getattr(gs, name) for name in gs.__all__)
    assert gs.unbiased.Quantile

"""A bound that ever excluded the true state would make a draw depend on how far back it began."""

import numpy as np
import pytest

import gpusim as gs
from gpusim.backends.layout import pack
from gpusim.models.loss import kernels
from gpusim.models.queue import abandonment

HEAVY, GAPS = gs.Lomax(shape=2.5, scale=1.5), gs.Gamma(shape=0.5, mean=0.15)
MODELS = {
    "abandonment": gs.Queue(arrivals=GAPS, service=HEAVY, servers=5, patience=HEAVY),
    "loss system": gs.LossSystem(arrivals=GAPS, service=HEAVY, servers=3),
    "loss network": gs.LossNetwork(
        capacities=[3, 5, 4],
        routes=[
            gs.Route(links=links, arrivals=gs.Erlang(shape=2, mean=0.4), service=HEAVY)
            for links in ([0], [0, 1], [1, 2], [2], [0, 1, 2])
        ],
    ),
}


@pytest.mark.parametrize("count", [100, pytest.param(3000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", MODELS)
def test_draws_do_not_depend_on_the_first_depth(name, count, monkeypatch):
    def draws(depth):
        def pack_with_depth(kind, fields):
            return pack(kind, fields | {"first_depth": depth})

        for module in (abandonment, kernels):
            monkeypatch.setattr(module, "pack", pack_with_depth)
        return gs.sample(MODELS[name], count, seed=1)

    shallow, deep = draws(1), draws(3000)
    for output in shallow:
        for first, second in zip(shallow[output], deep[output], strict=True):
            np.testing.assert_array_equal(np.sort(first, axis=None), np.sort(second, axis=None))

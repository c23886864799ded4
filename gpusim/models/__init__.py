"""The registry of models. Each is imported on first use, so that the package starts quickly."""

from collections.abc import Mapping
from importlib import import_module
from typing import TYPE_CHECKING, Any

from gpusim.errors import ModelError, unknown

if TYPE_CHECKING:
    from gpusim.models.base import Model

# A job file's kind, and the module and class that it names.
MODELS = {
    "queue": "queue.Queue",
    "day": "day.Day",
    "replay": "replay.Replay",
    "network": "network.Network",
    "infinite_server_queue": "infinite_server.InfiniteServerQueue",
    "fork_join": "parallel.ForkJoin",
    "random_assignment": "parallel.RandomAssignment",
    "random_walk": "parallel.RandomWalk",
    "fluid_network": "fluid.FluidNetwork",
    "loss_system": "loss.LossSystem",
    "loss_network": "loss.LossNetwork",
    "marked_renewal_process": "marked_renewal.MarkedRenewalProcess",
    "barrier_option": "barrier.BarrierOption",
    "tournament": "tournament.Tournament",
    "reliability": "reliability.Reliability",
    "slowdown_queue": "slowdown.SlowdownQueue",
    "n_system": "n_system.NSystem",
    "infinite_server_overflow": "rare_events.InfiniteServerOverflow",
    "insurance_ruin": "rare_events.InsuranceRuin",
    "order_book": "order_book.OrderBook",
    "price_increment": "order_book.PriceIncrement",
    "brownian_motion": "paths.BrownianMotion",
    "levy_process": "paths.LevyProcess",
    "reflected_brownian_motion": "paths.ReflectedBrownianMotion",
    "sde": "paths.SDE",
}

# The kinds of gpusim.unbiased that need no Python function, and their classes.
UNBIASED = {
    "quantile": "Quantile",
    "ratio": "Ratio",
    "linear_regression": "LinearRegression",
    "logistic_regression": "LogisticRegression",
}

# Other public names that go with the models: their parts, and functions.
COMPANIONS: tuple[str, ...] = (
    "network.Station",
    "network.Customers",
    "network.Step",
    "network.Shortest",
    "slowdown.Slowdown",
    "loss.Route",
    "fluid.Source",
    "paths.EulerBound",
)


def model_class(kind: str) -> type["Model"]:
    if kind in UNBIASED:
        return getattr(import_module("gpusim.unbiased"), UNBIASED[kind])
    if kind not in MODELS:
        raise unknown("model kind", kind, MODELS | UNBIASED)
    module, _, name = MODELS[kind].rpartition(".")
    return getattr(import_module(f"{__name__}.{module}"), name)


def model_from_data(data: Mapping[str, Any]) -> "Model":
    """The inverse of `Model._to_data`."""
    keywords = dict(data)
    if "kind" not in keywords:
        kinds = ", ".join(MODELS | UNBIASED)
        raise ModelError(f"The model needs the key kind, which is one of: {kinds}.")
    return model_class(str(keywords.pop("kind")))(**keywords)

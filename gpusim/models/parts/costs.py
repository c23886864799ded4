"""What each draw cost, as outputs that are made only on request."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace

from gpusim.backends.kernel import COSTS, Kernel
from gpusim.errors import ModelError
from gpusim.models.base import Model
from gpusim.stats.outputs import Output

# A name, alone or as the source of a quantile or a distribution.
_ASKS = re.compile(rf"({'|'.join(COSTS)})(_distribution|_p[\d.]+)?")


def outputs_for(model: Model, names: Iterable[object]) -> dict[str, Output]:
    """The model's own, and those costs that the names ask for."""
    outputs = model._outputs_with_units()
    asks = (_ASKS.fullmatch(name) for name in names if isinstance(name, str))
    wanted = {ask[1] for ask in asks if ask} - set(outputs)
    if "coalescence_time" in wanted and not model._looks_back:
        raise ModelError(
            f"This {type(model).__name__} is not drawn by going back in time, so it has no "
            "coalescence_time. The output work gives the steps of each draw."
        )
    unit = "s" if model._in_seconds else None
    costs = {
        "coalescence_time": Output("how far back the draw began", kind="time", unit=unit),
        "work": Output("the steps that the draw took", kind="count"),
    }
    return outputs | {name: cost for name, cost in costs.items() if name in wanted}


def with_costs(sampler: Kernel, outputs: Mapping[str, Output]) -> Kernel:
    """The same sampler, with a column for each cost among the outputs."""
    costs = tuple(name for name in COSTS if name in outputs and name not in sampler.columns)
    if costs and sampler.in_python:
        raise ModelError("This model runs Python code, whose work is not counted in steps.")
    return replace(sampler, columns={**sampler.columns, **dict.fromkeys(costs, ())}, costs=costs)

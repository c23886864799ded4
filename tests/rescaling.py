"""The same model in another unit of time."""

import numpy as np

from gpusim.models import model_from_data

# The power of time in each parameter, where a name means the same in every model...
POWERS = dict.fromkeys(
    ("arrivals", "service", "services", "patience", "lifetime", "wait_limit", "horizon", "lag"), 1
) | {"maturity": 1, "time_step": 1, "warm_up": 1, "volatility": -0.5, "diffusion": -0.5}
POWERS |= dict.fromkeys(("drift", "variance", "covariance", "holding_costs", "base", "floor"), -1)
# ...and where it does not.
OWN_POWERS = {
    "marked_renewal_process": {"marks": 2, "negative_marks": 2},
    "day": {"arrivals": 0} | dict.fromkeys(("interval", "wrap_up", "short_abandon"), 1),
    "queue": {"short_abandon": 1},
    "replay": {"block": 1},
    "random_walk": dict.fromkeys(("up", "down", "table", "level"), 1),
    "fluid_network": {"jobs": 1, "generator": -1},
}
_LAW_POWERS = {"rate": -1, "rates": -1} | dict.fromkeys(
    ("mean", "sd", "value", "values", "low", "high", "scale"), 1
)


def _power(name, kind):
    is_rate = name == "rate" or name.endswith(("_rate", "_rates", "_intensity"))
    return (POWERS | OWN_POWERS.get(kind, {})).get(name, -1 if is_rate else 0)


def _times(value, factor, kind, unit):
    if isinstance(value, list):
        return [_times(item, factor, kind, unit) for item in value]
    if isinstance(value, dict) and "dist" in value:
        return {k: _times(v, factor ** _LAW_POWERS.get(k, 0), kind, unit) for k, v in value.items()}
    if isinstance(value, dict):
        # A law that stands under a number, or under a station's name, is of the same kind as all.
        def is_entry(name, item):
            return name.isdigit() or (factor != 1 and isinstance(item, dict) and "dist" in item)

        return {
            name: _times(
                item, factor if is_entry(name, item) else unit ** _power(name, kind), kind, unit
            )
            for name, item in value.items()
        }
    if factor == 1:
        return value
    return f"({value}) * {factor!r}" if isinstance(value, str) else value * factor


def rescaled(case, unit):
    """The model and its truths, when every time is `unit` times as large a number."""
    model, data = case.model, case.model._to_data()
    if getattr(model, "horizon", None):  # Even if it was left at its default.
        data["horizon"] = model.horizon
    if "covariance" in type(model).model_fields:
        data.setdefault("covariance", 1.0)
    outputs = model._outputs()
    truths = {
        name: np.multiply(truth, unit if outputs[name].kind == "time" else 1)
        for name, truth in case.truths.items()
    }
    return model_from_data(_times(data, 1, data["kind"], unit)), truths

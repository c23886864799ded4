"""Turn the quantities that a user names into statistics."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

from gpusim.backends.kernel import Kernel
from gpusim.errors import ModelError, unknown
from gpusim.stats.outputs import Output
from gpusim.stats.statistics import Distribution, Function, Mean, Quantile, Ratio, Statistic, Zero

Quantities = str | Iterable[str] | Mapping[str, str | Callable[[Any], Any]] | None

_RAREST_QUANTILE = 1e-5
_NEVER_ABANDONS = Output("gives up before service", kind="event", view="at arrivals")


def resolve(
    quantities: Quantities, outputs: Mapping[str, Output], sampler: Kernel
) -> tuple[Statistic, ...]:
    if quantities is None:
        quantities = [name for name, output in outputs.items() if output.headline]
    if isinstance(quantities, str):
        quantities = [quantities]
    if not isinstance(quantities, Iterable):
        raise _not_a_quantity(quantities)
    named = (
        list(quantities.items())
        if isinstance(quantities, Mapping)
        else [(name, name) for name in quantities]
    )
    if not named:
        raise ModelError(f"No quantities were named. Choose from: {', '.join(outputs)}.")
    statistics = {}
    for name, what in named:
        if not isinstance(name, str) or not (isinstance(what, str) or callable(what)):
            raise _not_a_quantity(what)
        statistics[name] = (
            _named(name, what, outputs, sampler)
            if isinstance(what, str)
            else Function(name=name, source="", output=Output(name), function=what)
        )
    return tuple(statistics.values())


def _not_a_quantity(value: object) -> ModelError:
    return ModelError(
        f"{value!r} is not a quantity. Give a list of output names, or a mapping from names to "
        'functions of the draws, such as {"long": lambda d: d["wait"] > 2}.'
    )


def _named(name: str, text: str, outputs: Mapping[str, Output], sampler: Kernel) -> Statistic:
    derived = re.fullmatch(r"(.+)_(?:distribution|p(\d+(?:\.\d+)?))", text)
    source = derived[1] if derived and text not in outputs else text
    if source not in outputs:
        if source == "service_level" and "wait" in outputs:
            raise ModelError("service_level needs the model's wait_limit, such as wait_limit=20.")
        if "in_queue" in outputs:  # A queue whose customers never abandon.
            if text == "p_abandon":
                return Zero(name=name, source="p_wait", output=_NEVER_ABANDONS)
            if source == "served_wait":
                return _named(name, text.removeprefix("served_"), outputs, sampler)
        raise unknown("quantity", text, outputs)
    output = outputs[source]
    if source in sampler.record_fields:
        raise ModelError(
            f"{source} has a different length in each draw, so it has no mean. Use sample, or "
            "estimate a function of it."
        )
    if source == text:
        if output.tail_index <= 1:
            raise ModelError(
                f"The mean of {source} is infinite for these laws, because a tail is too heavy. "
                f"Ask for a probability, or for a quantile such as {source}_p90."
            )
        if output.given:
            return Ratio(name=name, source=source, output=replace(output, guarantee="consistent"))
        return Mean(name=name, source=source, output=output)

    assert derived
    if output.given:
        raise ModelError(
            f"{text} is not offered, because {source} exists only where {output.given} holds. "
            f"Use sample, and keep the draws in which {output.given} is true."
        )
    bounded = replace(
        output, tail_index=math.inf, rms_bound=math.inf, bias_bound=0.0, identity=False
    )
    bounded = replace(bounded, exact_in_stretch=False, by_trials=False)
    if output.guarantee == "bounded":  # Its bound is on the draws, not on their probabilities.
        bounded = replace(bounded, guarantee="approximate")
    if sampler.columns.get(source) != ():
        raise ModelError(f"{text} needs an output with one value in each draw, unlike {source}.")
    if derived[2] is None:
        if output.kind != "count":
            raise ModelError(f"{source} is not a count. Ask for quantiles, such as {source}_p90.")
        return Distribution(name=name, source=source, output=replace(bounded, kind="fraction"))
    level = float(derived[2]) / 100
    if not _RAREST_QUANTILE <= level <= 1 - _RAREST_QUANTILE:
        raise ModelError(f"{text} is not a quantile: the percentage must be from 0.001 to 99.999.")
    if bounded.guarantee == "unbiased":
        bounded = replace(bounded, guarantee="consistent")
    return Quantile(name=name, source=source, output=bounded, level=level)

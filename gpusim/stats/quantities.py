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
_NEVER = {
    "p_abandon": Output("gives up before service", kind="event", view="at arrivals"),
    "p_lost": Output("finds no room", kind="event", view="at arrivals"),
}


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


def _unknown(text: str, outputs: Mapping[str, Output]) -> ModelError:
    """A name may select a part of the model in brackets, as "wait[desk]" does."""
    bare, _, rest = text.partition("[")
    parts = [each[len(bare) + 1 : -1] for each in outputs if each.startswith(f"{bare}[")]
    if parts:
        return unknown(f"part for {bare},", rest.partition("]")[0], parts)
    return unknown(
        "quantity", bare if rest else text, dict.fromkeys(x.partition("[")[0] for x in outputs)
    )


def _named(name: str, text: str, outputs: Mapping[str, Output], sampler: Kernel) -> Statistic:
    text = re.sub(r"^(\w+?)(_distribution|_p[\d.]+)(\[.*\])$", r"\1\3\2", text)  # wait_p95[desk]
    derived = re.fullmatch(r"(.+)_(?:distribution|p(\d+(?:\.\d+)?))", text)
    source = derived[1] if derived and text not in outputs else text
    if source not in outputs:
        if (
            source.partition("[")[0] == "service_level"
            and "wait" in outputs
            and "service_level" not in outputs
        ):
            raise ModelError("service_level needs the model's wait_limit, such as wait_limit=20.")
        if "in_queue" in outputs:  # A queue whose customers never abandon, or are never lost.
            if text in _NEVER and not (text == "p_lost" and "blocking" in outputs):
                return Zero(name=name, source="p_wait", output=_NEVER[text])
            if source == "served_wait" and "p_abandon" not in outputs:
                return _named(name, text.removeprefix("served_"), outputs, sampler)
        raise _unknown(text, outputs)
    output = outputs[source]
    if source in sampler.record_fields:
        raise ModelError(
            f"{source} has a different length in each draw, so it has no mean. Use sample, or "
            "estimate a function of it."
        )
    if source == text:
        if output.tail_index <= 1:
            quantile = "{}_p90{}{}".format(*source.partition("["))
            raise ModelError(
                f"The mean of {source} is infinite for these distributions, because a tail is too "
                f"heavy. Ask for a probability, or for a quantile such as {quantile}."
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
        part = next((each for each in outputs if each.startswith(f"{source}[")), None)
        raise ModelError(
            f"{text} needs a part in brackets, as in {part.replace(source, text, 1)}."
            if part
            else f"{text} needs an output with one value in each draw, unlike {source}."
        )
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

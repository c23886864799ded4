"""What a result keeps of its model, so that it can be put into words and drawn without it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

from gpusim.errors import GpusimError
from gpusim.estimators.sampling import sample_on
from gpusim.farm.runner import Farm
from gpusim.farm.settings import Settings, Target
from gpusim.models.base import Model
from gpusim.results.result import Result
from gpusim.stats.quantities import Quantities

# A picture's own runs are short, and a model that is too hard for that goes without.
_STEPS, _WORK_LIMIT = 4e6, 10**7
_KEY = 2**32 - 1  # Of their seed. No study has so many runs.


def in_context(result: Result, model: Model, quantities: Quantities) -> Result:
    """The picture costs nothing until it is drawn or stored."""
    named = quantities.items() if isinstance(quantities, Mapping) else ()
    sources = {name: x if isinstance(x, str) else "" for name, x in named if x != name}
    picture = cache(partial(_picture, model, [sources.get(name, name) for name in result], result))
    return replace(result, _context=model._context() | {"sources": sources}, _picture=picture)


def _picture(model: Model, asked: list[str], result: Result) -> dict[str, Any]:
    settings = Settings(seed=result.seed, backend="cpu", work_limit=_WORK_LIMIT)
    try:
        with Farm(settings.spawned([_KEY])) as farm:
            picture = model._picture(asked, _Glance(farm, result.confidence_level))
    except GpusimError:
        return {}
    return picture | {"run": picture["run"]._to_data(False)} if "run" in picture else picture


@dataclass(frozen=True)
class _Glance:
    farm: Farm
    confidence_level: float

    def estimate(self, model: Model, names: list[str], **tolerance: Any) -> Result:
        from gpusim.estimators.estimation import estimate_on

        target = Target(**tolerance, steps=_STEPS, confidence_level=self.confidence_level)
        return estimate_on(self.farm, model, names, target)

    def draws(self, model: Model, name: str, fewest: int, most: int) -> Any:
        count = min(int(2 * _STEPS / (model._sampler().expected_work + 1)), most)
        return sample_on(self.farm, model, count, [name])[name] if count >= fewest else None

"""What a result keeps of its model, so that it can be put into words without it."""

from collections.abc import Mapping
from dataclasses import replace

from gpusim.models.base import Model
from gpusim.results.result import Result
from gpusim.stats.quantities import Quantities


def in_context(result: Result, model: Model, quantities: Quantities) -> Result:
    named = quantities.items() if isinstance(quantities, Mapping) else ()
    sources = {name: x if isinstance(x, str) else "" for name, x in named if x != name}
    return replace(result, _context=model._context() | {"sources": sources}, _model=model)

"""Quantiles, in bounded memory."""

import math
from functools import partial
from typing import Annotated, ClassVar

import numpy as np
from pydantic import PlainValidator

from gpusim.parameters import Floats, number
from gpusim.unbiased.multilevel import Multilevel, Samples
from gpusim.unbiased.replications import Values

_MOST_KEPT = 2**22

Level = Annotated[
    float,
    PlainValidator(
        number("between 0 and 1, at least 1e-5 from each", lambda x: 1e-5 <= x <= 1 - 1e-5)
    ),
]


class Quantile(Multilevel):
    """The output "value" is the quantile of one column at `level`, such as 0.95.

    Args:
        source, outputs, base_size: As for `FunctionOfMeans`.
    """

    # A quantile's corrections shrink like n^(-3/4), so its variance is finite only below 0.646.
    _stop_chance: ClassVar[float] = 1 - 2**-1.25

    level: Level

    @property
    def _least_base_size(self) -> int:
        return max(1024, math.ceil(32 / min(self.level, 1 - self.level)))

    def _plug_in(self, samples: Samples) -> Values:
        self._require_width(self._width == 1, "one column")
        return {"value": order_statistic(samples, math.ceil(self.level * samples.size) - 1)}


def order_statistic(samples: Samples, rank: int, most_kept: int = _MOST_KEPT) -> float:
    """The value with `rank` others before it. Each pass narrows a bracket, until it can be kept."""
    if samples.size <= most_kept:
        return np.partition(np.concatenate(list(samples.each(np.ravel))), rank)[rank]
    low, high = -math.inf, math.inf
    while True:
        room = max(most_kept // len(samples.chunks), 1)
        counts, parts = zip(*samples.each(partial(_bracketed, low, high, room)), strict=True)
        below, up_to_low, inside = np.sum(counts, axis=0).tolist()
        kept, place = np.sort(np.concatenate(parts)), rank - up_to_low
        if rank < below:
            low, high = -math.inf, low
        elif place < 0:
            return low
        elif place >= inside:
            low, high = high, math.inf
        elif inside == len(kept):
            return kept[place]
        else:  # Those kept are a random sample of the bracket.
            centre, reach = place * len(kept) // inside, 3 * math.isqrt(len(kept))
            low, high = kept[max(centre - reach, 0)], kept[min(centre + reach, len(kept) - 1)]


def _bracketed(low: float, high: float, room: int, chunk: Floats) -> tuple[list[int], Floats]:
    """How many are below `low`, up to it, and inside the bracket; and the first of the last."""
    between = chunk[(low < chunk) & (chunk < high)]
    return [(chunk < low).sum(), (chunk <= low).sum(), len(between)], between[:room].copy()

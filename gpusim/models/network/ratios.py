"""A vector of ratios, for the rows of a bare name."""

from dataclasses import dataclass, replace

import numpy as np

from gpusim.parameters import Floats
from gpusim.stats.statistics import Ratio, Statistic, Value


@dataclass(frozen=True, kw_only=True)
class Ratios(Statistic):
    """Each of the three columns of a `Ratio` is here a row, with an entry for each ratio."""

    guesses: tuple[float, ...]

    def value(self, mean: Floats, error: Floats) -> Value:
        values = []
        for at, known in enumerate(np.broadcast_to(self.output.identity, len(self.guesses))):
            output = replace(self.output, identity=bool(known))
            ratio = Ratio(name=self.name, source=self.source, output=output, guess=self.guesses[at])
            values.append(ratio.value(mean[:, at], error[:, at]))
        means, errors = np.array([(each.mean, each.error) for each in values]).T
        return Value(means, errors, self.output)

    def skew(self, mean: Floats, skew: Floats) -> Floats:
        return skew[2]

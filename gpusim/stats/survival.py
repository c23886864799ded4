"""Kaplan and Meier's estimate of a law from durations of which some are only lower bounds."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from gpusim.parameters import Floats

_FEWEST_AT_RISK = 10


@dataclass(frozen=True)
class Survival:
    """The distinct times in order, with the number that ended and that were censored at each."""

    times: Floats
    ended: Floats
    censored: Floats

    @classmethod
    def of(cls, values: Floats, censored: NDArray[np.bool_] | None) -> Self:
        bound = np.zeros(len(values), bool) if censored is None else censored
        telling = ~bound | (values > 0)  # Whoever was served at once showed nothing of patience.
        times, groups = np.unique(values[telling], return_inverse=True)
        counts = (np.bincount(groups, each[telling]).astype(float) for each in (~bound, bound))
        return cls(times, *counts)

    @cached_property
    def at_risk(self) -> Floats:
        return np.cumsum((self.ended + self.censored)[::-1])[::-1]

    @cached_property
    def beyond(self) -> Floats:
        """The chance of lasting beyond each time."""
        return np.cumprod(1 - self.ended / self.at_risk, dtype=np.float64)

    @property
    def reliable(self) -> NDArray[np.bool_]:
        """The times at which the curve rests on enough cases. Censoring thins out its far end."""
        fewest = min(_FEWEST_AT_RISK, self.at_risk[0] / 2) if self.censored.any() else 0
        return self.at_risk >= fewest

    @property
    def chances(self) -> Floats:
        """Of ending at each time. The last takes whatever would have outlasted them all."""
        return -np.diff(self.beyond[:-1], prepend=1.0, append=0.0)

    @property
    def band(self) -> Floats:
        """The scale of the error of `beyond`, whose largest multiple follows Kolmogorov's law.

        Hall and Wellner, "Confidence bands for a survival curve from censored data". Without
        censoring it is 1 / sqrt(n) throughout.
        """
        count, left = self.at_risk[0], (self.at_risk - self.ended)[:-1]
        greenwood = np.cumsum(self.ended[:-1] / (self.at_risk[:-1] * left))
        band = np.append(1.0, self.beyond[:-1] * (1 + count * greenwood)) / np.sqrt(count)
        return np.append(band[1:], band[-1])

"""Kaplan and Meier's estimate of a law from durations of which some are only lower bounds."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from gpusim.parameters import Floats

_FEWEST_AT_RISK = 10
_TAIL_CELLS = 64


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
    def tail(self) -> tuple[float, float, float]:
        """Where an exponential tail takes over from the curve, its share and its mean excess.

        It begins where too few are left to show anything, and its rate is that seen over the later
        half of the endings. Its share is 0 if nothing was censored from there on.
        """
        last = int(self.reliable.sum()) - 1
        middle = int(np.cumsum(self.ended).searchsorted(self.ended.sum() / 2))
        exposure = self.at_risk * np.diff(self.times, prepend=0)
        mean = exposure[middle:].sum() / self.ended[middle:].sum()
        share = self.beyond[last] * self.censored[last:].any()
        return float(self.times[last]), float(share), float(mean)

    def atoms_without_tail(self) -> tuple[Floats, Floats]:
        """As in release 0.1.0: the last time takes whatever would have outlasted them all."""
        return self.times, -np.diff(self.beyond[:-1], prepend=1.0, append=0.0)

    def atoms(self) -> tuple[Floats, Floats]:
        """Times and their chances. The tail is the means of equally likely cells."""
        (start, share, mean), chances = self.tail, -np.diff(self.beyond, prepend=1.0)
        if not share:
            return self.times, chances
        left = np.linspace(1, 0, _TAIL_CELLS + 1)
        excesses = -np.diff(left * (1 - np.log(np.maximum(left, 1e-300)))) * _TAIL_CELLS * mean
        body, cells = self.times <= start, np.full(_TAIL_CELLS, share / _TAIL_CELLS)
        return np.append(self.times[body], start + excesses), np.append(chances[body], cells)

    @property
    def observations(self) -> float:
        """Of an uncensored sample that would tell as much about the times that the log covers."""
        return float(
            self.at_risk @ self.ended / self.ended.sum() if self.censored.any() else self.at_risk[0]
        )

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

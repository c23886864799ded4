"""Stop a run on its data, without the bias that this usually brings.

Replication i belongs to fold i mod 3. Each fold judges from its own rows, at looks of its own
choosing, whether the run is long enough, and the run ends when all three have said so. A fold is
counted up to the look at which the *other two* had both said so. Its size is thus independent of
its rows, so its mean is unbiased, and so is the average of the three means.

The interval may use every row. If it is still too wide, the run goes on for its sake alone.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any

import numpy as np

from gpusim.parameters import Floats
from gpusim.stats.moments import Average, Moments, Summary

FOLDS = 3
_WHOLE_RUN = -1  # Judges after the folds.


@dataclass(frozen=True)
class Folds:
    """The moments of consecutive replications, by fold."""

    summaries: tuple[Summary, ...] = (Summary(),) * FOLDS

    @property
    def count(self) -> int:
        return sum(summary.count for summary in self.summaries)

    @classmethod
    def of(cls, rows: Floats, start: int) -> "Folds":
        firsts = ((fold - start) % FOLDS for fold in range(FOLDS))
        return cls(tuple(Summary.of(rows[at::FOLDS], (start + at) // FOLDS) for at in firsts))

    def followed_by(self, other: "Folds") -> "Folds":
        return Folds(tuple(map(Summary.followed_by, self.summaries, other.summaries)))

    def total(self) -> Moments:
        return reduce(Moments.merged, (each.total() for each in self.summaries if each.count))

    def _to_data(self) -> list[Any]:
        return [summary._to_data() for summary in self.summaries]


@dataclass(frozen=True)
class Tally:
    """Where a run stands. It is judged only at a look, so a pause changes nothing."""

    # By fold, the size of the run at its next look. A fold that is content has no entry.
    looks: dict[int, int]
    folds: Folds = field(default_factory=Folds)
    # The folds that are counted no further, as they stood then.
    held: dict[int, Moments] = field(default_factory=dict)

    @classmethod
    def towards(cls, look: int, folds: Folds | None = None) -> "Tally":
        return cls(dict.fromkeys(range(FOLDS), look), folds or Folds())

    @property
    def goal(self) -> int:
        """The size of the run, as far as is known."""
        return max(self.looks.values(), default=self.folds.count)

    def judged(self, next_look: Callable[[Average, bool], int]) -> "Tally":
        """`next_look` is told what the run would show if it were all like one fold, or what it does
        show, and which of these. To be content, it answers with no more than the present size."""
        count, totals = self.folds.count, self._totals()
        looks = {fold: look for fold, look in self.looks.items() if look > count}
        for fold in self.looks.keys() - looks.keys() - {_WHOLE_RUN}:
            own = totals[fold].average()
            if (look := next_look(own.grown(count / own.count), False)) > count:
                looks[fold] = look
        if len(looks) == 1:
            return Tally(looks, self.folds, {fold: totals[fold] for fold in looks} | self.held)
        if not looks and (look := next_look(self.folds.total().average(), True)) > count:
            return Tally({_WHOLE_RUN: look}, self.folds, totals | self.held)
        return replace(self, looks=looks)

    def average(self) -> Average:
        """Of the three folds' means, with equal weights."""
        whole = self.folds.total().average()
        if not self.held:
            return whole
        parts = [each.average() for each in (self._totals() | self.held).values()]
        mean = whole.mean + sum(part.mean - whole.mean for part in parts) / FOLDS
        error = np.sqrt(sum(part.error * part.error for part in parts)) / FOLDS
        # As many rows of equal weight would give the same variance.
        count = round(FOLDS**2 / sum(1 / part.count for part in parts))
        return Average(count, mean, error, whole.skew)

    def _totals(self) -> dict[int, Moments]:
        return {fold: each.total() for fold, each in enumerate(self.folds.summaries)}

    def _to_data(self) -> dict[str, Any]:
        held = [[fold, moments._to_data()] for fold, moments in self.held.items()]
        looks = list(map(list, self.looks.items()))
        return {"looks": looks, "folds": self.folds._to_data(), "held": held}

    @classmethod
    def _from_data(cls, data: dict[str, Any]) -> "Tally":
        held = {fold: Moments._from_data(moments) for fold, moments in data["held"]}
        return cls(dict(data["looks"]), Folds(tuple(map(Summary._from_data, data["folds"]))), held)

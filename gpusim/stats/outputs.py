"""What a model says about each of its outputs."""

import math
from dataclasses import dataclass
from typing import Literal

# From the strongest to the weakest.
Guarantee = Literal["unbiased", "bounded", "consistent", "approximate"]
View = Literal["at arrivals", "time average"]
Kind = Literal["time", "number", "count", "event", "fraction"]


@dataclass(frozen=True)
class Output:
    description: str
    kind: Kind = "number"  # Events are drawn as booleans and counts as integers.
    view: View | None = None
    headline: bool = False  # Estimated when no quantities are named.
    guarantee: Guarantee = "unbiased"
    bias_bound: float = 0.0  # For the guarantee "bounded".
    tail_index: float = math.inf  # Moments are finite below this order.
    # A bound on the root mean square. It turns "never seen above 0" into a bound on the mean.
    rms_bound: float = math.inf
    # For a mean given an event, the output that is that event. Draws are 0 where it fails.
    given: str | None = None
    labels: tuple[str, ...] = ()  # For the entries of a vector, in place of 0, 1, 2...
    unit: str | None = None  # Filled in for times, when the model was given with units.

    @property
    def is_probability(self) -> bool:
        return self.kind in ("event", "fraction")

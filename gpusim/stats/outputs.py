"""What a model says about each of its outputs, and their draws by name."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from gpusim.backends.kernel import Columns
from gpusim.errors import unknown

# From the strongest to the weakest.
Guarantee = Literal["unbiased", "bounded", "consistent", "approximate"]
View = Literal["at arrivals", "time average"]
Kind = Literal["time", "number", "count", "event", "fraction"]

BY_INTERVAL = "_by_interval"  # Ends the name of an output with an entry for each part of a day.

_TYPES = {"event": np.bool_, "count": np.int64}


@dataclass(frozen=True)
class Output:
    description: str
    _: KW_ONLY
    kind: Kind = "number"  # Events are drawn as booleans and counts as integers.
    view: View | None = None
    headline: bool = False  # Estimated when no quantities are named.
    guarantee: Guarantee = "unbiased"
    bias_bound: float = 0.0  # For the guarantee "bounded".
    tail_index: float = math.inf  # Moments are finite below this order.
    # A bound on the root mean square. It turns "never seen above 0" into a bound on the mean.
    rms_bound: float = math.inf
    # Whether every draw gives the same, by entry for a vector, and whether a stretch with its
    # controls does. Anything else that shows no variance is taken to hide a rare event.
    identity: bool | tuple[bool, ...] = False
    exact_in_stretch: bool = False
    # For a chance: whether its stretch is a number of independent trials, each scored from 0 to 1.
    by_trials: bool = False
    # The factor on its standard error, where a run usually misses much of the variance.
    understated: float = 1.0
    # For a mean given an event, the output that is that event. Draws are 0 where it fails.
    given: str | None = None
    labels: tuple[str, ...] = ()  # For the entries of a vector, in place of 0, 1, 2...
    unit: str | None = None  # Filled in for times, when the model was given with units.

    @property
    def is_probability(self) -> bool:
        return self.kind in ("event", "fraction")

    @classmethod
    def _from_data(cls, data: dict[str, Any]) -> "Output":
        own: dict[str, Any] = {k: tuple(x) if isinstance(x, list) else x for k, x in data.items()}
        return cls(**own)


class Outputs(Mapping[str, NDArray[Any]]):
    """Arrays by output name, with one row for each draw. This is what a user's function gets."""

    def __init__(self, columns: Columns, outputs: Mapping[str, Output]) -> None:
        self._columns, self._outputs = columns, outputs
        self._read: set[str] = set()

    def __getitem__(self, name: str) -> NDArray[Any]:
        if name not in self._columns:
            raise UnknownOutput(str(unknown("output", name, self._columns)))
        self._read.add(name)
        column = self._columns[name]
        if column.dtype == object:
            return column
        # Always a contiguous copy, so that a function cannot disturb the others.
        return column.astype(_TYPES.get(self._outputs[name].kind, np.float64), order="C")

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)


class UnknownOutput(KeyError):
    def __str__(self) -> str:
        return self.args[0]

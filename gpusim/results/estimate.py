"""One estimated quantity, and its interval."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from statistics import NormalDist
from typing import Any, NamedTuple, get_args

import numpy as np

from gpusim.errors import ModelError
from gpusim.parameters import Floats
from gpusim.stats.outputs import Guarantee, Output, View

_ONE_SIGMA = 0.6826894921370859
# The long side grows by exp(slope * skew * (a + b * skew)). One sighting then allows a mean 5.8
# times as large, or 21 times if the next may differ in size, when the skewness seen is too low.
_FOR_EVENTS, _FOR_SIZES = (1.0, 0.2), (1.35, 1.8)


class Interval(NamedTuple):
    low: Any
    high: Any


def student_quantile(confidence_level: float, degrees: int) -> float:
    """The t with P(|T| <= t) = confidence_level."""
    chance = (1 + confidence_level) / 2
    if degrees < 50:
        from scipy.special import stdtrit

        return float(stdtrit(degrees, chance))
    # Fisher's expansion is right to six digits here, and spares the import of SciPy.
    z = NormalDist().inv_cdf(chance)
    terms = (
        (z**3 + z) / 4,
        (5 * z**5 + 16 * z**3 + 3 * z) / 96,
        (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384,
        (79 * z**9 + 776 * z**7 + 1482 * z**5 - 1920 * z**3 - 945 * z) / 92160,
    )
    return z + sum(term / degrees**order for order, term in enumerate(terms, 1))


@dataclass(frozen=True, repr=False, eq=False)
class Estimate:
    """The estimate of one quantity. Its `mean` and `standard_error` are floats, or arrays.

    The interval reaches further on the side to which the replications are skewed. If they were
    all alike, as when an event was never seen, there is a bound in place of the usual interval,
    and `standard_error` is the size of that bound at 68% confidence.
    """

    _mean: Floats
    _error: Floats
    _output: Output
    replications: int
    confidence_level: float = 0.95
    _averaged: bool = field(default=True, kw_only=True)  # False for a quantile, say.
    _skew: Floats | float = field(default=0.0, kw_only=True)  # The skewness of the mean.
    # If the mean leaves out some replications so as to stay unbiased, the interval need not.
    _of_all: "Estimate | None" = field(default=None, kw_only=True)
    _input: tuple[Floats, Floats] | None = field(default=None, kw_only=True)  # Its two ends.

    @property
    def mean(self) -> Any:
        return _plain(self._mean)

    @property
    def standard_error(self) -> Any:
        return _plain(np.where(self._unseen, self._unseen_bound(_ONE_SIGMA), self._error))

    @property
    def guarantee(self) -> Guarantee:
        """One of "unbiased", "bounded" (by `bias_bound`), "consistent" and "approximate"."""
        return self._output.guarantee

    @property
    def bias_bound(self) -> float | None:
        """The most that the bias can be, where that is known."""
        known = self.guarantee in ("unbiased", "bounded")
        return self._output.bias_bound if known else None

    @property
    def view(self) -> View | None:
        """Whether this is seen "at arrivals" or is a "time average", where that has a meaning."""
        return self._output.view

    @property
    def unit(self) -> str | None:
        """It is "s" for a time, if the model was given with units."""
        return self._output.unit

    def confidence_interval(self, confidence_level: float | None = None) -> Interval:
        """The interval for the simulation error, by default at the run's own level."""
        level = self.confidence_level if confidence_level is None else confidence_level
        if not 0 < level < 1:
            raise ModelError(f"confidence_level must be between 0 and 1, like 0.95, not {level}.")
        below, above = self._reach(level)
        low = np.where(self._unseen & (self._mean == 0), 0.0, self._mean - below)
        high = self._mean + above
        if self._output.is_probability:
            low, high = np.clip(low, 0, 1), np.clip(high, 0, 1)
        return Interval(_plain(low), _plain(high))

    def input_interval(self) -> Interval:
        """The interval that also includes the sampling error of the inputs. It may be unbounded."""
        if self._input is None:
            raise ModelError("There is no input interval. Estimate a mean with input_error=True.")
        return Interval(*map(_plain, self._input))

    def _numbers(self) -> dict[str, Any]:
        numbers = {"mean": self.mean, "standard_error": self.standard_error}
        numbers |= self.confidence_interval()._asdict()
        ends = self.input_interval()._asdict() if self._input else {}
        return numbers | {f"input_{side}": end for side, end in ends.items()}

    def to_dict(self) -> dict[str, Any]:
        """Plain data that JSON can hold. A bound that is not known is None."""
        data = {name: _listed(value) for name, value in self._numbers().items()}
        return data | {
            key: getattr(self, key) for key in ("guarantee", "bias_bound", "view", "unit")
        }

    def _to_data(self) -> dict[str, Any]:
        """Unlike `to_dict`, enough to rebuild it whole."""
        return {
            "mean": np.asarray(self._mean).tolist(),
            "error": np.asarray(self._error).tolist(),
            "output": asdict(self._output),
            "replications": self.replications,
            "confidence_level": self.confidence_level,
            "averaged": self._averaged,
            "skew": np.asarray(self._skew).tolist(),
            "of_all": self._of_all and self._of_all._to_data(),
            "input": self._input and np.array(self._input).tolist(),
        }

    @classmethod
    def _from_data(cls, data: dict[str, Any]) -> "Estimate":
        return cls(
            np.array(data["mean"]),
            np.array(data["error"]),
            Output._from_data(data["output"]),
            data["replications"],
            data["confidence_level"],
            _averaged=data["averaged"],
            _skew=np.array(data.get("skew", 0.0)),
            _of_all=cls._from_data(data["of_all"]) if data.get("of_all") else None,
            _input=tuple(np.array(data["input"])) if data.get("input") else None,
        )

    @staticmethod
    def _pooled(parts: Sequence["Estimate"], weights: Sequence[float]) -> "Estimate":
        """Of independent estimates of one mean. The last describes it, but for the guarantee."""
        shares = [weight / sum(weights) for weight in weights]
        never_seen = np.all([part._unseen for part in parts], axis=0)
        mean = sum(share * part._mean for share, part in zip(shares, parts, strict=True))
        # A part that saw nothing has a bound, unless nothing bounds it.
        errors = [
            share * np.where(np.isfinite(part.standard_error), part.standard_error, part._error)
            for share, part in zip(shares, parts, strict=True)
        ]
        error = np.sqrt(sum(each * each for each in errors))
        with np.errstate(invalid="ignore"):
            skew = sum(p._skew * (each / error) ** 3 for p, each in zip(parts, errors, strict=True))
        output = replace(
            parts[-1]._output,
            guarantee=max((part.guarantee for part in parts), key=get_args(Guarantee).index),
            bias_bound=float(np.dot(shares, [part._output.bias_bound for part in parts])),
        )
        return replace(
            parts[-1],
            _output=output,
            _mean=np.where(never_seen, parts[-1]._mean, mean),
            _error=np.where(never_seen, 0.0, error),
            _skew=np.nan_to_num(skew),
            _of_all=None,
            replications=sum(part.replications for part in parts),
        )

    def _rows(self, name: str) -> Iterator[dict[str, Any]]:
        arrays = {name: np.asarray(value) for name, value in self._numbers().items()}
        for position, index in enumerate(np.ndindex(arrays["mean"].shape)):
            labels = self._output.labels
            label = labels[position] if labels else ", ".join(map(str, index))
            yield {
                "quantity": f"{name}[{label}]" if index else name,
                **{key: float(values[index]) for key, values in arrays.items()},
                "guarantee": self.guarantee,
                "view": self.view,
                "unit": self.unit,
            }

    def __repr__(self) -> str:
        return (
            f"Estimate(mean={self.mean}, standard_error={self.standard_error}, "
            f"guarantee={self.guarantee!r}, view={self.view!r})"
        )

    def _reach(self, level: float) -> tuple[Floats, Floats]:
        """How far the interval goes below the mean, and above it."""
        if self._of_all:
            (below, above), lead = self._of_all._reach(level), self._mean - self._of_all._mean
            return np.maximum(below + lead, 0), np.maximum(above - lead, 0)
        usual = student_quantile(level, self.replications - 1) * self._error
        below, above = (usual * factor for factor in self._skew_factors(level))
        if not self._unseen.any():
            return below, above
        bound = self._unseen_bound(level)
        return np.where(self._unseen, bound, below), np.where(self._unseen, bound, above)

    def _half_width(self, level: float) -> Floats:
        """Of a symmetric interval that holds this one."""
        return np.maximum(*self._reach(level))

    def _widening(self, level: float) -> Floats:
        """The width over that of Student's interval."""
        below, above = self._skew_factors(level)
        return (below + above) / 2

    def _skew_factors(self, level: float) -> tuple[Floats, Floats]:
        """By which Student's interval is stretched below the mean, and above it.

        To first order they are those of Hall, "On the removal of skewness by transformation". The
        second order matters with few sightings. It restores the short side, and takes the long one
        to Poisson's bound for events, and further where the sightings may differ in size.
        """
        z, skew = NormalDist().inv_cdf((1 + level) / 2), np.abs(self._skew)
        slope = (2 * z * z + 1) / (6 * max(z, 0.5))
        growth = _FOR_SIZES[0] + _FOR_SIZES[1] * skew
        if self._output.is_probability:
            are_events = self._error**2 > self._mean * (1 - self._mean) / self.replications / 2
            growth = np.where(are_events, _FOR_EVENTS[0] + _FOR_EVENTS[1] * skew, growth)
        long = np.exp(slope * skew * growth)
        short = np.exp(slope * skew * np.minimum(4 * skew - 1, 0))
        is_upwards = np.asarray(self._skew) > 0
        return np.where(is_upwards, short, long), np.where(is_upwards, long, short)

    @cached_property
    def _unseen(self) -> Any:
        """Where every replication gave the same, and nothing says that it must."""
        return (self._error == 0) & self._averaged & ~np.asarray(self._output.identity)

    def _unseen_chance(self, level: float) -> float:
        """The greatest chance with which a replication might have differed from all those run."""
        return -math.expm1(math.log1p(-level) / self.replications)

    def _unseen_bound(self, level: float) -> Floats:
        chance, size = self._unseen_chance(level), np.abs(self._mean)
        # E X <= sqrt(E X^2 P(X != 0)), by Cauchy and Schwarz.
        from_zero = self._output.rms_bound * math.sqrt(chance)
        if self._output.is_probability:
            from_zero, size = min(chance, from_zero), np.minimum(size, np.abs(1 - size))
        # Away from the ends, a replication that differs is taken to differ by the value itself.
        return np.where(size > 0, chance * size, from_zero)


def _plain(values: Floats) -> Any:
    return float(values) if np.ndim(values) == 0 else np.array(values)


def _listed(values: Any) -> Any:
    cells = np.array(values, dtype=object)
    cells[~np.isfinite(values)] = None
    return cells.tolist()

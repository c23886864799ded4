"""One estimated quantity, and its interval."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field, replace
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from gpusim.errors import ModelError
from gpusim.parameters import Floats
from gpusim.stats.outputs import Guarantee, Output, View

_ONE_SIGMA = 0.6826894921370859


class Interval(NamedTuple):
    low: Any
    high: Any


def student_quantile(confidence_level: float, degrees: int) -> float:
    """The t with P(|T| <= t) = confidence_level."""
    chance = (1 + confidence_level) / 2
    if degrees < 200:
        from scipy.special import stdtrit

        return float(stdtrit(degrees, chance))
    # Fisher's expansion is right to six digits here, and spares the import of SciPy.
    z = NormalDist().inv_cdf(chance)
    return z + (z**3 + z) / (4 * degrees) + (5 * z**5 + 16 * z**3 + 3 * z) / (96 * degrees**2)


@dataclass(frozen=True, repr=False, eq=False)
class Estimate:
    """`mean` and `standard_error` are floats, or arrays for a vector quantity.

    An event that was never seen, or never missed, has an exact one-sided bound in place of the
    usual interval, and its `standard_error` is the size of that bound at 68% confidence.
    """

    _mean: Floats
    _error: Floats
    _output: Output
    replications: int
    confidence_level: float = 0.95
    _averaged: bool = field(default=True, kw_only=True)  # False for a quantile, say.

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
        """This is "s" for a time, if the model was given with units."""
        return self._output.unit

    def confidence_interval(self, confidence_level: float | None = None) -> Interval:
        """The interval for the simulation error, by default at the run's own level."""
        level = self.confidence_level if confidence_level is None else confidence_level
        if not 0 < level < 1:
            raise ModelError(f"confidence_level must be between 0 and 1, like 0.95, not {level}.")
        half = self._half_width(level)
        low = np.where(self._unseen & (self._mean == 0), 0.0, self._mean - half)
        high = self._mean + half
        if self._output.is_probability:
            low, high = np.clip(low, 0, 1), np.clip(high, 0, 1)
        return Interval(_plain(low), _plain(high))

    def to_dict(self) -> dict[str, Any]:
        """Plain data that JSON can hold. A bound that is not known is None."""
        low, high = self.confidence_interval()
        numbers = {"mean": self.mean, "standard_error": self.standard_error}
        data = {
            name: _listed(value) for name, value in (numbers | {"low": low, "high": high}).items()
        }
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
        )

    @staticmethod
    def _pooled(parts: Sequence["Estimate"], weights: Sequence[float]) -> "Estimate":
        """Of independent estimates of one mean. The last one describes it."""
        shares = [weight / sum(weights) for weight in weights]
        never_seen = np.all([part._unseen for part in parts], axis=0)
        mean = sum(share * part._mean for share, part in zip(shares, parts, strict=True))
        # A part that saw nothing has a bound, unless nothing bounds it.
        errors = (
            np.where(np.isfinite(p.standard_error), p.standard_error, p._error) for p in parts
        )
        variance = sum((share * error) ** 2 for share, error in zip(shares, errors, strict=True))
        return replace(
            parts[-1],
            _mean=np.where(never_seen, parts[-1]._mean, mean),
            _error=np.where(never_seen, 0.0, np.sqrt(variance)),
            replications=sum(part.replications for part in parts),
        )

    def _rows(self, name: str) -> Iterator[dict[str, Any]]:
        low, high = self.confidence_interval()
        numbers = {"mean": self.mean, "standard_error": self.standard_error}
        arrays = {k: np.asarray(v) for k, v in (numbers | {"low": low, "high": high}).items()}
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

    def _half_width(self, level: float) -> Floats:
        usual = student_quantile(level, self.replications - 1) * self._error
        return np.where(self._unseen, self._unseen_bound(level), usual)

    @property
    def _unseen(self) -> Any:
        at_an_end = (self._mean == 0) | (self._output.is_probability & (self._mean == 1))
        return at_an_end & (self._error == 0) & self._averaged

    def _unseen_chance(self, level: float) -> float:
        """The greatest chance with which a replication might have differed from all those run."""
        return -math.expm1(math.log1p(-level) / self.replications)

    def _unseen_bound(self, level: float) -> float:
        # E X <= sqrt(E X^2 P(X != 0)), by Cauchy and Schwarz.
        chance = self._unseen_chance(level)
        by_moment = self._output.rms_bound * math.sqrt(chance)
        return min(chance, by_moment) if self._output.is_probability else by_moment


def _plain(values: Floats) -> Any:
    return float(values) if np.ndim(values) == 0 else np.array(values)


def _listed(values: Any) -> Any:
    cells = np.array(values, dtype=object)
    cells[~np.isfinite(values)] = None
    return cells.tolist()

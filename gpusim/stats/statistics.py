"""The quantities that can be estimated. Each is a function of the means of a few columns."""

import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any, Self, get_args

import numpy as np
from numpy.typing import NDArray

from gpusim.errors import GpusimError, ModelError
from gpusim.parameters import Floats
from gpusim.stats.outputs import Guarantee, Output, Outputs, UnknownOutput

# Averages carry rounding error, which is all that is left when controls explain a column fully.
_ROUNDING = 2.0**-44


@dataclass(frozen=True)
class Value:
    """What a statistic makes of the means of its columns."""

    mean: Floats
    error: Floats
    output: Output
    averaged: bool = True  # False for a quantile, say.


@dataclass(frozen=True, kw_only=True)
class Statistic:
    """A small survey of draws completes it (`located`) before any replication is counted."""

    name: str
    source: str  # The model output that it is about.
    output: Output  # Describes the estimate.
    shape: tuple[int, ...] = ()  # Of its columns.

    @property
    def key(self) -> str:
        """The name of its columns in a stretch kernel."""
        return self.source

    @property
    def is_bounded(self) -> bool:
        """Whether its columns are chances."""
        return self.output.is_probability

    def survey_size(self, precision: float) -> int:
        """The draws that `located` needs, in a run that aims at this relative precision."""
        return 0

    def survey(self, draws: Outputs) -> NDArray[Any]:
        return draws[self.source]

    def located(self, surveyed: NDArray[Any], read: Mapping[str, Output]) -> Self:
        """`read` holds the outputs that `survey` looked at."""
        return replace(self, shape=surveyed.shape[1:])

    def tuning(self) -> dict[str, Any]:
        """What `located` settles, as plain data."""
        own = {key: x for key, x in vars(self).items() if key not in ("name", "source", "function")}
        return own | {"output": asdict(self.output)}

    def retuned(self, tuning: Mapping[str, Any]) -> Self:
        own: dict[str, Any] = {k: tuple(x) if isinstance(x, list) else x for k, x in tuning.items()}
        own["output"] = Output._from_data(own["output"])
        return replace(self, **own)

    def columns(self, draws: Outputs) -> NDArray[Any]:
        return self.survey(draws)

    def value(self, mean: Floats, error: Floats) -> Value:
        rounding = _ROUNDING * np.abs(mean)
        error = np.where(error > rounding, error, rounding * np.asarray(self.output.identity))
        return Value(mean, error, self.output)

    def skew(self, mean: Floats, skew: Floats) -> Floats:
        """The skewness of the value, given that of the mean of each column."""
        return skew

    def magnitude(self, value: Floats) -> Any:
        """What a relative tolerance is relative to."""
        return np.abs(value)


class Mean(Statistic):
    """The mean of an output."""


class Zero(Mean):
    """The chance of what cannot happen. It reads the columns of `source`, and ignores them."""

    def value(self, mean: Floats, error: Floats) -> Value:
        zero = np.zeros_like(mean)
        return Value(zero, zero, replace(self.output, identity=True))

    def skew(self, mean: Floats, skew: Floats) -> Floats:
        return np.zeros_like(skew)


@dataclass(frozen=True, kw_only=True)
class Ratio(Statistic):
    """The mean of an output over the mean of the one that it is `given`.

    Its columns are the numerator N, the denominator D, and N - guess * D. The error of the ratio r
    is that of N - r D, over the mean of D. That is at most the error of the third column plus
    |r - guess| times the error of the second, so no covariance is needed.
    """

    guess: Any = 0.0  # A tuple for a vector, whose entries are ratios of their own.

    def survey_size(self, precision: float) -> int:
        return 256

    def survey(self, draws: Outputs) -> NDArray[Any]:
        assert self.output.given
        return np.stack([draws[self.source], draws[self.output.given]], axis=1)

    def located(self, surveyed: NDArray[Any], read: Mapping[str, Output]) -> Self:
        numerator, denominator = np.apply_along_axis(math.fsum, 0, surveyed[:256])
        return self.near(numerator, denominator)

    def near(self, numerator: Floats, denominator: Floats) -> Self:
        guess = np.where(denominator > 0, numerator / np.where(denominator > 0, denominator, 1), 0)
        plain = tuple(guess.tolist()) if guess.ndim else float(guess)
        return replace(self, shape=(3, *guess.shape), guess=plain)

    def columns(self, draws: Outputs) -> NDArray[Any]:
        numerator, denominator = self.survey(draws).swapaxes(0, 1)
        excess = numerator - np.asarray(self.guess) * denominator
        return np.stack([numerator, denominator, excess], axis=1)

    def value(self, mean: Floats, error: Floats) -> Value:
        numerator, denominator, excess = mean
        seen = denominator > 0  # If the event never was, nothing is known.
        if seen.ndim == 0 and seen and numerator == 0 == error[0]:
            output = replace(self.output, rms_bound=self.output.rms_bound / denominator)
            return Value(numerator, error[0], output)
        denominator, never = np.where(seen, denominator, 1), (numerator == 0) & (error[0] == 0)
        miss = excess / denominator
        ratio = np.where(seen & ~never, np.asarray(self.guess) + miss, 0)
        spread = np.where(never, 0, (error[2] + abs(miss) * error[1]) / denominator)
        return super().value(ratio, np.where(seen, spread, math.inf))

    def skew(self, mean: Floats, skew: Floats) -> Floats:
        return skew[2]


@dataclass(frozen=True, kw_only=True)
class Function(Statistic):
    """The mean of a user's function of the draws."""

    function: Callable[[Outputs], Any]

    def survey(self, draws: Outputs) -> NDArray[Any]:
        count = len(next(iter(draws._columns.values())))
        try:
            values = np.asarray(self.function(draws))
        except UnknownOutput as error:
            raise ModelError(f"In the function for {self.name!r}: {error}") from None
        except Exception as error:
            raise GpusimError(
                f"The function for {self.name!r} raised {type(error).__name__}: {error}"
            ) from error
        if values.dtype.kind not in "biuf" or values.shape[:1] != (count,) or not values.size:
            raise ModelError(
                f"The function for {self.name!r} must return numbers, one row for each draw. For "
                f"{count} draws it returned {values.dtype} of shape {values.shape}."
            )
        if not np.isfinite(values).all():
            raise GpusimError(
                f"The function for {self.name!r} returned NaN or infinity. Leaving such draws out "
                "would bias the result; make it finite for every draw, with numpy.where, say."
            )
        return values

    def located(self, surveyed: NDArray[Any], read: Mapping[str, Output]) -> Self:
        views = {output.view for output in read.values()}
        guarantees: list[Guarantee] = ["unbiased", *(output.guarantee for output in read.values())]
        weakest: Guarantee = max(guarantees, key=get_args(Guarantee).index)
        output = replace(
            self.output,
            kind="event" if surveyed.dtype == bool else "number",
            view=views.pop() if len(views) == 1 else None,
            # A bound on the error of a draw says nothing of an arbitrary function of it.
            guarantee="approximate" if weakest == "bounded" else weakest,
        )
        return replace(self, output=output, shape=surveyed.shape[1:])


@dataclass(frozen=True, kw_only=True)
class Distribution(Statistic):
    """P(count = k) for k from 0. The last entry also takes every larger count."""

    @property
    def key(self) -> str:
        return f"{self.source} distribution"

    def survey_size(self, precision: float) -> int:
        return 256

    def located(self, surveyed: NDArray[Any], read: Mapping[str, Output]) -> Self:
        return self.up_to(np.median(surveyed[:256]), surveyed[:256].max())

    def up_to(self, median: float, largest: float) -> Self:
        # Twice as far above the median as the largest of 256 leaves about 1e-5 in a geometric tail.
        last = min(int(2 * largest - median) + 4, 20_000)
        labels = (*map(str, range(last)), f"{last}+")
        return replace(self, shape=(last + 1,), output=replace(self.output, labels=labels))

    def columns(self, draws: Outputs) -> NDArray[Any]:
        (size,) = self.shape
        return np.minimum(draws[self.source], size - 1)[:, None] == np.arange(size)

    def magnitude(self, value: Floats) -> Any:
        return value.max()


@dataclass(frozen=True, kw_only=True)
class Quantile(Statistic):
    """Inverts an unbiased estimate of the distribution function on a grid.

    The grid is made of order statistics of the survey, so it falls on any atoms, and it narrows as
    the precision rises: the error of interpolation vanishes with the statistical error. The
    interval is Woodruff's, from "Confidence intervals for medians and other position measures".
    """

    level: float
    grid: tuple[float, ...] = ()
    atoms: tuple[float, ...] = ()  # The points of the grid that the survey drew more than once.

    @property
    def key(self) -> str:
        return f"{self.source} below {self.level}"

    @property
    def is_bounded(self) -> bool:
        return True

    def survey_size(self, precision: float) -> int:
        rarity = 1 / min(self.level, 1 - self.level)
        return math.ceil(max(1000, 50 * rarity, min(10 / precision, 1e6)))

    def located(self, surveyed: NDArray[Any], read: Mapping[str, Output]) -> Self:
        values, count = np.sort(surveyed).astype(np.float64), len(surveyed)
        reach = 5.5 * math.sqrt(count * self.level * (1 - self.level))
        ranks = np.linspace(count * self.level - reach, count * self.level + reach, 16)
        points = values[ranks.round().astype(int).clip(0, count - 1)]
        # A point just below an atom keeps its jump from being spread over a whole cell.
        nudge = 1e-6 * (np.abs(values).mean() or 1.0)
        repeats = values.searchsorted(points + nudge / 2) - values.searchsorted(points - nudge / 2)
        atoms = points[repeats > 1]
        grid = np.union1d(points, atoms - nudge)
        return replace(
            self, shape=grid.shape, grid=tuple(grid.tolist()), atoms=tuple(atoms.tolist())
        )

    def columns(self, draws: Outputs) -> NDArray[Any]:
        return draws[self.source][:, None] <= np.array(self.grid)

    def value(self, mean: Floats, error: Floats) -> Value:
        z = 1.96
        low, middle, high = (self._invert(mean + shift * error) for shift in (z, 0, -z))
        value = np.clip(middle, self.grid[0], self.grid[-1])
        spread = max(high - value, value - low) / z
        return Value(value, np.float64(spread), self.output, averaged=False)  # type: ignore[arg-type]

    def skew(self, mean: Floats, skew: Floats) -> Floats:
        return -skew[np.abs(mean - self.level).argmin()]

    def _invert(self, below: Floats) -> float:
        """Infinite when the grid does not reach the level, which the survey makes very rare."""
        grid, below = self.grid, np.maximum.accumulate(below)
        above = int(below.searchsorted(self.level))
        if above in (0, len(grid)):
            return math.inf if above else -math.inf
        start, end = grid[above - 1], grid[above]
        if end in self.atoms:
            return end
        chances: tuple[float, ...] = below[above - 1], self.level, below[above]
        if chances[0] > 0 and chances[2] < 1:  # Tails are much straighter in their log odds.
            chances = tuple(math.log(chance / (1 - chance)) for chance in chances)
        return start + (chances[1] - chances[0]) / (chances[2] - chances[0]) * (end - start)

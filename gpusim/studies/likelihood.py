"""Maximum likelihood for each family of laws, from times scaled so that their mean is near 1."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, special

from gpusim.parameters import Floats
from gpusim.stats.survival import Survival

_MOST_POINTS = 5000
_WIDEST = 14.0  # Parameters are searched as logarithms, up to this size.


class Sample:
    """A recorded 0 stands for a time too short to record: below half the least positive one."""

    def __init__(self, survival: Survival, scale: float) -> None:
        times = survival.times / scale
        positive = times > 0
        self.zeros = survival.ended[~positive].sum()
        self.floor = times[positive][0] / 2
        self.least = times[survival.ended > 0][0]
        self.greatest = times[-1]
        self.ended = _grouped(times[positive], survival.ended[positive])
        self.censored = _grouped(times[positive], survival.censored[positive])
        points, counts = self.ended
        logs = np.log(points)
        self.log_mean = np.average(logs, weights=counts)
        self.log_sd = math.sqrt(np.average((logs - self.log_mean) ** 2, weights=counts)) or 1.0


def _grouped(times: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """Neighbouring times are pooled at their mean, so that a long log costs no more to fit."""
    times, counts = times[counts > 0], counts[counts > 0]
    if len(times) <= _MOST_POINTS:
        return times, counts
    edges = np.geomspace(times[0], times[-1], _MOST_POINTS)
    starts = np.unique(np.minimum(np.searchsorted(times, edges), len(times) - 1))
    totals = np.add.reduceat(counts, starts)
    return np.add.reduceat(times * counts, starts) / totals, totals


class Family:
    """Parameters are positive. Those in `times` scale with time, and those in `rates` against."""

    size = 2
    times: tuple[str, ...] = ("scale",)
    rates: tuple[str, ...] = ()

    def log_density(self, x: Floats, *parameters: float) -> Floats:
        raise NotImplementedError

    def log_tail(self, x: Floats, *parameters: float) -> Floats:
        raise NotImplementedError

    def starts(self, sample: Sample) -> list[Sequence[float]]:
        raise NotImplementedError

    def keywords(self, *parameters: float) -> dict[str, Any]:
        return dict(zip(("shape", "scale"), parameters, strict=True))

    def best(self, sample: Sample) -> Sequence[float] | None:
        """None if the family cannot have produced the sample."""
        return self._search(sample, self.starts(sample), tuple)

    def log_likelihood(self, sample: Sample, parameters: Sequence[float]) -> float:
        with np.errstate(all="ignore"):
            total = self.log_density(sample.ended[0], *parameters) @ sample.ended[1]
            total += self.log_tail(sample.censored[0], *parameters) @ sample.censored[1]
            if sample.zeros:
                below = -np.expm1(self.log_tail(np.array([sample.floor]), *parameters)[0])
                total += sample.zeros * np.log(below)
        return float(total) if np.isfinite(total) else -math.inf

    def _search(
        self, sample: Sample, starts: list[Sequence[float]], complete: Callable[[Floats], Any]
    ) -> Sequence[float]:
        """`complete` adds the parameters that are held fixed to those that are searched."""
        count = sample.ended[1].sum()

        def cost(logs: Floats) -> float:
            return min(-self.log_likelihood(sample, complete(np.exp(logs))) / count, 1e300)

        def descend(start: Sequence[float]) -> Any:
            at = np.clip(np.log(start), 1 - _WIDEST, _WIDEST - 1)
            simplex = at + 0.3 * np.eye(len(at) + 1, len(at), -1)
            options = {"initial_simplex": simplex, "xatol": 1e-6, "fatol": 1e-10}
            bounds = [(-_WIDEST, _WIDEST)] * len(at)
            return optimize.minimize(cost, at, method="Nelder-Mead", bounds=bounds, options=options)

        return complete(np.exp(min(map(descend, starts), key=lambda found: found.fun).x))


class _Exponential(Family):
    size, times = 1, ("mean",)

    def log_density(self, x: Floats, *p: float) -> Floats:
        return -x / p[0] - np.log(p[0])

    def log_tail(self, x: Floats, *p: float) -> Floats:
        return -x / p[0]

    def starts(self, sample: Sample) -> list[Sequence[float]]:
        return [[1]]

    def keywords(self, *p: float) -> dict[str, Any]:
        return {"mean": p[0]}


class _Gamma(Family):
    times = ("mean",)

    def log_density(self, x: Floats, *p: float) -> Floats:
        shape, z = p[0], x * p[0] / p[1]
        return shape * np.log(z) - z - special.gammaln(shape) - np.log(x)

    def log_tail(self, x: Floats, *p: float) -> Floats:
        return np.log(special.gammaincc(p[0], x * p[0] / p[1]))

    def starts(self, sample: Sample) -> list[Sequence[float]]:
        return [[sample.log_sd**-2, 1]]

    def keywords(self, *p: float) -> dict[str, Any]:
        return {"shape": p[0], "mean": p[1]}


class _Erlang(_Gamma):
    def best(self, sample: Sample) -> Sequence[float]:
        shape, mean = self._search(sample, self.starts(sample), tuple)

        def with_phases(phases: int) -> Sequence[float]:
            return self._search(sample, [[mean]], lambda free: (phases, free[0]))

        fits = map(with_phases, sorted({max(math.floor(shape), 1), math.ceil(shape)}))
        return max(fits, key=lambda each: self.log_likelihood(sample, each))


class _LogNormal(Family):
    times = ("mean", "sd")

    def log_density(self, x: Floats, *p: float) -> Floats:
        return -((np.log(x / p[1]) / p[0]) ** 2) / 2 - np.log(x * p[0] * math.sqrt(2 * math.pi))

    def log_tail(self, x: Floats, *p: float) -> Floats:
        return special.log_ndtr(-np.log(x / p[1]) / p[0])

    def starts(self, sample: Sample) -> list[Sequence[float]]:
        return [[sample.log_sd, math.exp(sample.log_mean)]]

    def keywords(self, *p: float) -> dict[str, Any]:
        mean = p[1] * np.exp(p[0] ** 2 / 2)
        return {"mean": mean, "sd": mean * np.sqrt(np.expm1(p[0] ** 2))}


class _Weibull(Family):
    def log_density(self, x: Floats, *p: float) -> Floats:
        return np.log(p[0] / x) + p[0] * np.log(x / p[1]) + self.log_tail(x, *p)

    def log_tail(self, x: Floats, *p: float) -> Floats:
        return -((x / p[1]) ** p[0])

    def starts(self, sample: Sample) -> list[Sequence[float]]:
        return [[1.28 / sample.log_sd, 1], [1, 1]]


class _Lomax(Family):
    def log_density(self, x: Floats, *p: float) -> Floats:
        return np.log(p[0] / (p[1] + x)) + self.log_tail(x, *p)

    def log_tail(self, x: Floats, *p: float) -> Floats:
        return -p[0] * np.log1p(x / p[1])

    def starts(self, sample: Sample) -> list[Sequence[float]]:
        return [[3, 2]]


class _Pareto(Family):
    def log_density(self, x: Floats, *p: float) -> Floats:
        return np.log(p[0] / x) + self.log_tail(x, *p)

    def log_tail(self, x: Floats, *p: float) -> Floats:
        return -p[0] * np.log(np.maximum(x / p[1], 1))

    def best(self, sample: Sample) -> Sequence[float] | None:
        if sample.zeros:
            return None
        return self._search(sample, [[1]], lambda free: (free[0], sample.least))


class _Uniform(Family):
    times = ("low", "high")

    def log_density(self, x: Floats, *p: float) -> Floats:
        return np.full_like(x, -np.log(p[1] - p[0]))

    def log_tail(self, x: Floats, *p: float) -> Floats:
        return np.log(np.clip((p[1] - x) / (p[1] - p[0]), 0, 1))

    def best(self, sample: Sample) -> Sequence[float]:
        if not len(sample.censored[0]):
            return sample.least, sample.greatest
        return self._search(sample, [[1]], lambda free: (sample.least, sample.greatest + free[0]))

    def keywords(self, *p: float) -> dict[str, Any]:
        return {"low": p[0], "high": p[1]}


class _HyperExponential(Family):
    """Two phases: the odds of the first, and the two rates."""

    size, times, rates = 3, (), ("rates",)

    def log_density(self, x: Floats, *p: float) -> Floats:
        phases = np.log(p[0] * p[1]) - p[1] * x, np.log(p[2]) - p[2] * x
        return np.logaddexp(*phases) - np.log1p(p[0])

    def log_tail(self, x: Floats, *p: float) -> Floats:
        return np.logaddexp(np.log(p[0]) - p[1] * x, -p[2] * x) - np.log1p(p[0])

    def starts(self, sample: Sample) -> list[Sequence[float]]:
        return [[10, 2, 0.2], [0.2, 20, 0.8]]

    def keywords(self, *p: float) -> dict[str, Any]:
        return {"probabilities": [p[0] / (1 + p[0]), 1 / (1 + p[0])], "rates": [p[1], p[2]]}


FAMILIES: dict[str, Family] = {
    "exponential": _Exponential(),
    "gamma": _Gamma(),
    "erlang": _Erlang(),
    "lognormal": _LogNormal(),
    "weibull": _Weibull(),
    "lomax": _Lomax(),
    "pareto": _Pareto(),
    "uniform": _Uniform(),
    "hyperexponential": _HyperExponential(),
}


@dataclass(frozen=True)
class Maximum:
    """A family at its best parameters, in the sample's own unit of time."""

    family: Family
    parameters: Sequence[float]
    scale: float

    def tail(self, times: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.exp(self.family.log_tail(np.maximum(times, 0) / self.scale, *self.parameters))

    def keywords(self, in_seconds: bool) -> dict[str, Any]:
        """As a job file would give them, to seven digits."""

        def written(key: str, value: Any) -> Any:
            if isinstance(value, list):
                return [written(key, each) for each in value]
            power = (key in self.family.times) - (key in self.family.rates)
            text = f"{value * self.scale**power:.7g}"
            return text + (" s" if power > 0 else "/s") if in_seconds and power else float(text)

        with np.errstate(over="ignore"):
            found = self.family.keywords(*self.parameters)
        return {key: written(key, value) for key, value in found.items()}

"""The inputs of a model that were estimated from data, and other values that the data allow."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gpusim.distributions import Deterministic, Empirical, Exponential
from gpusim.distributions.law import Law
from gpusim.errors import ModelError, unknown
from gpusim.parameters import Floats, Parameters, as_floats, number
from gpusim.results.estimate import student_quantile

FEWEST_DAYS = 5  # With fewer, the spread between days is too poorly known to use.
_CELLS = 2000
_EARLY = (0.005, 0.02, 0.08, 0.3, 0.7)  # Quantiles of patience, of which the low ones matter most.
_SIZE = number("at least 1", lambda x: x >= 1)


def observed(law: Law, count: float) -> Law:
    """Notes that a law rests on so many independent observations. It is no part of its value."""
    law._derive(_observations=max(float(count), 1.0))
    return law


def sample_sizes(model: Any, every_empirical: bool = True) -> dict[str, float]:
    """By dotted name. `model` may be a job's table. A day's counts are observed in whole days."""
    sizes = {}
    for name, part in _parts(model):
        if isinstance(part, np.ndarray):
            sizes[name] = float(len(part))
        elif "_observations" in vars(part):
            sizes[name] = vars(part)["_observations"]
        elif isinstance(part, Empirical) and every_empirical:
            weights = np.ones(len(part.values)) if part.weights is None else part.weights
            shares, are_counts = weights / weights.sum(), (weights % 1 == 0).all()
            sizes[name] = float(weights.sum() if are_counts else 1 / (shares @ shares))
    return sizes


def samples_of(model: Any, wanted: Any) -> dict[str, "Sample | Counts"]:
    """`wanted` is the keyword `input_error`."""
    if not isinstance(wanted, bool | Mapping | None):
        raise ModelError(
            "input_error must be true, false, or the number of observations behind each input, "
            f"such as {{ service = 1500 }}, not {wanted!r}."
        )
    if not wanted:
        return {}
    sizes = sample_sizes(model) if wanted is True else wanted
    if not sizes:
        raise ModelError(
            "input_error needs an input that came from data: an Empirical, a fitted distribution "
            "or a day's log. Or give the observations behind each distribution, as "
            'input_error={"service": 1500}.'
        )
    parts = dict(_parts(model, any_counts=True))
    found: dict[str, Sample | Counts] = {}
    for name, size in sizes.items():
        if name not in parts:
            raise unknown("input for input_error", name, parts)
        try:
            size = _SIZE(size)
        except ValueError as error:
            raise ModelError(f"input_error: {name} {error}, not {size!r}.") from None
        part = parts[name]
        if isinstance(part, np.ndarray):
            found[name] = Counts(np.atleast_2d(part), size)
        elif part.variance > 0 and part.mean < math.inf:
            found[name] = Sample(part, size, name.endswith("patience"))
    return found


def _parts(whole: Any, path: str = "", any_counts: bool = False) -> Iterator[tuple[str, Any]]:
    if isinstance(whole, Law):
        yield from [(path, whole)] * (not isinstance(whole, Deterministic))
        return
    parts = _members(whole)
    for name, part in parts.items():
        if name == "arrivals" and "interval" in parts and isinstance(part, np.ndarray | list):
            counts = as_floats(part)
            yield from [(name, counts)] * (any_counts or counts.ndim == 2)
        else:
            yield from _parts(part, f"{path}.{name}".removeprefix("."))


def _members(whole: Any) -> dict[str, Any]:
    if isinstance(whole, Parameters | Mapping):
        return whole._given() if isinstance(whole, Parameters) else dict(whole)
    items = whole if isinstance(whole, list | tuple) else ()
    has_parts = any(isinstance(item, Parameters | Mapping) for item in items[:1000])
    return {str(at): item for at, item in enumerate(items)} if has_parts else {}


def with_inputs(whole: Any, changes: Mapping[str, Any]) -> Any:
    """With the parts of these dotted names replaced."""
    parts = _members(whole)
    for name in parts:
        inner = {p[len(name) + 1 :]: x for p, x in changes.items() if p.startswith(f"{name}.")}
        parts[name] = with_inputs(parts[name], inner) if inner else changes.get(name, parts[name])
    if isinstance(whole, Parameters):
        return type(whole)(**parts)
    return parts if isinstance(whole, Mapping) else list(parts.values())


@dataclass(frozen=True)
class Sample:
    """A law, as the estimate from `size` independent observations.

    An exponential law stays one. Any other is reweighted, which assumes nothing of its family.
    """

    law: Law
    size: float
    is_patience: bool = False

    @property
    def dimensions(self) -> int:
        return 1 if isinstance(self.law, Exponential) else self._scores.shape[1]

    @property
    def mean_error(self) -> float:
        """The relative standard error of its mean."""
        return math.sqrt(min(self.law.variance / self.law.mean**2, 1e4) / self.size)

    def tilted(self, errors: Floats) -> Law:
        """With the mean of each score moved by so many standard errors."""
        shift = errors / math.sqrt(self.size)
        if isinstance(self.law, Exponential):
            return self._scaled(math.exp(shift[0]))
        exponents = self._scores @ shift
        return self._weighted(self._atoms[1] * np.exp(exponents - exponents.max()))

    def resampled(self, random: np.random.Generator) -> Law:
        """Rubin, "The Bayesian bootstrap". Unlike counts, its weights serve any size of sample."""
        if isinstance(self.law, Exponential):
            return self._scaled(random.gamma(self.size) / self.size)
        return self._weighted(random.gamma(self.size * self._atoms[1]) + 1e-200)

    def _scaled(self, factor: float) -> Law:
        mean = float(self.law.mean * factor)
        return Exponential(mean=f"{mean!r} s" if self.law._in_seconds else mean)

    def _weighted(self, weights: Floats) -> Law:
        unit = "s" if self.law._in_seconds else None
        return Empirical(values=self._atoms[0], weights=weights, unit=unit)

    @cached_property
    def _atoms(self) -> tuple[Floats, Floats]:
        """A continuous law becomes the means of equally likely cells, as its sample would be."""
        law = self.law
        if law._discrete:
            return law._nodes(math.inf)
        near = law.mean + min(math.sqrt(law.variance), law.mean) * np.linspace(-6, 6, 200)
        cuts = np.union1d(law.mean * np.geomspace(1e-6, 1e4, 400), near[near > 0])[::-1]
        tails = np.array([(0, 0), *map(law._tail, cuts), (1, law.mean)])
        above, mass = np.maximum.accumulate(tails).T
        masses = np.diff(np.interp(np.linspace(0, 1, _CELLS + 1), above, mass))[::-1]
        return masses * (law.mean / masses.mean()), np.full(_CELLS, 1 / _CELLS)

    @cached_property
    def _scores(self) -> Floats:
        """Uncorrelated functions of an observation, with mean 0 and variance 1, which span what
        moves a queue: two moments, or for patience the chances of giving up early."""
        values, chances = self._atoms
        scaled = values / self.law.mean
        functions = [scaled, scaled**2]
        if self.is_patience:
            scales = scaled[np.cumsum(chances).searchsorted(_EARLY)]
            functions = [np.exp(-scaled / max(scale, 1e-6)) for scale in scales]
        centred = np.column_stack([each - chances @ each for each in functions])
        variances, axes = np.linalg.eigh(centred.T * chances @ centred)
        kept = variances > 1e-9 * variances.max()
        return centred @ axes[:, kept] / np.sqrt(variances[kept])


@dataclass(frozen=True)
class Counts:
    """A day's arrivals by interval, as the means of `days` days, which the rows may be."""

    rows: Floats
    days: float

    @property
    def totals(self) -> Floats:
        return self.rows.mean(axis=0) * self.days

    @property
    def mean_errors(self) -> Floats:
        """The relative standard error of each interval's mean."""
        if len(self.rows) < FEWEST_DAYS:
            return (self.totals > 0) / np.sqrt(np.maximum(self.totals, 1e-9))
        errors = self.rows.std(axis=0) * widening(len(self.rows)) / math.sqrt(len(self.rows))
        return errors / np.maximum(self.rows.mean(axis=0), 1e-9)

    def resampled(self, random: np.random.Generator) -> Floats:
        """Whole days if there are enough, and otherwise the error of Poisson counts."""
        count, mean = len(self.rows), self.rows.mean(axis=0)
        if count < FEWEST_DAYS:
            return random.gamma(self.totals) / self.days
        drawn = self.rows[random.integers(count, size=count)].mean(axis=0)
        return np.maximum(mean + (drawn - mean) * widening(count), mean / 10)


def widening(days: int) -> float:
    """The factor on a spread among so few days with which a normal 95% interval is Student's."""
    return math.sqrt(days / (days - 1)) * student_quantile(0.95, days - 1) / 1.96


def independent_size(law: Law, count: float, totals: Floats, bases: Floats) -> float:
    """The observations that `count` are worth, if their mean is a ratio of sums over whole days."""
    days = int(np.count_nonzero(bases))
    if days < FEWEST_DAYS or not totals.any():
        return count
    misses = (totals / totals.sum() - bases / bases.sum()) * widening(days)
    return min(count, law.variance / law.mean**2 / max(misses @ misses, 1e-300))

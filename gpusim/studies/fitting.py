"""`fit`: the laws that could have given a sample, ranked."""

import json
import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import kolmogorov

from gpusim.distributions import LAWS, Exponential
from gpusim.distributions.law import Law
from gpusim.errors import ModelError, unknown, warn
from gpusim.estimators.samples import observed
from gpusim.logs import Log
from gpusim.measures import Unit
from gpusim.parameters import NonNegatives, Parameters
from gpusim.reports.panels import Panel
from gpusim.reports.tables import Tabular
from gpusim.stats.survival import Survival
from gpusim.studies.hours import exponential_of
from gpusim.studies.likelihood import FAMILIES, Maximum, Sample
from gpusim.units import seconds_per

FORMAT = 1
_FEWEST_VALUES = 5
_REJECTED = 0.01
_MEAN_ERROR = 0.05
_MEASURES = ("log_likelihood", "aic", "distance", "p_value")


@dataclass(frozen=True)
class Fit:
    """One family at its most likely parameters.

    `distance` is the largest gap between its distribution function and the sample's. `p_value`
    tests that gap, and errs on the high side because the law was fitted to the same sample.
    """

    law: Law
    log_likelihood: float
    aic: float
    distance: float
    p_value: float
    _maximum: Maximum

    @property
    def snippet(self) -> str:
        """The law as a job file writes it."""
        pairs = (f"{key} = {json.dumps(value)}" for key, value in self.law._to_data().items())
        return f"{{ {', '.join(pairs)} }}"

    def __repr__(self) -> str:
        return f"Fit({self.law}, aic={self.aic:.1f}, distance={self.distance:.3f})"


@dataclass(frozen=True, repr=False, eq=False)
class Fits(Tabular, Mapping[str, Fit]):
    """Each family's fit by its name, from the best AIC to the worst."""

    _fits: Mapping[str, Fit]
    _survival: Survival
    _role: str
    _cautions: tuple[str, ...]

    def __getitem__(self, name: str) -> Fit:
        return self._fits[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    @property
    def best(self) -> Law:
        """The first distribution with a finite variance, which a finite mean wait needs."""
        return self[self._chosen].law

    @property
    def snippet(self) -> str:
        """The line for `best`, to paste into a job's [model] table."""
        return f"{self._role} = {self[self._chosen].snippet}"

    @property
    def warnings(self) -> tuple[str, ...]:  # type: ignore[override]
        first, name, found = next(iter(self)), self._chosen, list(self._cautions)
        if name != first:
            found.append(
                f"The {first} distribution ranks first, but its variance is infinite, so {name} "
                "was chosen. The tail is heavy, and means will depend on a few very long times."
            )
        elif math.isinf(self.best.variance):
            found.append(
                f"The fitted {name} distribution has an infinite variance. A model may refuse it."
            )
        if self[name].p_value < _REJECTED:
            found.append(
                f"The {name} distribution differs from the data beyond chance, by up to "
                f"{100 * self[name].distance:.1f} percentage points. A job can use the log itself "
                "in place of a fitted distribution."
            )
        times, counts = self._survival.times, self._survival.ended
        mean = times @ counts / counts.sum()
        if not self._survival.censored.any() and abs(self.best.mean / mean - 1) > _MEAN_ERROR:
            found.append(
                f"The {name} distribution has a mean of {self.best.mean:.4g}, against {mean:.4g} "
                "in the data, so it would misstate the load. The gamma and hyperexponential fits "
                "keep the mean, and so does the log itself."
            )
        return tuple(found)

    def to_dict(self) -> dict[str, Any]:
        """Plain data: what `gpusim fit --json` prints."""
        rows = zip(self._records(), self.values(), strict=True)
        return {
            "format": FORMAT,
            "fits": [row | {"law": each.law._to_data()} for row, each in rows],
            "best": self._chosen,
            "snippet": self.snippet,
            "warnings": list(self.warnings),
        }

    @property
    def _chosen(self) -> str:
        usable = (name for name, each in self.items() if math.isfinite(each.law.variance))
        return next(usable, next(iter(self)))

    def _records(self) -> list[dict[str, Any]]:
        return [
            {"dist": name} | {key: getattr(each, key) for key in (*_MEASURES, "snippet")}
            for name, each in self.items()
        ]

    def _table(self) -> list[list[str]]:
        least = min(each.aic for each in self.values())
        unit = " s" if self.best._in_seconds else ""
        table = [["distribution", "AIC above best", "distance", "p-value", "mean", "sd"]]
        for name, each in self.items():
            moments = (each.law.mean, math.sqrt(each.law.variance))
            table.append(
                [
                    name,
                    f"{each.aic - least:.1f}",
                    f"{each.distance:.3f}",
                    f"{each.p_value:.3f}" if each.p_value >= 0.001 else "below 0.001",
                    *(f"{x:.5g}{unit}" if math.isfinite(x) else "infinite" for x in moments),
                ]
            )
        return table

    def _sentence(self) -> str:
        mean = f"{self.best.mean:.4g}{' s' * self.best._in_seconds}"
        return f"The distribution to use is the {self._chosen}, with a mean of {mean}."

    def _notes(self) -> list[str]:
        return ["To paste into a job:", self.snippet]

    def _panels(self) -> list[Panel]:
        from gpusim.reports import plots

        shown = dict.fromkeys([self._chosen, *list(self)[:3]])
        tails = {name: self[name]._maximum.tail for name in shown}
        return plots.fits(self._survival, tails, "data", "s" if self.best._in_seconds else None)


@dataclass(frozen=True, repr=False, eq=False)
class _MeanOnly(Fits):
    """What an interval report gives. It has no single times, so nothing can be ranked."""

    @property
    def warnings(self) -> tuple[str, ...]:  # type: ignore[override]
        shape = "An interval report has only means, so the exponential is assumed, not tested."
        return *self._cautions, shape

    def _records(self) -> list[dict[str, Any]]:
        return [row | dict.fromkeys(_MEASURES) for row in super()._records()]

    def _table(self) -> list[list[str]]:
        return [["distribution", "mean"], ["exponential", f"{self.best.mean:.5g} s"]]

    def _panels(self) -> list[Panel]:
        from gpusim.reports import plots

        tails = {"exponential": lambda times: np.exp(-times / self.best.mean)}
        return plots.fits(self._survival, tails, "means of intervals", "s")


class Data(Parameters):
    values: NonNegatives
    unit: Unit | None = None


def fit(
    values: Any,
    *,
    censored: Any = None,
    laws: str | Iterable[str] | None = None,
    unit: str | None = None,
) -> Fits:
    """Fit each family of distributions by maximum likelihood, and rank them by AIC.

    Args:
        values: Durations, or a log from `read_log`.
        censored: True for each value that is only a lower bound. To fit patience, give everyone's
            wait, and mark those who were served. A log carries its own marks.
        laws: The families to try, by the names that a job file gives them. By default, all.
        unit: The unit of the values, such as "min". The distributions then carry units.

    Example:
        >>> import gpusim as gs
        >>> waits, served = [5, 10, 15, 20, 25, 75], [False] * 5 + [True]
        >>> gs.fit(waits, censored=served, laws="exponential").best
        Exponential(mean=30.0)
    """
    fits = rank(values, censored, laws, unit)
    warn(fits.warnings)
    return fits


def rank(values: Any, censored: Any, laws: Any, unit: str | None) -> Fits:
    role = "service"
    cautions: tuple[str, ...] = ()
    if isinstance(values, Log):
        if values.in_seconds and unit not in (None, "s"):
            raise ModelError(f"The log is already in seconds, so unit cannot be {unit!r}.")
        role, cautions = "arrivals" if values._has_gaps else role, values.warnings
        if values.weights is not None:
            return _of_report(values, role, None if laws is None else _names(laws)[0])
        censored = values.censored if censored is None else censored
        values, unit = values.values, "s" if values.in_seconds else unit
    times = Data(values=values, unit=unit).values * seconds_per(unit or "s")
    survival = Survival.of(times, _marks(censored, len(times)))
    _check_enough(survival)

    scale = float(times.sum() / survival.ended.sum())
    sample, fits = Sample(survival, scale), {}
    for name in _names(laws):
        if (parameters := FAMILIES[name].best(sample)) is not None:
            with suppress(ModelError):  # The best parameters are beyond the law's range.
                maximum = Maximum(FAMILIES[name], parameters, scale)
                fits[name] = _assess(
                    LAWS[name](**maximum.keywords(bool(unit))), maximum, sample, survival
                )
    ranked = sorted((name for name in fits if fits[name].aic < math.inf), key=lambda n: fits[n].aic)
    if not ranked:
        raise ModelError(
            f"No distribution among {', '.join(_names(laws))} can give these values. Try others."
        )
    role = role if censored is None else "patience"
    return Fits({name: fits[name] for name in ranked}, survival, role, cautions)


def _of_report(log: Log, role: str, family: str | None) -> Fits:
    law = exponential_of(log, family, role == "arrivals", "s")
    only = Fit(
        law,
        math.nan,
        math.nan,
        math.nan,
        math.nan,
        Maximum(FAMILIES["exponential"], [0.0], law.mean),
    )
    cautions = (log if role == "arrivals" else log._without_one_rate()).warnings
    return _MeanOnly({"exponential": only}, Survival.of(log.values, None), role, cautions)


def _marks(censored: Any, count: int) -> Any:
    if censored is None:
        return None
    marks = np.asarray(censored)
    if marks.shape != (count,) or not np.isin(marks, (0, 1)).all():
        raise ModelError(f"censored must hold true or false for each of the {count:,} values.")
    return marks.astype(bool)


def _names(laws: Any) -> list[str]:
    names = list(FAMILIES) if laws is None else laws
    names = list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]
    for name in names or [""]:
        if str(name).lower() not in FAMILIES:
            raise unknown("distribution to fit", name, FAMILIES)
    return [name.lower() for name in names]


def _check_enough(survival: Survival) -> None:
    count = int(survival.ended[survival.times > 0].sum())
    if count < _FEWEST_VALUES:
        raise ModelError(
            f"A fit needs at least {_FEWEST_VALUES} values that are above 0 and not censored, and "
            f"there are {count}. Use a longer log."
        )
    if len(survival.times) == 1:
        raise ModelError(
            f"Every value is {survival.times[0]:g}, so there is nothing to fit. Use the "
            "deterministic distribution with that value."
        )


def _assess(law: Law, maximum: Maximum, sample: Sample, survival: Survival) -> Fit:
    family = maximum.family
    likelihood = family.log_likelihood(sample, maximum.parameters)
    likelihood -= float(sample.ended[1].sum()) * math.log(maximum.scale)
    # A rounded time stands for all those within half a step of it.
    times, after = survival.times, survival.beyond
    half_step = np.diff(times).min() / 2 if survival.at_risk[0] > len(times) else 0.0
    gaps = np.maximum(
        abs(after - maximum.tail(times + half_step)),
        abs(np.append(1.0, after[:-1]) - maximum.tail(times - half_step)),
    )
    known = survival.reliable
    p_value = float(kolmogorov((gaps / survival.band)[known].max()))
    aic = 2 * family.size - 2 * likelihood
    count = survival.ended.sum() if isinstance(law, Exponential) else survival.observations
    return Fit(observed(law, count), likelihood, aic, float(gaps[known].max()), p_value, maximum)

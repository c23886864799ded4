"""`Day`: its parameters, and what is refused."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property, partial
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import PlainValidator, StrictBool, model_validator

from gpusim.backends.kernel import Kernel
from gpusim.distributions import AnyLaw, Deterministic, as_law
from gpusim.distributions.law import Law
from gpusim.distributions.tails import FromEmpty, Tail
from gpusim.errors import GpusimError, ModelError, Unstable
from gpusim.logs import Log
from gpusim.measures import PositiveTime, Time
from gpusim.models.alternatives import Alternative
from gpusim.models.base import Glance, KnownAnswer, Model
from gpusim.models.day import demand, kernels, known, scores
from gpusim.models.parts import service_levels
from gpusim.models.parts.citations import GLYNN_RHEE
from gpusim.models.parts.traffic import MOST_SERVERS, Durations
from gpusim.parameters import Converted, Floats, NonNegatives, number, whole
from gpusim.stats.outputs import BY_INTERVAL, Output
from gpusim.stats.statistics import Mean, Ratio

_PICTURED = ("service_level", "wait", "p_abandon")
_Spread = Annotated[float, PlainValidator(number("from 0 to 2", lambda x: 0 <= x <= 2))]


def _servers(value: Any) -> int | tuple[int, ...]:
    check: Any = whole(0, MOST_SERVERS).func
    is_list = isinstance(value, list | tuple | range) or np.ndim(value) == 1
    return tuple(map(check, value)) if is_list else check(value)


def _law_or_time(value: Any) -> Law:
    is_law = isinstance(value, Law | Mapping) or hasattr(value, "dist")
    law = as_law(value if is_law else Deterministic(value=value))
    if not np.isfinite(law.mean):
        raise ModelError(f"{law} has an infinite mean. Its shape must be above 1.")
    return law


def _optional(validate: Any) -> PlainValidator:
    return PlainValidator(lambda value: None if value is None else validate(value))


class Day(Model):
    """One line in front of identical servers, with Poisson arrivals and servers by interval.

    Args:
        interval: The length of each interval.
        arrivals: The expected number in each interval. Or a row of counts for each day that was
            observed, a log of arrival times, or an interval report.
        service: The distribution of a service time.
        servers: The number on duty in each interval, or one number for all. `staff` needs none.
        wait_limit: The `service_level` is the share who are served within this.
        patience: The distribution of how long a customer will wait before giving up.
        wrap_up: A time or a distribution, for which a server stays busy after each service.
        repeats: Whether the day repeats for ever, with its line carried over. Otherwise it opens
            empty, and the last servers stay until everyone has gone.
        shift_end: Nobody is interrupted. With "hold", no service starts until fewer than the new
            number are in progress, as with beds. With "overtime", those who go off duty finish
            in their own time.
        busyness_cv: How much whole days vary in volume. Each day's rates are multiplied by a gamma
            variate with mean 1 and this standard deviation.
        busyness: In place of that, equally likely sizes of a day, such as past days' totals.
        service_means: The mean service of those who arrive in each interval. The distribution is
            scaled.
        opens: The time of day at which the first interval starts, such as "8 h".
        abandons: How `service_level` counts those who give up: "missed", "short_ignored" (those
            within `short_abandon`), "early_ignored" or "early_met" (those within `wait_limit`),
            or "ignored".
        short_abandon: For "short_ignored", the wait that counts as short. By default 5 s.
    """

    interval: PositiveTime
    arrivals: Annotated[Any, PlainValidator(demand.counts)]
    service: Durations
    servers: Annotated[Any, _optional(_servers)] = None
    wait_limit: Time | None = None
    patience: AnyLaw | None = None
    wrap_up: Annotated[Any, _optional(_law_or_time)] = None
    repeats: StrictBool = False
    shift_end: Literal["hold", "overtime"] = "hold"
    busyness_cv: _Spread = 0.0
    busyness: NonNegatives | None = None
    service_means: Converted[tuple[PositiveTime, ...]] | None = None
    opens: Time = 0.0
    abandons: service_levels.Abandons = "missed"
    short_abandon: Time | None = None

    @classmethod
    def _prepared(cls, keywords: dict[str, Any]) -> dict[str, Any]:
        if isinstance(log := keywords.get("arrivals"), Log):
            read = demand.from_log(log, keywords.get("interval"), bool(keywords.get("repeats")))
            keywords = read | keywords | {"arrivals": read["arrivals"]}
        return keywords

    @model_validator(mode="after")
    def _check_lists(self) -> Self:
        count = len(self._expected)
        for name in ("servers", "service_means"):
            if isinstance(given := getattr(self, name), tuple) and len(given) != count:
                span = f", from {self._clock(0)} to {self._clock(count)}" * bool(self._labels)
                raise ModelError(
                    f"{name} has {len(given):,} values, and arrivals has {count:,} intervals"
                    f"{span}. Give one for each interval."
                )
        if self.busyness is not None and (self.busyness_cv or self.busyness.max() < 1e-100):
            raise ModelError("Give either busyness_cv, or busyness with some size above 0.")
        service_levels.check(self.abandons, self.short_abandon, self._in_seconds)
        return self

    @model_validator(mode="after")
    def _check_everyone_leaves(self) -> Self:
        if self.servers is None:
            return self
        roster = self._roster
        if not roster.any():
            raise ModelError("servers is 0 in every interval, so nobody would ever be served.")
        if not (self.repeats or self.patience or roster[-1]):
            raise ModelError(
                "The last interval has no servers, so whoever is left would wait for ever. Give it "
                "at least one, or give a distribution of patience."
            )
        work, capacity = self._offered.sum(), roster.sum()
        if self.repeats and not self.patience and work >= capacity * (1 - 1e-14):
            raise Unstable(
                f"A repeating day brings {work:.4g} server-intervals of work and has {capacity:,}, "
                "so its line would grow for ever. Add servers, or give a distribution of patience."
            )
        return self

    @cached_property
    def _expected(self) -> Floats:
        return np.atleast_2d(self.arrivals).mean(axis=0)

    @property
    def _paces(self) -> Floats:
        means = np.array(self.service_means or self.service.mean)
        return np.broadcast_to(means / self.service.mean, self._expected.shape)

    @property
    def _handling(self) -> Floats:
        """The mean time for which a server is kept by an arrival in each interval."""
        return self._paces * self.service.mean + (self.wrap_up.mean if self.wrap_up else 0)

    @property
    def _offered(self) -> Floats:
        return self._expected * self._handling / self.interval

    @property
    def _roster(self) -> Any:
        if self.servers is None:
            raise ModelError("Day needs servers: a number for each interval. staff can find them.")
        return np.broadcast_to(np.array(self.servers, dtype=np.int64), self._expected.shape)

    @cached_property
    def _has_clock(self) -> bool:
        return self._in_seconds and not (self.interval % 60 or self.opens % 60)

    @cached_property
    def _labels(self) -> tuple[str, ...]:
        return tuple(map(self._clock, range(len(self._expected)))) if self._has_clock else ()

    def _clock(self, interval: int) -> str:
        """When it starts: a time of day, or else a plain number."""
        if not self._has_clock:
            return f"{self.opens + interval * self.interval:g}"
        hours, minutes = divmod(round((self.opens + interval * self.interval) / 60), 60)
        is_one_day = self.interval * len(self._expected) <= 86400
        return f"{hours % 24 if is_one_day else hours}:{minutes:02}"

    @cached_property
    def _scores(self) -> dict[str, scores.Score]:
        return scores.of(self)

    @property
    def _has_draws(self) -> bool:
        return not self.repeats

    def _outputs(self) -> dict[str, Output]:
        return {name: score.output for name, score in self._scores.items()}

    def _sampler(self) -> Kernel:
        if self.repeats:
            raise ModelError(
                "A repeating day has no exact draws, and so no quantiles. Use estimate, whose "
                "means are unbiased, or leave out repeats for days that open empty."
            )
        return kernels.sampler(self, {name: each.sum for name, each in self._scores.items()})

    def _input_tails(self) -> list[Tail]:
        count = float(self._expected.sum())
        laws = {"long services": self.service, "long wrap-ups": self.wrap_up}
        squared = self.repeats and not self.patience
        return [FromEmpty(name, law, squared, count=count) for name, law in laws.items() if law]

    def _alternatives(self) -> list[Alternative]:
        way = Alternative(
            "coupled",
            "coupled",
            lambda each: isinstance(each, Mean | Ratio) and each.source in self._scores,
            partial(kernels.coupling, self),
            kernels.SHORTEST * kernels.unit_steps(self),
            (GLYNN_RHEE,),
        )
        return [way] * self.repeats

    def _outline(self) -> Kernel | None:
        columns = {name: each.sum.shape for name, each in self._scores.items()}
        return Kernel("", b"", columns, 0, 0) if self.repeats else None

    def _picture(self, asked: Sequence[str], glance: Glance) -> dict[str, Any]:
        """The roster, and how the day goes if only its totals were asked for."""
        intervals = list(map(self._clock, range(len(self._expected))))
        picture = {"kind": "day", "intervals": intervals, "servers": self._roster.tolist()}
        picture["offered"] = self._offered.tolist()
        names = [x + BY_INTERVAL for x in _PICTURED if x in asked]
        if names and not any(name.endswith(BY_INTERVAL) for name in asked):
            with suppress(GpusimError):
                picture["run"] = glance.estimate(self, names, rtol=0.02)
        return picture

    @classmethod
    def _known_answers(cls) -> list[KnownAnswer]:
        return [KnownAnswer(name, cls(**keys), truths) for name, keys, truths in known.cases()]

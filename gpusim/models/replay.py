"""`Replay`: a trace of arrivals, as it happened or in resampled blocks."""

from dataclasses import replace
from functools import cached_property, partial
from typing import Annotated, Any, Self

import numpy as np
from pydantic import PlainValidator, model_validator

from gpusim.backends.kernel import Kernel
from gpusim.backends.layout import pack
from gpusim.distributions import Deterministic, Empirical, Exponential
from gpusim.distributions.law import Law
from gpusim.distributions.tails import FromEmpty, Tail
from gpusim.errors import ModelError
from gpusim.logs import Log
from gpusim.measures import PositiveTime, Time, Unit
from gpusim.models.base import KnownAnswer, Model
from gpusim.models.parts.line_outputs import of_many
from gpusim.models.parts.traffic import MOST_SERVERS, as_duration
from gpusim.models.queue.station import Station
from gpusim.parameters import Floats, NonNegatives, array, whole
from gpusim.stats.outputs import Output
from gpusim.units import seconds_per

_TIMES: Any = array("a finite number, 0 or more", lambda x: x >= 0).func
_MOST_BLOCKS = 1e6


def _law_or_times(value: Any) -> Any:
    return (
        _TIMES(value) if isinstance(value, list | tuple) or np.ndim(value) else as_duration(value)
    )


class Replay(Model):
    """A trace of arrivals through identical servers, in order, from empty.

    Args:
        arrivals: The time of each arrival, in any order, or a log read with `timestamp`.
        service: Each arrival's own service time, in the same order, or a log of them. Or a
            distribution.
        servers: How many servers there are.
        block: With it, each replication joins randomly chosen blocks of the trace, of this length.
            A block should outlast a burst and its backlog.
        wait_limit: The `service_level` is the share who wait no longer than this.
        unit: The unit of the listed times, such as "s". Those of a log are seconds.
    """

    arrivals: NonNegatives
    service: Annotated[Any, PlainValidator(_law_or_times)]
    servers: Annotated[int, whole(1, MOST_SERVERS)] = 1
    block: PositiveTime | None = None
    wait_limit: Time | None = None
    unit: Unit | None = None

    @classmethod
    def _prepared(cls, keywords: dict[str, Any]) -> dict[str, Any]:
        return keywords | from_logs(keywords)

    @model_validator(mode="after")
    def _check_trace(self) -> Self:
        count = len(self.arrivals)
        if self._is_paired and len(self.service) != count:
            raise ModelError(
                f"There are {count:,} arrivals and {len(self.service):,} service times. Give one "
                "for each arrival, from the same rows, or give a distribution."
            )
        if np.ptp(self.arrivals) < 1e-100 or (self._is_paired and self.service.max() < 1e-100):
            raise ModelError("A trace needs arrivals at two different times, and some service.")
        if self.block and not self._span / _MOST_BLOCKS <= self.block <= self._span:
            raise ModelError(
                f"The trace lasts {self._span:.6g}{' s' * self._in_seconds}. A block must be no "
                f"longer, and it may make at most {_MOST_BLOCKS:,.0f} of them."
            )
        return self

    def _unit_uses(self) -> Any:
        yield from super()._unit_uses()
        yield "arrivals", self.unit is not None

    @property
    def _is_paired(self) -> bool:
        return not isinstance(self.service, Law)

    @cached_property
    def _trace(self) -> tuple[Floats, Floats]:
        order, seconds = self.arrivals.argsort(kind="stable"), seconds_per(self.unit or "s")
        services = self.service[order] if self._is_paired else np.empty(0)
        return (self.arrivals[order] - self.arrivals.min()) * seconds, services * seconds

    @property
    def _span(self) -> float:
        """With a mean gap after the last arrival, which closes the circle."""
        times = self._trace[0]
        return float(times[-1] * len(times) / (len(times) - 1))

    @property
    def _station(self) -> Station:
        """The steady queue of the same load, from which staffing takes its first guess."""
        service = Empirical(values=self._trace[1]) if self._is_paired else self.service
        return Station(
            Exponential(mean=self._span / len(self.arrivals)), service, 1, self.wait_limit
        )

    def _outputs(self) -> dict[str, Output]:
        is_fixed = self._is_paired or isinstance(self.service, Deterministic)
        tail = np.inf if self._is_paired else self.service._tail_index

        seen = partial(of_many, headline=True, identity=is_fixed and not self.block)
        wait = seen("wait", tail_index=self.servers * tail)
        outputs = {
            "wait": wait,
            "p_wait": seen("p_wait"),
            "service_level": seen("service_level"),
            "sojourn": seen("sojourn", tail_index=tail),
            "longest_wait": replace(wait, description="the longest time in line"),
        }
        if self.wait_limit is None:
            del outputs["service_level"]
        return outputs

    def _input_tails(self) -> list[Tail]:
        if self._is_paired:
            return []
        return [FromEmpty("long services", self.service, count=len(self.arrivals))]

    def _sampler(self) -> Kernel:
        (times, services), span = self._trace, self._span
        parameters = {
            "arrivals": times,
            "services": services,
            "service": None if self._is_paired else self.service._recipe(),
            "servers": self.servers,
            "span": span,
            "block": self.block or 0.0,
            "has_limit": self.wait_limit is not None,
            "wait_limit": self.wait_limit or 0.0,
            "tie": 1e-13 * span,  # Rounding must not make a wait of 0.1 + 0.2 - 0.3.
        }
        work = len(times) + 2 * span / (self.block or span)
        columns = dict.fromkeys(self._outputs(), ())
        packed = pack("ReplayParameters", parameters)
        return Kernel("replay", packed, columns, work, 64 * self.servers + 256, longest=10 * work)

    @classmethod
    def _known_answers(cls) -> list[KnownAnswer]:
        trace: Any = {"arrivals": [0, 1, 2, 3, 9], "service": [4, 4, 1, 1, 1], "servers": 2}
        # The second waits if the first service, a unit exponential, outlasts the gap of 1.
        pair: Any = {"arrivals": [0, 1], "service": Exponential(mean=1)}
        return [
            KnownAnswer(
                "replay, in blocks",
                cls(**trace | {"servers": 20}, block=3, wait_limit=1),
                {"sojourn": 2.2},
            ),
            KnownAnswer("replay", cls(**trace, wait_limit=1), {"wait": 0.8, "service_level": 0.6}),
            KnownAnswer("replay, with a law", cls(**pair), {"wait": np.exp(-1) / 2}),
        ]


def from_logs(keywords: dict[str, Any]) -> dict[str, Any]:
    """Lists in the place of logs. They have a unit if the rest of the model has."""
    logs = {name: x for name in ("arrivals", "service") if isinstance(x := keywords.get(name), Log)}
    read: dict[str, Any] = {}
    for name, log in logs.items():
        values = log._row_times if name == "arrivals" else log.values
        if values is None or log.weights is not None or log._has_gaps != (name == "arrivals"):
            raise ModelError(
                f"{name}: a replay needs a row for each arrival. Read arrivals with timestamp "
                "alone, and service with column, or with start and end."
            )
        read[name] = (values - values.min()) / 1e6 if name == "arrivals" else values
    others = (keywords.get(name) for name in ("block", "wait_limit", "service"))
    has_units = any(isinstance(x, str) or getattr(x, "_in_seconds", False) for x in others)
    if logs and keywords.get("unit", "s") != "s":
        raise ModelError('The times of a log are in seconds, so unit can only be "s".')
    return read | ({"unit": "s"} if logs and has_units else {})

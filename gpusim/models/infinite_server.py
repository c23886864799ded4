"""`InfiniteServerQueue`, and the constants of its kernels in cuda_kernels/infinite_server/."""

import math
from collections.abc import Sequence

from gpusim.backends.kernel import Kernel
from gpusim.backends.layout import pack
from gpusim.distributions import Exponential
from gpusim.distributions.tails import Tail
from gpusim.models.base import BackwardModel, KnownAnswer, Stretch
from gpusim.models.parts import innovations
from gpusim.models.parts.customer_stream import (
    STEPS_PER_CUSTOMER,
    infinite_work_cautions,
    marks_of,
    past,
    room_for,
)
from gpusim.models.parts.traffic import Durations, tie_width
from gpusim.stats.outputs import Kind, Output
from gpusim.stats.statistics import Distribution, Function, Statistic

_MEANS = ("in_system", "in_system_at_arrival", "mean_residual", "max_residual")
_STEP_COST = 3.0


class InfiniteServerQueue(BackwardModel):
    """Every customer is served at once (GI/GI/infinity).

    Args:
        arrivals: The distribution of the times between arrivals.
        service: The distribution of a service time.
    """

    arrivals: Durations
    service: Durations

    @property
    def _tie(self) -> float:
        return tie_width(self.arrivals, self.service)

    @property
    def _sensitivities(self) -> dict[str, str]:
        """Where events can tie, the means have corners and there are no derivatives."""
        return {
            f"d_{what}_d_{rate}_rate": f"derivative of the mean of {what} by the {rate} rate"
            for what in ("mean_residual", "max_residual")
            for rate in ("arrival", "service")
            if not self._tie
        }

    def _outputs(self) -> dict[str, Output]:
        def of_residuals(description: str, kind: Kind, headline: bool = False) -> Output:
            tail = self.service._tail_index - 1
            return Output(
                description, kind=kind, view="time average", headline=headline, tail_index=tail
            )

        finite = self.service._tail_index > 2
        return {
            "in_system": Output(
                "customers present",
                kind="count",
                view="time average",
                headline=True,
                exact_in_stretch=math.isinf(innovations.whole(self.service)["cap"]),
            ),
            "in_system_at_arrival": Output(
                "customers that an arrival finds", kind="count", view="at arrivals", headline=True
            ),
            "mean_residual": of_residuals("mean service left, or 0 if empty", "time", finite),
            "max_residual": of_residuals("longest service left, or 0 if empty", "time", finite),
            **{name: of_residuals(text, "number") for name, text in self._sensitivities.items()},
            "elapsed": Output(
                "service done for each customer present", kind="time", view="time average"
            ),
            "residual": Output(
                "service left for each customer present", kind="time", view="time average"
            ),
        }

    def _sampler(self, *, state_only: bool = False) -> Kernel:
        service = marks_of(self.service)
        older = past(self.arrivals, service)
        parameters = {
            "past": older,
            "service": service,
            "size_biased_gaps": self.arrivals._size_biased(),
            "mean_gap": self.arrivals.mean,
            "mean_service": self.service.mean,
            "tie": self._tie,
            "sensitivities": bool(self._sensitivities),
            "state_only": state_only,
        }
        fields = () if state_only else ("elapsed", "residual")
        return Kernel(
            "infinite_server",
            pack("InfiniteServerParameters", parameters),
            {} if state_only else dict.fromkeys((*_MEANS, *self._sensitivities), ()),
            expected_work=STEPS_PER_CUSTOMER * (older.look_back + older.present) + older.overhead,
            scratch=int(min(4 * older.scratch, 2**30)),
            record_fields=fields,
            record_capacity=max(len(fields), 1) * room_for(older.present),
        )

    def _stretch(self, statistics: Sequence[Statistic]) -> Stretch | None:
        bins = {s.source: s.shape[0] for s in statistics if isinstance(s, Distribution)}
        at_arrivals, in_time = bins.get("in_system_at_arrival", 1), bins.get("in_system", 1)
        service = self.service
        parts = [innovations.whole(service)]
        parts += [innovations.capped(service, cap * service.mean) for cap in (0.5, 1.5, 3)]
        columns: dict[str, tuple[int, ...]] = {
            **dict.fromkeys(_MEANS, ()),
            "in_system_at_arrival distribution": (at_arrivals,),
            "in_system distribution": (in_time,),
        }
        if any(isinstance(s, Function) or s.key not in columns for s in statistics):
            return None
        columns["controls"] = (1 + 2 * len(parts),)
        parameters = {
            "gaps": self.arrivals._recipe(),
            "service": service._recipe(),
            "mean_gap": self.arrivals.mean,
            "tie": self._tie,
            "bins_at_arrivals": at_arrivals,
            "bins_in_time": in_time,
            "whole_gap": innovations.whole(self.arrivals),
            "service_parts": parts,
        }
        start = self._sampler(state_only=True)
        scratch = 8 * (at_arrivals + in_time) + 16 * start.record_capacity

        def kernel(length: int) -> Kernel:
            packed = pack("InfiniteServerStretchParameters", parameters | {"length": length})
            work = length * _STEP_COST
            return Kernel("infinite_server_stretch", packed, columns, work, scratch, start=start)

        return Stretch(kernel, _STEP_COST)

    def _input_tails(self) -> list[Tail]:
        return [Tail("long services", self.service, squared=True), Tail("long gaps", self.arrivals)]

    def _cautions(self) -> list[str]:
        return infinite_work_cautions(service=self.service)

    @classmethod
    def _known_answers(cls) -> list[KnownAnswer]:
        # The count is Poisson with mean 2, and the residuals are exponential with mean 1.
        model = cls(arrivals=Exponential(rate=2), service=Exponential(rate=1))
        truths = {"in_system": 2, "in_system_at_arrival": 2, "mean_residual": -math.expm1(-2)}
        return [KnownAnswer("M/M/infinity", model, truths)]

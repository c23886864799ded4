"""`Queue`: its parameters and outputs."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

from pydantic import model_validator

from gpusim.backends.kernel import Kernel
from gpusim.distributions import AnyLaw
from gpusim.distributions.tails import Tail
from gpusim.errors import ModelError
from gpusim.measures import Time, TimeOrTimes
from gpusim.models.alternatives import Alternative
from gpusim.models.base import BackwardModel, Glance, KnownAnswer, Stretch
from gpusim.models.network.model import no_draws
from gpusim.models.network.parts import Room
from gpusim.models.parts import service_levels
from gpusim.models.parts.customer_stream import infinite_work_cautions
from gpusim.models.parts.line_outputs import of_one
from gpusim.models.parts.traffic import MOST_SERVERS, Durations, require_light_tail
from gpusim.models.queue import abandonment, alternatives, known, picture, vacation, variants
from gpusim.models.queue.as_network import as_network
from gpusim.models.queue.station import Station
from gpusim.parameters import Floats, whole
from gpusim.stats.outputs import Output
from gpusim.stats.statistics import Statistic


class Queue(BackwardModel):
    """One line in front of identical servers (GI/GI/c).

    Args:
        arrivals: The distribution of the times between arrivals.
        service: The distribution of a service time.
        servers: How many servers there are.
        wait_limit: The `service_level` is the share who wait no longer than this. A list of
            limits gives one level for each.
        patience: The distribution of how long a customer will wait before giving up. Those who do
            count in `wait` for the time that they waited, and by default in `service_level` as
            misses. With patience, the load may be above 1.
        discipline: Who is served next: the first to have come, the last, or any at random. No
            service is interrupted.
        method: How the exact draw is made. The two by random assignment are independent of the
            default and slower, and serve to check it.
        waiting_room: The most who may wait, besides those in service. Others are lost, which gives
            `p_lost`. With it, or with patience in another discipline, there are no exact draws.
        abandons: How `service_level` counts those who give up: "missed", "short_ignored" (those
            within `short_abandon`), "early_ignored" or "early_met" (those within `wait_limit`),
            or "ignored". All but the first are for `estimate` and `staff`, and give no draws.
        short_abandon: For "short_ignored", the wait that counts as short. By default 5 s.
    """

    arrivals: Durations
    service: Durations
    servers: Annotated[int, whole(1, MOST_SERVERS)] = 1
    wait_limit: TimeOrTimes | None = None
    patience: AnyLaw | None = None
    discipline: Literal["fifo", "lifo", "random"] = "fifo"
    method: Literal["vacation", "sandwich", "until_empty"] = "vacation"
    waiting_room: Room | None = None
    abandons: service_levels.Abandons = "missed"
    short_abandon: Time | None = None

    @model_validator(mode="after")
    def _check_abandons(self) -> Self:
        service_levels.check(self.abandons, self.short_abandon, self._in_seconds)
        if self._excuses and (isinstance(self.wait_limit, tuple) or not self._has_draws):
            raise ModelError(
                f'abandons="{self.abandons}" needs a single wait_limit, discipline="fifo" and no '
                "waiting_room. Change those, or leave out abandons."
            )
        return self

    @model_validator(mode="after")
    def _check_variant(self) -> Self:
        if self.method != "vacation":
            if self.patience or not self._has_draws:
                raise ModelError(
                    f'method="{self.method}" has no exact sampler when customers abandon or are '
                    "lost. Leave out either method, or patience and waiting_room."
                )
            require_light_tail(self.service, f'method="{self.method}"', "leave out method")
        return self

    @model_validator(mode="after")
    def _check_stable(self) -> Self:
        offered = self._station.offered_load
        fewest = self._station.fewest_servers
        if self.servers < fewest and not self.patience and self.waiting_room is None:
            raise ModelError(
                f"The queue is unstable: the offered load is {offered:.4g} (mean service over mean "
                f"gap), a load of {offered / self.servers:.4g} on each of {self.servers} "
                f"server{'s' * (self.servers > 1)}, so the line grows for ever. "
                f"It needs at least {fewest} servers, or a distribution of patience."
            )
        return self

    @property
    def load(self) -> float:
        """The offered load on each server: the share of time that it is busy, if none abandon."""
        return self._station.load

    @property
    def _station(self) -> Station:
        station = Station(self.arrivals, self.service, self.servers, self.wait_limit, self.patience)
        if self._excuses:
            return replace(station, abandons=self.abandons, short_abandon=self.short_abandon)
        return station

    @property
    def _excuses(self) -> bool:
        """Whether there is a service level, in which some who give up are no misses."""
        return self.abandons != "missed" and bool(self.patience) and self.wait_limit is not None

    @property
    def _has_draws(self) -> bool:
        return self.waiting_room is None and (self.discipline == "fifo" or not self.patience)

    def _outputs(self) -> dict[str, Output]:
        if not self._has_draws:
            return dict(as_network(self).outputs)
        station = self._station
        # Every discipline has the mean wait and the chance of waiting of FIFO, so the bound on the
        # mean that comes from its root mean square holds for all.
        wait_tail, rms_wait = station.wait_tail_index, station.rms_wait_bound
        rms_line = rms_wait / self.arrivals.mean
        work_tail = self.service._tail_index - 1
        of_waits = {"headline": True, "tail_index": wait_tail, "rms_bound": rms_wait}
        outputs = {
            "wait": of_one("wait", **of_waits),
            "p_wait": of_one("p_wait", headline=True),
            "service_level": of_one("service_level", headline=True, labels=station.limit_labels),
            "sojourn": of_one(
                "sojourn", headline=True, tail_index=min(wait_tail, self.service._tail_index)
            ),
            "in_system_at_arrival": Output(
                "customers that an arrival finds",
                kind="count",
                view="at arrivals",
                tail_index=wait_tail,
            ),
            "in_system": of_one("in_system", headline=True, tail_index=wait_tail),
            "in_queue": of_one("in_queue", headline=True, tail_index=wait_tail, rms_bound=rms_line),
            "utilization": of_one("utilization", headline=True, exact_in_stretch=not self.patience),
            "workload": Output(
                "time until each server is free, sorted",
                kind="time",
                view="at arrivals",
                tail_index=work_tail,
            ),
            "workload_in_time": Output(
                "the same at a random time", kind="time", view="time average", tail_index=work_tail
            ),
        }
        if self.wait_limit is None:
            del outputs["service_level"]
        if self.patience:
            outputs |= {
                "p_abandon": of_one("p_abandon", headline=True),
                "p_served": of_one("p_served"),
                "served_wait": of_one("served_wait", given="p_served", **of_waits),
            }
        if self._excuses and self.abandons in service_levels.IGNORED:
            outputs["service_level"] = replace(
                outputs["service_level"], kind="fraction", given="p_counted"
            )
            outputs["p_counted"] = of_one("p_counted")
        return outputs

    def _sampler(self) -> Kernel:
        if not self._has_draws:
            raise no_draws("A Queue with a waiting_room, or with patience out of turn,")
        if self._excuses:
            raise ModelError(
                f'This needs exact draws, which a Queue with abandons="{self.abandons}" does not '
                "give. Leave out abandons: the draws then have wait and p_served, from which "
                "every service level follows."
            )
        if self.patience:
            return abandonment.queue_sampler(self._station)
        return variants.sampler(self._station, self.discipline, self.method)

    def _stretch(self, statistics: Sequence[Statistic]) -> Stretch | None:
        if self.patience:
            return abandonment.stretch(self._station, statistics, "p_abandon")
        return variants.stationary_run(self._station, self.discipline, self.method, statistics)

    def _input_tails(self) -> list[Tail]:
        laws = {"long services": self.service, "long gaps": self.arrivals}
        return [Tail(name, law, squared=not self.patience) for name, law in laws.items()]

    def _alternatives(self) -> list[Alternative]:
        if not self._has_draws:
            return [as_network(self).alternative()]
        is_fifo = self.discipline == "fifo"
        ways = alternatives.alternatives(self._station, self._stretch, is_fifo)
        # Another method is asked for as a check on the exact draws, so nothing takes their place.
        return [way for way in ways if self.method == "vacation" or way.method == "stretch"]

    def _outline(self) -> Kernel:
        if not self._has_draws:
            return as_network(self).outline()
        return Kernel(
            "", b"", dict.fromkeys(self._outputs(), ()) | vacation.columns(self._station), 0, 0
        )

    @property
    def _time_scale(self) -> float:
        return self.service.mean

    def _atoms(self, output: str, low: float, high: float) -> Floats:
        return alternatives.atoms(self._station, output, low, high)

    def _picture(self, asked: Sequence[str], glance: Glance) -> dict[str, Any]:
        return picture.waits(self, asked, glance) or super()._picture(asked, glance)

    def _cautions(self) -> list[str]:
        matters = self.patience and not abandonment.is_bounded_by_plain_queue(self._station)
        patience = self.patience if matters else None
        return infinite_work_cautions(service=self.service, patience=patience)

    @classmethod
    def _known_answers(cls) -> list[KnownAnswer]:
        return [KnownAnswer(name, cls(**keys), truths) for name, keys, truths in known.cases()]

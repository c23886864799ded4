"""`LossSystem`: the queue whose customers have no patience."""

from collections.abc import Sequence
from typing import Annotated

from gpusim.backends.kernel import Kernel
from gpusim.distributions import Deterministic, Exponential, LogNormal
from gpusim.distributions.tails import Tail
from gpusim.models.alternatives import Alternative
from gpusim.models.base import BackwardModel, KnownAnswer, Stretch
from gpusim.models.parts.customer_stream import infinite_work_cautions
from gpusim.models.parts.traffic import MOST_SERVERS, Durations
from gpusim.models.queue import abandonment, alternatives
from gpusim.models.queue.station import Station
from gpusim.parameters import whole
from gpusim.stats.outputs import Output
from gpusim.stats.statistics import Statistic


class LossSystem(BackwardModel):
    """Identical servers and no line: whoever finds them all busy is lost (GI/GI/c/c).

    Args:
        arrivals: The distribution of the times between arrivals.
        service: The distribution of a service time.
        servers: How many servers there are.
    """

    arrivals: Durations
    service: Durations
    servers: Annotated[int, whole(1, MOST_SERVERS)] = 1

    @property
    def _station(self) -> Station:
        return Station(self.arrivals, self.service, self.servers, patience=Deterministic(value=0))

    def _outputs(self) -> dict[str, Output]:
        return {
            "blocking": Output("is lost", kind="event", view="at arrivals", headline=True),
            "p_full": Output(
                "all servers are busy", kind="event", view="time average", headline=True
            ),
            "in_system": Output(
                "customers present", kind="count", view="time average", headline=True
            ),
            "in_system_at_arrival": Output(
                "customers that an arrival finds", kind="count", view="at arrivals"
            ),
            "utilization": Output(
                "share of servers busy", kind="fraction", view="time average", headline=True
            ),
            "residual": Output(
                "service left for each customer present", kind="time", view="time average"
            ),
        }

    def _sampler(self) -> Kernel:
        return abandonment.loss_sampler(self._station)

    def _stretch(self, statistics: Sequence[Statistic]) -> Stretch | None:
        return abandonment.stretch(self._station, statistics, "blocking")

    def _input_tails(self) -> list[Tail]:
        return [Tail("long services", self.service), Tail("long gaps", self.arrivals)]

    def _alternatives(self) -> list[Alternative]:
        return alternatives.alternatives(self._station, self._stretch)

    def _outline(self) -> Kernel:
        columns = dict.fromkeys(self._outputs().keys() - {"residual"}, ())
        return Kernel("", b"", columns, 0, 0, record_fields=("residual",))

    def _cautions(self) -> list[str]:
        return infinite_work_cautions(service=self.service)

    @classmethod
    def _known_answers(cls) -> list[KnownAnswer]:
        # (2^3 / 3!) / (1 + 2 + 2^2 / 2! + 2^3 / 3!), whatever the law of service.
        lost = 4 / 19
        model = cls(arrivals=Exponential(rate=2), service=LogNormal(mean=1, sd=0.5), servers=3)
        truths = {"blocking": lost, "p_full": lost, "in_system": 2 * (1 - lost)}
        return [KnownAnswer("M/lognormal/3/3, Erlang B", model, truths)]

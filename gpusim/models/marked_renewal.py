"""`MarkedRenewalProcess`, and the constants of cuda_kernels/marked_renewal/marked_renewal.hpp."""

from typing import Annotated, Self

from pydantic import PlainValidator, StrictBool, model_validator

from gpusim.backends.kernel import Kernel
from gpusim.backends.layout import pack
from gpusim.distributions import AnyLaw, Erlang, Pareto
from gpusim.errors import ModelError
from gpusim.models.base import KnownAnswer, Model
from gpusim.models.parts.customer_stream import STEPS_PER_CUSTOMER, marks_of, past, room_for
from gpusim.models.parts.traffic import Durations
from gpusim.parameters import number
from gpusim.stats.outputs import Output

Exponent = Annotated[float, PlainValidator(number("from 0.1 to 10", lambda x: 0.1 <= x <= 10))]


class MarkedRenewalProcess(Model):
    """The points (t, v) of a stationary renewal process with iid marks for which v >= |t|^exponent.

    The region is unbounded, but holds finitely many points.

    Args:
        arrivals: The law of the gaps between points.
        marks: The law of a mark.
        exponent: The power of |t| at the edge of the region.
        two_sided: Whether t runs over the whole line, or only from 0 up.
    """

    arrivals: Durations
    marks: AnyLaw
    exponent: Exponent = 1.0
    two_sided: StrictBool = False

    @model_validator(mode="after")
    def _check_region(self) -> Self:
        if self.marks._tail_index * self.exponent <= 1:
            raise ModelError(
                f"The region holds infinitely many points, because {self.marks} has no finite "
                f"moment of order 1 / exponent. Its shape must be above {1 / self.exponent:.4g}."
            )
        if self.marks.mean < 1e-100:
            raise ModelError(f"Every mark in {self.marks} is 0. At least some must be positive.")
        if self.exponent != 1 and self._in_seconds:
            raise ModelError(
                f"With exponent={self.exponent:g} a mark is not a time, so give no units."
            )
        return self

    def _outputs(self) -> dict[str, Output]:
        return {
            "count": Output(
                "points in the region", kind="count", view="time average", headline=True
            ),
            "time": Output("the time of each point", kind="time", view="time average"),
            "mark": Output("the mark of each point", kind="time", view="time average"),
        }

    def _sampler(self) -> Kernel:
        try:
            marks = marks_of(self.marks, 1 / self.exponent)
            points, sides = past(self.arrivals, marks), 1 + self.two_sided
        except (OverflowError, ZeroDivisionError):
            raise ModelError(
                f"{self.marks} to the power 1 / {self.exponent:g} is beyond floating point. "
                "Rescale the marks, or raise the exponent."
            ) from None
        parameters = {
            "past": points,
            "marks": marks,
            "size_biased_gaps": self.arrivals._size_biased(),
            "sides": sides,
        }
        return Kernel(
            "marked_renewal",
            pack("MarkedRenewalParameters", parameters),
            {"count": ()},
            expected_work=sides * (STEPS_PER_CUSTOMER * points.look_back + points.overhead),
            scratch=int(min(10 * points.scratch, 2**30)),
            record_fields=("time", "mark"),
            record_capacity=2 * room_for(sides * points.present),
        )

    def _cautions(self) -> list[str]:
        if self.marks._tail_index * self.exponent > 2:
            return []
        return [
            "The reach of a mark has infinite variance, so the expected work of a draw is "
            "infinite: a long run may stop at the work limit."
        ]

    @classmethod
    def _known_answers(cls) -> list[KnownAnswer]:
        # The mean count is 2 E sqrt(V) / (the mean gap), and E sqrt(V) = 2 / (2 - 1/2).
        marks = Pareto(shape=2, scale=1)
        model = cls(arrivals=Erlang(shape=2, mean=1), marks=marks, exponent=2, two_sided=True)
        return [KnownAnswer("Points above a parabola", model, {"count": 8 / 3})]

"""`MarkedRenewalProcess`, and the constants of cuda_kernels/marked_renewal/marked_renewal.hpp."""

from typing import Annotated, Self

from pydantic import PlainValidator, StrictBool, model_validator

from gpusim.backends.kernel import Kernel
from gpusim.backends.layout import pack
from gpusim.distributions import AnyLaw, Erlang, Pareto
from gpusim.distributions.law import Law
from gpusim.errors import ModelError
from gpusim.models.base import BackwardModel, KnownAnswer
from gpusim.models.parts.customer_stream import (
    STEPS_PER_CUSTOMER,
    SignedMarks,
    marks_of,
    past,
    room_for,
)
from gpusim.models.parts.traffic import Durations
from gpusim.parameters import number
from gpusim.stats.outputs import Output

Exponent = Annotated[float, PlainValidator(number("from 0.1 to 10", lambda x: 0.1 <= x <= 10))]

Chance = Annotated[float, PlainValidator(number("from 0 to 1", lambda x: 0 <= x <= 1))]


class MarkedRenewalProcess(BackwardModel):
    """The points of a stationary renewal process with iid marks, in an unbounded region.

    A point at time t with mark v is drawn if `|v| >= |t|^exponent`. There are finitely many.

    Args:
        arrivals: The distribution of the times between points.
        marks: The distribution of a mark, or of a positive one.
        negative_share: The chance that a mark is negative.
        negative_marks: The distribution of the size of a negative mark, if it is not `marks`.
        exponent: The power of `|t|` at the edge of the region.
        two_sided: Whether t runs over the whole line, or only from 0 up.
    """

    arrivals: Durations
    marks: AnyLaw
    exponent: Exponent = 1.0
    two_sided: StrictBool = False
    negative_share: Chance = 0.0
    negative_marks: AnyLaw | None = None

    @model_validator(mode="after")
    def _check_region(self) -> Self:
        if self.negative_marks and "negative_share" not in self.model_fields_set:
            raise ModelError("negative_marks needs negative_share, the chance of such a mark.")
        for law in self._sizes:
            if law._tail_index * self.exponent <= 1:
                raise ModelError(
                    f"The region holds infinitely many points, because {law} has no finite moment "
                    f"of order 1 / exponent. Its shape must be above {1 / self.exponent:.4g}."
                )
            if law.mean < 1e-100:
                raise ModelError(f"Every mark in {law} is 0. At least some must be positive.")
        if self.exponent != 1 and self._in_seconds:
            raise ModelError(
                f"With exponent={self.exponent:g} a mark is not a time, so give no units."
            )
        return self

    @property
    def _sizes(self) -> tuple[Law, Law]:
        """Of the positive marks, and of the negative."""
        return self.marks, self.negative_marks or self.marks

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
            positive, negative = (marks_of(law, 1 / self.exponent) for law in self._sizes)
            marks = SignedMarks(positive, negative, self.negative_share)
            points, sides = past(self.arrivals, marks), 1 + self.two_sided
        except (OverflowError, ZeroDivisionError):
            raise ModelError(
                f"The marks to the power 1 / {self.exponent:g} are beyond floating point. "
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
        if all(law._tail_index * self.exponent > 2 for law in self._sizes):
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
        signed = model._replace(negative_share=0.25, negative_marks=Pareto(shape=2, scale=4))
        return [
            KnownAnswer("Points above a parabola", model, {"count": 8 / 3}),
            KnownAnswer("Points outside two parabolas", signed, {"count": 10 / 3}),
        ]

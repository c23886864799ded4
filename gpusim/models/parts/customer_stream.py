"""The constants of the backward customer stream in cuda_kernels/parts/customer_stream.hpp."""

import math
from dataclasses import dataclass

from gpusim.distributions.law import Law
from gpusim.distributions.recipe import Recipe
from gpusim.distributions.tilting import Walk, largest, walk

STEPS_PER_CUSTOMER = 3

_CHANCE_OF_LONG = 0.1  # Any chance is exact.


@dataclass(frozen=True)
class Marks:
    """A law of marks, whose reach into the future is (mark + offset) ** power."""

    source: Law
    biased: Recipe
    cut: float
    offset: float
    power: float
    mean_reach: float
    chance_of_long: float

    @property
    def law(self) -> Recipe:
        return self.source._recipe()

    @property
    def short_reach(self) -> float:
        return (self.cut + self.offset) ** self.power

    def furthest_reach(self, gap: float) -> float:
        """About the age of the oldest mark that reaches the present, with marks `gap` apart."""

        def many_beyond(x: float) -> bool:
            return x < 1e100 and self.source._tail(x)[0] * x**self.power > gap / 4

        beyond = largest(lambda x: x < self.cut or many_beyond(x), self.cut or 1e-100)
        return (beyond + self.offset) ** self.power


@dataclass(frozen=True)
class SignedMarks:
    """The sizes on each side of 0, and the chance that a mark is negative."""

    positive: Marks
    negative: Marks
    share: float

    @property
    def mean_reach(self) -> float:
        return (1 - self.share) * self.positive.mean_reach + self.share * self.negative.mean_reach

    @property
    def biased_share(self) -> float:
        return self.share * self.negative.mean_reach / self.mean_reach

    @property
    def chance_of_long(self) -> float:
        up, down = self.positive.chance_of_long, self.negative.chance_of_long
        return (1 - self.share) * up + self.share * down

    @property
    def short_reach(self) -> float:
        return max(self.positive.short_reach, self.negative.short_reach)

    def furthest_reach(self, gap: float) -> float:
        return max(self.positive.furthest_reach(gap), self.negative.furthest_reach(gap))


def marks_of(law: Law, power: float = 1.0) -> Marks:
    top = law._support[1]
    if math.isfinite(top) and top <= 2 * law.mean:  # No mark need be long.
        mean = law.mean**power
        return Marks(law, law._size_biased() if mean else law._recipe(), top, 0.0, power, mean, 0.0)
    # The search ends just short of any atom, which belongs below the cut.
    guess = min(law.mean, 1e100)
    cut = largest(lambda x: law._tail(x)[0] > _CHANCE_OF_LONG, guess) * (1 + 1e-9)
    cut = max(cut, 1e-199 * guess)  # Where it gives up, on a law that is nearly always tiny.
    biased, offset, mean = (law._size_biased(), 0.0, law.mean) if power == 1 else law._biased(power)
    return Marks(law, biased, cut, offset, power, mean, law._tail(cut)[0])


@dataclass(frozen=True)
class Past:
    gaps: Walk
    chunk: int
    slope: float
    short_reach: float
    candidates: float
    first_candidates: float
    # Rough figures, which the kernel does not read.
    present: float  # The mean number whose reach covers a given time.
    look_back: float  # The customers drawn before nobody older can be present.
    overhead: float  # The steps of the certificates, and so the most variates that they hold.

    @property
    def scratch(self) -> float:
        """The bytes that the larger of a stream's two stores usually needs."""
        return 16 * (self.overhead + self.chunk) + 24 * self.present + 256


def past(gaps: Law, *parts: Marks | SignedMarks) -> Past:
    """The stream of customers whose reach is the sum of those of independent `parts`."""
    mean_reach = sum(part.mean_reach for part in parts)
    present = mean_reach / gaps.mean
    # A drift nearer the mean gap shortens the look back, but its ceiling costs more to certify.
    variability = min(gaps.variance / gaps.mean**2, 25)
    slack = min(math.sqrt(max(variability, 0.25) / min(present, 150)), 0.5)
    drift = (1 - slack) * gaps._limited_mean(gaps.mean * 50) or gaps.mean / 2
    ceiling = walk(gaps, -1.0, drift)
    slope = min(drift, mean_reach)
    long = 1 - math.prod(1 - part.chance_of_long for part in parts)
    candidates = -math.log1p(-long) / long if long else 0.0
    furthest = sum(part.furthest_reach(gaps.mean) for part in parts)
    return Past(
        gaps=ceiling,
        chunk=int(min(present, 128)) + 4,
        slope=slope,
        short_reach=sum(part.short_reach for part in parts),
        candidates=candidates,
        first_candidates=candidates * mean_reach / slope,
        present=present,
        look_back=furthest / drift + 4,
        overhead=4 * ceiling.margin / (slack * drift),
    )


def room_for(count: float) -> int:
    """Enough for most draws of a count with this mean."""
    return int(min(count + 6 * math.sqrt(count), 2**24)) + 8


def infinite_work_cautions(**laws: Law | None) -> list[str]:
    """For the laws of what a customer may stay for, by their roles."""
    return [
        f"The {role} time has infinite variance, so the expected work of a draw is infinite: "
        "a long run may stop at the work limit."
        for role, law in laws.items()
        if law and math.isinf(law.variance)
    ]

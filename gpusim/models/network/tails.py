"""The inputs whose rare, large values a run of a network may miss."""

from dataclasses import dataclass
from typing import ClassVar, cast

from gpusim.distributions import Exponential
from gpusim.distributions.law import Law
from gpusim.distributions.tails import FromEmpty, Tail
from gpusim.models.network.flows import Guess
from gpusim.models.network.layout import Layout

_SIZES = 1e4, 1e5, 1e6, 1e7  # Of runs, in events.
# Of the events. A tail widens every output, so a seldom used station must not set a run's size.
_LEAST_SHARE = 0.02
# A step is a rare branch of its station with under this share of services, this many times as long.
_RARE, _LONG = 1e-3, 10


def watched(layout: Layout, guess: Guess) -> list[Tail]:
    """An interval allows for the worst tail, so the worst at each size of run stand for all."""
    gaps = [each.gaps for each in layout.classes if each.gaps]
    events = guess.rates.sum() + sum(1 / law.mean for law in gaps)

    def drawn(name: str, law: Law, squared: bool, rate: float) -> Tail:
        return FromEmpty(name, law, squared, count=max(float(rate / events), _LEAST_SHARE))

    tails = [drawn("long gaps", law, True, 1 / law.mean) for law in gaps]
    for skills in layout.skills_at:
        steps = [layout.skills[skill].step for skill in skills]
        holds_up = any(layout.can_wait(at) and not layout.can_abandon(at) for at in steps)
        laws = [layout.skills[skill].law for skill in skills]
        laws += _blends(laws, guess.rates[skills].tolist())
        tails += [drawn("long services", law, holds_up, guess.rates[skills].sum()) for law in laws]
    long = [tail for tail in dict.fromkeys(tails) if not tail.law._short_tailed]
    if len(long) <= len(_SIZES):
        return long

    def worst(size: float) -> Tail:
        return max(long, key=lambda tail: tail.unseen(0, size, tail.law._tail_index - 1))

    return list(dict.fromkeys(map(worst, _SIZES)))


@dataclass(frozen=True)
class _Blend:
    """As much of a mixture of laws as a `Tail` reads."""

    _short_tailed: ClassVar[bool] = False

    parts: tuple[tuple[float, Law], ...]  # With their chances.

    @property
    def mean(self) -> float:
        return sum(share * law.mean for share, law in self.parts)

    @property
    def variance(self) -> float:
        return sum(share * (x.variance + (x.mean - self.mean) ** 2) for share, x in self.parts)

    @property
    def _tail_index(self) -> float:
        return min(law._tail_index for _, law in self.parts)

    def _tail(self, cut: float) -> tuple[float, float]:
        tails = [(share, *law._tail(cut)) for share, law in self.parts]
        return sum(share * x for share, x, _ in tails), sum(share * x for share, _, x in tails)

    def _tail_square(self, cut: float) -> float:
        def square(law: Law) -> float:
            if not law._short_tailed:
                return law._tail_square(cut)
            chance, mass = law._tail(cut)  # What follows is exact for an exponential or a constant.
            return mass**2 / chance + chance * law.variance if chance > 1e-12 else 0.0

        return sum(share * square(law) for share, law in self.parts)


def _blends(laws: list[Law], rates: list[float]) -> list[Law]:
    """A seldom visit with a long service is to its station what a stuck call is to one law."""
    total = sum(rates)
    parts = [(rate / total, law) for rate, law in zip(rates, laws, strict=True) if rate]
    usual = sum(share * law.mean for share, law in parts if share >= _RARE)
    rare = [(share, law) for share, law in parts if share < _RARE and law.mean > _LONG * usual]
    if not (rare and usual):
        return []
    rest = 1 - sum(share for share, _ in rare), Exponential(mean=usual)
    return [cast(Law, _Blend((rest, *rare)))]

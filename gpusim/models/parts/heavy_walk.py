"""The constants of cuda_kernels/walks/heavy_walk.hpp."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

from gpusim.distributions import Deterministic
from gpusim.distributions.law import Law
from gpusim.distributions.tilting import Split, big_jump_split

LIGHT = -1


@dataclass(frozen=True, eq=False)
class HeavyRise:
    """A heavy-tailed law, and the constant that stands for it in the skeleton of a walk."""

    skeleton: Law
    split: Split
    draws: float  # About how many it takes before the bound on the future is of use.

    @classmethod
    def of(cls, law: Law, room: float) -> Self:
        """The walk would still drift down if each rise were larger by less than `room`."""
        parts = big_jump_split(law, room)
        weight = float(parts.least_weight + law.mean + room) / 2
        split = parts.less(weight)
        draws = (3 * split.body.margin + split.jumps.cut) / room
        draws += 1 / split.jumps.rate if split.jumps.rate else 0
        return cls(Deterministic(value=weight), split, draws)


@dataclass(frozen=True, eq=False)
class HeavyPart:
    rise: HeavyRise
    coordinate: int
    share: float  # Of the walk's steps that draw it.


def heavy_steps(parts: Sequence[HeavyPart]) -> float:
    """What the parts add to the steps of a search."""
    slowest = max((part.rise.draws / part.share for part in parts), default=0)
    return slowest * (2 + math.log(len(parts) or 1)) / 5


def heavy_scratch(parts: Sequence[HeavyPart]) -> int:
    """The parts share it equally."""
    draws = max((part.rise.draws for part in parts), default=0)
    return int(min(len(parts) * (200 * draws + 2048), 2**30))


def heavy_struct(parts: Sequence[HeavyPart]) -> dict[str, Any]:
    """`HeavyParts`."""
    steps = heavy_steps(parts)
    return {
        "parts": [
            {
                "coordinate": part.coordinate,
                "weight": part.rise.skeleton.mean,
                "split": part.rise.split,
                "chunk": int(min(part.rise.draws / 4, 2**16)) + 4,
            }
            for part in parts
        ],
        "interval": int(min(steps / 3, 2**20)) + 4,
    }

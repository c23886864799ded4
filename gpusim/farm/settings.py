"""The validated settings of a run."""

import math
import secrets
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from gpusim.backends import BackendName
from gpusim.backends.base import DEFAULT_WORK_LIMIT
from gpusim.errors import ModelError
from gpusim.parameters import Fraction, NonNegative, Parameters, share, whole

MOST_REPLICATIONS = 10**15
DEFAULT_RTOL = 0.01

Replications = Annotated[int, whole(2, MOST_REPLICATIONS)]
Relative = Annotated[float, share('a share below 1, such as 0.01 or "1%"', lambda x: 0 <= x < 1)]


class Settings(Parameters):
    """How replications are run. Of these, only the seed affects a result."""

    seed: Annotated[int, whole(0, 2**64 - 1)] = Field(default_factory=lambda: secrets.randbits(32))
    backend: BackendName = "auto"
    workers: Annotated[int, whole(1, 4096)] | None = None
    batch_size: Annotated[int, whole(1, 10**9)] | None = None
    work_limit: Annotated[int, whole(1, 10**15)] = DEFAULT_WORK_LIMIT

    def spawned(self, key: Sequence[int]) -> Self:
        """With a seed made from this one and the key, for a run independent of all others."""
        entropy = np.random.SeedSequence(self.seed, spawn_key=key)
        # 53 bits survive JSON in any language.
        return self._replace(seed=int(entropy.generate_state(1, np.uint64)[0]) >> 11)


class Target(Parameters):
    """When an estimate is finished: after fixed replications, or within a tolerance."""

    rtol: Relative | None = None
    atol: NonNegative | None = None
    replications: Replications | None = None
    max_replications: Replications | None = None
    confidence_level: Fraction = 0.95
    stretch: Annotated[int, whole(0, 10**9)] | None = None
    estimator: Literal["auto", "exact", "coupled", "anchor"] = "auto"
    # For studies only: an `atol` for each of some quantities, and the most steps to spend.
    allowances: dict[str, float] | None = None
    steps: float | None = None

    KEYWORDS: ClassVar = (
        "rtol",
        "atol",
        "replications",
        "max_replications",
        "confidence_level",
        "stretch",
        "estimator",
    )

    @model_validator(mode="after")
    def _one_goal(self) -> Self:
        has_tolerance = self.rtol is not None or self.atol is not None
        if self.replications is not None and (has_tolerance or self.max_replications):
            raise ModelError(
                "Give either replications or a tolerance (rtol, atol, max_replications), not both."
            )
        if self.stretch is not None and self.estimator not in ("auto", "exact"):
            raise ModelError(
                f'A stretch begins at an exact draw, so estimator="{self.estimator}" takes none.'
            )
        if has_tolerance and not (self.rtol or self.atol):
            raise ModelError("A tolerance of 0 can never be met. Give rtol or atol above 0.")
        if self.replications is None and not has_tolerance:
            self._derive(rtol=DEFAULT_RTOL)
        return self

    @property
    def precision(self) -> float:
        """Roughly the relative error that the run aims at."""
        if self.replications:
            return 1 / math.sqrt(self.replications)
        return self.rtol or DEFAULT_RTOL


def given(**keywords: Any) -> dict[str, Any]:
    return {name: value for name, value in keywords.items() if value is not None}


def among(kind: type[Parameters], keywords: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords that this class takes."""
    return {name: value for name, value in keywords.items() if name in kind.model_fields}

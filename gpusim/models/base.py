"""What a model must offer. Models know nothing of Dask or CuPy."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from gpusim.backends.kernel import Columns, Kernel
from gpusim.distributions.tails import Tail
from gpusim.models.parts.citations import SOURCES
from gpusim.parameters import Parameters
from gpusim.stats.outputs import Output
from gpusim.stats.statistics import Statistic


@dataclass(frozen=True)
class Stretch:
    """A faster unbiased estimator: averages over a stationary run that starts from an exact draw.

    `kernel(length)` has a column for each statistic, under its `key`, and a column "controls" of
    variables whose means are 0, the most useful first. All are averages over the length, so that
    coefficients fitted at one length serve at another.
    """

    kernel: Callable[[int], Kernel]
    step_cost: float  # Of one unit of length, in steps of the exact sampler.
    shortest: int = 1  # The least length at which it works well.
    statistics: tuple[Statistic, ...] | None = None  # In place of those asked for, if they differ.


# Runs this many replications of a kernel, with streams that no estimate uses.
Pilot = Callable[[Kernel, int], Columns]


@dataclass(frozen=True)
class KnownAnswer:
    """A case for `gpusim check` and for the tests that every model goes through."""

    name: str
    model: "Model"
    truths: Mapping[str, Any]


class Model(Parameters):
    """A stochastic system, to pass to `sample` or `estimate`."""

    @property
    def _looks_back(self) -> bool:
        """Whether the kernel calls `went_back`, and so has a coalescence time."""
        return False

    def _outputs(self) -> dict[str, Output]:
        """A description of each output of `_sampler`."""
        raise NotImplementedError

    def _sampler(self) -> Kernel:
        """The kernel that makes one independent draw."""
        raise NotImplementedError

    def _stretch(self, statistics: Sequence[Statistic]) -> Stretch | None:
        """A stretch that serves all of these statistics, if there is one."""
        return None

    def _tuned_stretch(self, statistics: Sequence[Statistic], pilot: Pilot) -> Stretch | None:
        """In place of `_stretch`, for one whose kernel depends on a pilot of its own."""
        return self._stretch(statistics)

    def _light_survey(self, statistics: Sequence[Statistic]) -> Kernel | None:
        """To survey in place of costly draws, if the stretch for these means starts from none."""
        return None

    def _input_tails(self) -> list[Tail]:
        """The input laws whose rare large values would move the outputs."""
        return []

    def _cautions(self) -> list[str]:
        """Warnings that belong with every result for this model."""
        return []

    def _citations(self) -> tuple[str, ...]:
        home = type(self).__module__.removeprefix("gpusim.models.").partition(".")[0]
        return SOURCES.get(home, ())

    @classmethod
    def _known_answers(cls) -> list[KnownAnswer]:
        """Cheap cases with closed forms that between them reach every path of the kernels."""
        raise NotImplementedError

    def _outputs_with_units(self) -> dict[str, Output]:
        unit = "s" if self._in_seconds else None
        return {
            name: replace(output, unit=unit) if output.kind == "time" else output
            for name, output in self._outputs().items()
        }

    def _to_data(self) -> dict[str, Any]:
        kind = re.sub(r"(?<=.)(?=[A-Z][a-z])", "_", type(self).__name__).lower()
        return {"kind": kind} | super()._to_data()


class BackwardModel(Model):
    """Drawn by coupling from the past."""

    @property
    def _looks_back(self) -> bool:
        return True

"""What a model must offer. Models know nothing of Dask or CuPy."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

from gpusim.backends.kernel import Columns, Kernel
from gpusim.distributions.tails import Tail
from gpusim.models.alternatives import Alternative, Stretch
from gpusim.models.parts.citations import SOURCES
from gpusim.parameters import Floats, Measure, Parameters, leaves
from gpusim.stats.histogram import sketch_of_draws
from gpusim.stats.outputs import Output
from gpusim.stats.statistics import Statistic
from gpusim.units import unit_in

# Runs this many replications of a kernel, with streams that no estimate uses.
Pilot = Callable[[Kernel, int], Columns]


class Glance(Protocol):
    """Short runs for a picture, apart from those of any estimate."""

    def estimate(self, model: "Model", names: list[str], **tolerance: float) -> Any:
        """A `Result`, which falls short of the tolerance if that would take long."""

    def draws(self, model: "Model", name: str, fewest: int, most: int) -> Any:
        """Of one output, or None if even the fewest would take long."""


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

    @property
    def _has_draws(self) -> bool:
        """If not, `_sampler` raises a ModelError that says why, and `_alternatives` do it all."""
        return True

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

    def _alternatives(self) -> list[Alternative]:
        """Estimators to choose from, the most promising first. What none serves is left to
        `_sampler` and `_stretch`. With them comes `_outline`, and for quantiles the next two."""
        return []

    def _outline(self) -> Kernel | None:
        """A kernel with no name and the columns of `_sampler`, which may be costly or refused."""
        return None

    @property
    def _time_scale(self) -> float:
        """Where the search for a quantile begins."""
        raise NotImplementedError

    def _atoms(self, output: str, low: float, high: float) -> Floats:
        """The values in this range that the output may take with positive probability."""
        raise NotImplementedError

    def _cautions(self) -> list[str]:
        """Warnings that belong with its draws, and with every estimate that is made from them."""
        return []

    def _citations(self) -> tuple[str, ...]:
        home = type(self).__module__.removeprefix("gpusim.models.").partition(".")[0]
        return SOURCES.get(home, ())

    @classmethod
    def _known_answers(cls) -> list[KnownAnswer]:
        """Cheap cases with closed forms that between them reach every path of the kernels."""
        raise NotImplementedError

    def _context(self) -> dict[str, Any]:
        """Plain data by which its results are put into words. Times are shown in the unit of the
        wait limit, or else of a service, or else of the first time that has one."""
        limits = []
        units: list[tuple[bool, bool, int, str]] = []
        for path, value in leaves(self):
            if path[-1] == "wait_limit" and value is not None:
                limits.append(float(value))
            text = value.text if isinstance(value, Measure) else path[-1] == "unit" and value
            if text and (unit := unit_in(text)):
                is_service = any(str(name).startswith("service") for name in path)
                units.append((path[-1] != "wait_limit", not is_service, len(units), unit))
        servers = getattr(self, "servers", None)
        return {
            "time_unit": min(units)[-1] if units else None,
            "wait_limits": list(dict.fromkeys(limits)),
            "has_excuses": getattr(self, "abandons", "missed") != "missed",
            "servers": servers if isinstance(servers, int) else None,
        }

    def _picture(self, asked: Sequence[str], glance: Glance) -> dict[str, Any]:
        """Plain data of a `kind` that reports/pictures.py draws, to go with these quantities. It
        may have one result of `glance`, as its "run". By default it shows how draws are spread."""
        outputs = self._outputs_with_units()
        names = (re.sub(r"_p[\d.]+$", "", name) for name in asked)
        names = (name for name in names if f"{name}_distribution" not in asked)
        name = next((x for x in names if x in outputs and self._has_spread(x)), None)
        if not (name and self._has_draws) or self._sampler().columns.get(name) != ():
            return {}
        if (draws := glance.draws(self, name, 400, 5000)) is None:
            return {}
        about = {"name": name, "unit": outputs[name].unit, "count": len(draws)}
        return {"kind": "spread"} | about | sketch_of_draws(draws)

    def _has_spread(self, name: str) -> bool:
        """Whether this output's draws mean something one by one, unlike weights or corrections."""
        output = self._outputs()[name]
        return bool(output.view) and output.kind in ("time", "count") and not output.given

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

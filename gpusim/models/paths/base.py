"""What the path models share: their grid, outputs, multilevel estimator and picture."""

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

import numpy as np
from pydantic import AfterValidator, PlainValidator, StrictBool

from gpusim.backends.kernel import Kernel
from gpusim.errors import ModelError
from gpusim.models.base import Model, Stretch
from gpusim.models.parts.reflection import MOST_COORDINATES
from gpusim.models.paths import limits, plots
from gpusim.models.paths.limits import Demand
from gpusim.parameters import Floats, Positive, array, number, whole
from gpusim.stats.outputs import Output
from gpusim.stats.statistics import Mean, Statistic

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FUNCTIONALS = {
    "terminal": "value at the horizon",
    "maximum": "greatest value",
    "minimum": "least value",
    "average": "average over time",
}
Columns = dict[str, tuple[int, ...]]

_one = number("a finite number, or a list of them", lambda x: True)
_many: Any = array("a finite number", np.isfinite).func


def _coordinates(value: Any) -> float | Floats:
    if isinstance(value, numbers.Number | str):
        return _one(value)
    if len(values := _many(value)) > MOST_COORDINATES:
        raise ModelError(f"it may have {MOST_COORDINATES} coordinates, not {len(values):,}.")
    return values


def _power_of_two(steps: int) -> int:
    if steps & (steps - 1):
        raise ValueError(f"must be a power of 2, such as {1 << steps.bit_length()}")
    return steps


Coordinates = Annotated[Any, PlainValidator(_coordinates)]


class PathModel(Model):
    """A subclass says how accurate each level is, and packs the kernel."""

    horizon: Positive = 1.0
    tolerance: Positive | None = None
    steps: Annotated[int, whole(1, 2**22), AfterValidator(_power_of_two)] = 256
    keep_vertices: StrictBool = False

    _floor: ClassVar[float] = -math.inf

    @property
    def times(self) -> Floats:
        """The times of the output `path`."""
        return np.linspace(0, self.horizon, self.steps + 1)

    @property
    def _start(self) -> Floats:
        """It has no axis if the process was given by single numbers, and nor have the outputs."""
        raise NotImplementedError

    @property
    def _labels(self) -> tuple[str, ...]:
        return ()

    @property
    def _exact_on_grid(self) -> bool:
        return False

    @property
    def _base_level(self) -> int:
        return 4

    def _level(self, tolerance: float) -> int:
        """The level that usually meets a tolerance. The kernel goes on if a path needs more."""
        raise NotImplementedError

    def _demand(self, tolerance: float) -> Demand:
        raise NotImplementedError

    def _kernel(self, resolution: dict[str, Any], columns: Columns) -> Kernel:
        raise NotImplementedError

    def _check_tolerance(self) -> None:
        if self.tolerance is None:
            raise ModelError(
                f"{type(self).__name__} needs tolerance, the most by which a path may be wrong."
            )
        remedy = "Use fewer steps, or a shorter horizon."
        limits.require_feasible(self.tolerance, self._demand, remedy)

    @property
    def _grid_level(self) -> int:
        return self.steps.bit_length() - 1

    def _output_bytes(self, vertices: float) -> float:
        size = self._start.size
        return 48 * self.steps * size + 8 * self.keep_vertices * vertices * (size + 1)

    @property
    def _vertex_fields(self) -> tuple[str, ...]:
        names = self._labels or range(self._start.size)
        values = [f"vertex_value_{n}" for n in names] if self._start.ndim else ["vertex_value"]
        return ("vertex_time", *values) if self.keep_vertices else ()

    def _outputs(self) -> dict[str, Output]:
        near = Output("", guarantee="approximate")
        errors = {"error_estimate": replace(near, description="the likely error, not guaranteed")}
        if self.tolerance:
            near = Output("", guarantee="bounded", bias_bound=self.tolerance)
            errors = {
                "error": Output("a sure bound on the error, at most the tolerance"),
                "low": Output("the path is surely above this, between two of the times"),
                "high": Output("the path is surely below this, between two of the times"),
            }
        on_grid = Output("") if self._exact_on_grid else near
        functionals = {
            name: replace(
                on_grid if name == "terminal" else near,
                description=description,
                headline=name != "minimum",
                labels=self._labels,
            )
            for name, description in FUNCTIONALS.items()
        }
        vertex = replace(near, description="of the polygon that approximates the path")
        path = replace(on_grid, description="value at each of the times")
        return functionals | {"path": path} | errors | dict.fromkeys(self._vertex_fields, vertex)

    def _resolution(self, terms: int | None = None) -> dict[str, Any]:
        """For one path, or else for the mean of some multilevel terms."""
        return {
            "start": self._start.ravel(),
            "horizon": self.horizon,
            "floor": self._floor,
            "tolerance": self.tolerance or math.inf,
            "level": self._level(self.tolerance or math.inf),
            "grid_level": self._grid_level if terms is None else 0,
            "keep_vertices": self.keep_vertices,
            "base_level": self._base_level,
            "terms": terms or 0,
        }

    def _columns(self) -> Columns:
        shape = self._start.shape
        cells = (self.steps, *shape)
        errors: Columns = {"error": (), "low": cells, "high": cells}
        return (
            dict.fromkeys(FUNCTIONALS, shape)
            | {"path": (self.steps + 1, *shape)}
            | (errors if self.tolerance else {"error_estimate": ()})
        )

    def _sampler(self) -> Kernel:
        resolution, fields = self._resolution(), self._vertex_fields
        return replace(
            self._kernel(resolution, self._columns()),
            record_fields=fields,
            record_capacity=len(fields) * (2 ** resolution["level"] + 1),
        )

    def _stretch(self, statistics: Sequence[Statistic]) -> Stretch | None:
        """The multilevel estimator. Its length is the number of terms."""
        wanted = {each.source for each in statistics}
        if not all(isinstance(each, Mean) for each in statistics):
            return None
        if not wanted <= self._multilevel_outputs:
            return None

        def kernel(terms: int) -> Kernel:
            work = terms * self._term_work(wanted)
            return replace(self._multilevel(wanted, terms), expected_work=work)

        # The planner takes a stretch to start from a draw, and makes it as costly. These terms
        # need no start, so a high price keeps a loose precision cheap, and within the work limit.
        price = min(self._sampler().expected_work / 4, 512)
        return Stretch(kernel, max(price, 4 * self._term_work(wanted)))

    @property
    def _levels(self) -> int:
        """Of the multilevel estimator."""
        return max(self._level(self.tolerance or math.inf) - self._base_level, 1) + 1

    def _term_work(self, wanted: set[str]) -> float:
        """Each level's chance halves as its cost doubles."""
        return self._levels * 2.0**self._base_level / 8

    @property
    def _multilevel_outputs(self) -> set[str]:
        return set(FUNCTIONALS) if self.tolerance else set()

    def _multilevel(self, wanted: set[str], terms: int) -> Kernel:
        return self._kernel(self._resolution(terms), dict.fromkeys(FUNCTIONALS, self._start.shape))

    def _plot_draws(self, draws: Mapping[str, Any], axes: "Axes") -> None:
        plots.paths(draws, axes, self.times, self._labels)

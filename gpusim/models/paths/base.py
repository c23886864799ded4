"""What the path models share: their grid, outputs, multilevel estimator and picture."""

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

import numpy as np
from pydantic import AfterValidator, PlainValidator, StrictBool

from gpusim.backends.kernel import Kernel
from gpusim.errors import ModelError
from gpusim.models.base import Glance, Model, Stretch
from gpusim.models.parts.reflection import MOST_COORDINATES
from gpusim.models.paths import limits, plots
from gpusim.models.paths.expressions import listed, written
from gpusim.models.paths.functionals import STEPS_PER_CALL, SUMMARIES, Expressions, PathFunction
from gpusim.models.paths.limits import Demand
from gpusim.parameters import Floats, NonNegative, Positive, array, number, whole
from gpusim.stats.outputs import Output
from gpusim.stats.statistics import Mean, Statistic

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_WORK_FOR_PICTURE = 3e5
_SURVEYED_TERMS = 256  # They take the place of a draw, by whose cost the planner sizes a stretch.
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
Functional = Annotated[Any, PlainValidator(lambda x: x if callable(x) else written(x))]


class PathModel(Model):
    """A subclass says how accurate each level is, and packs the kernel."""

    horizon: Positive = 1.0
    tolerance: Positive | None = None
    steps: Annotated[int, whole(1, 2**22), AfterValidator(_power_of_two)] = 256
    keep_vertices: StrictBool = False
    functional: Functional | None = None
    lipschitz: NonNegative | None = None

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
    def _constants(self) -> Mapping[str, float]:
        return {}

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
        self._check_functional()
        remedy = "Use fewer steps, or a shorter horizon."
        limits.require_feasible(self.tolerance, self._demand, remedy)

    def _check_functional(self) -> None:
        if not (self._expressions or self._function) and self.lipschitz is not None:
            raise ModelError("lipschitz is the constant of a functional. Give functional too.")

    @cached_property
    def _expressions(self) -> Expressions | None:
        if self.functional is None or callable(self.functional):
            return None
        return Expressions.read(
            listed(self.functional), self._endings, self._constants, self._floor
        )

    @cached_property
    def _function(self) -> PathFunction | None:
        if not callable(self.functional):
            return None
        return PathFunction.tried(self.functional, self._start, self.horizon)

    @property
    def _lipschitz(self) -> float:
        proved = self._expressions.lipschitz if self._expressions else math.inf
        return proved if self.lipschitz is None else self.lipschitz

    def _cautions(self) -> list[str]:
        if self.functional is None or not self.tolerance or math.isfinite(self._lipschitz):
            return []
        return [
            "The bias of functional has no bound. If a path that moves by e changes it by at most "
            "L e, give lipschitz=L."
        ]

    @property
    def _grid_level(self) -> int:
        return self.steps.bit_length() - 1

    def _output_bytes(self, vertices: float) -> float:
        size, copies = self._start.size, self.keep_vertices + 2 * callable(self.functional)
        return 48 * self.steps * size + 8 * copies * vertices * (size + 1)

    @property
    def _endings(self) -> list[str]:
        """Of the names that belong to each coordinate."""
        names = self._labels or range(self._start.size)
        return [f"_{name}" for name in names] if self._start.ndim else [""]

    @property
    def _vertex_fields(self) -> tuple[str, ...]:
        values = (f"vertex_value{ending}" for ending in self._endings)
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
        summaries = {
            name: replace(
                on_grid if name == "terminal" else near,
                description=description,
                headline=name != "minimum" and self.functional is None,
                labels=self._labels,
            )
            for name, description in SUMMARIES.items()
        }
        if self.functional is not None:
            own = Output("your functional of the path", headline=True, guarantee="approximate")
            if self.tolerance and math.isfinite(self._lipschitz):
                own = replace(own, guarantee="bounded", bias_bound=self._lipschitz * self.tolerance)
            summaries["functional"] = own
        vertex = replace(near, description="of the polygon that approximates the path")
        at_start, later = ((each,) if self._start.ndim else each for each in (True, False))
        known: Any = (at_start,) + (later,) * self.steps
        path = replace(on_grid, description="value at each of the times", identity=known)
        return summaries | {"path": path} | errors | dict.fromkeys(self._vertex_fields, vertex)

    def _resolution(self, terms: int | None = None, recording: bool = False) -> dict[str, Any]:
        """For one path, or else for the mean of some multilevel terms."""
        return {
            "start": self._start.ravel(),
            "horizon": self.horizon,
            "floor": self._floor,
            "tolerance": self.tolerance or math.inf,
            "level": self._level(self.tolerance or math.inf),
            "grid_level": self._grid_level if terms is None else 0,
            "keep_vertices": recording,
            "base_level": self._base_level,
            "terms": terms or 0,
            "functional": self._expressions and self._expressions.program,
        }

    @property
    def _summary_columns(self) -> Columns:
        shape = (len(self.functional),) if isinstance(self.functional, tuple) else ()
        own = {"functional": shape} if self._expressions else {}
        return dict.fromkeys(SUMMARIES, self._start.shape) | own

    def _columns(self) -> Columns:
        shape = self._start.shape
        cells = (self.steps, *shape)
        errors: Columns = {"error": (), "low": cells, "high": cells}
        return (
            self._summary_columns
            | {"path": (self.steps + 1, *shape)}
            | (errors if self.tolerance else {"error_estimate": ()})
        )

    @property
    def _vertices(self) -> int:
        """Enough for most draws."""
        return 2 ** self._level(self.tolerance or math.inf) + 1

    def _sampler(self) -> Kernel:
        recording = self.keep_vertices or callable(self.functional)
        kernel = replace(
            self._kernel(self._resolution(recording=recording), self._columns()),
            record_fields=self._vertex_fields,
            record_capacity=recording * (1 + self._start.size) * self._vertices,
        )
        return self._function.after(kernel) if self._function else kernel

    def _stretch(self, statistics: Sequence[Statistic]) -> Stretch | None:
        """The multilevel estimator. Its length is the number of terms."""
        wanted = {each.source for each in statistics}
        if not all(isinstance(each, Mean) for each in statistics):
            return None
        if not wanted <= self._multilevel_outputs:
            return None

        function = self._function if "functional" in wanted else None
        work = self._term_work(wanted) + STEPS_PER_CALL * bool(function)

        def kernel(terms: int) -> Kernel:
            own = replace(
                self._multilevel(wanted, terms, bool(function)), expected_work=terms * work
            )
            room = int(16 * terms * self._term_work(wanted)) * (1 + self._start.size)
            return function.after(replace(own, record_capacity=room), terms) if function else own

        # The planner takes a stretch to start from a draw, and makes it as costly. These terms
        # need no start, so a high price keeps a loose precision cheap, and within the work limit.
        price = min(self._sampler().expected_work / 4, 512)
        return Stretch(kernel, max(price, 4 * work))

    def _light_survey(self, statistics: Sequence[Statistic]) -> Kernel | None:
        stretch = self.horizon and self.tolerance and self._stretch(statistics)
        light = stretch.kernel(_SURVEYED_TERMS) if stretch else None
        return light if light and light.expected_work < self._sampler().expected_work else None

    @property
    def _levels(self) -> int:
        """Of the multilevel estimator."""
        return max(self._level(self.tolerance or math.inf) - self._base_level, 1) + 1

    def _term_work(self, wanted: set[str]) -> float:
        """Each level's chance halves as its cost doubles."""
        return self._levels * 2.0**self._base_level / 8

    @property
    def _multilevel_outputs(self) -> set[str]:
        return {*SUMMARIES, "functional"} if self.tolerance else set()

    def _multilevel(self, wanted: set[str], terms: int, recording: bool) -> Kernel:
        return self._kernel(self._resolution(terms, recording), self._summary_columns)

    def _picture(self, asked: Sequence[str], glance: Glance) -> dict[str, Any]:
        if not self.horizon or self._sampler().expected_work > _MOST_WORK_FOR_PICTURE:
            return {}
        draws = glance.draws(self, "path", 1, 4)
        return {} if draws is None else plots.outline(draws, self.times, self._labels)

    def _plot_draws(self, draws: Mapping[str, Any], axes: "Axes") -> None:
        plots.paths(draws, axes, self.times, self._labels)

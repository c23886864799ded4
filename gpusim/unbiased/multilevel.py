"""Randomised multilevel estimation, after Blanchet, Glynn and Pei, "Unbiased multilevel Monte
Carlo: stochastic optimization, steady-state simulation, quantiles, and other applications".

A plug-in estimate T from n samples is biased, but its limit is T(n) plus the sum over k of
T(all) - (T(first half) + T(second half)) / 2 for n 2^(k + 1) samples, in expectation. Drawing one
k at random and dividing by its chance is therefore unbiased. k is never capped.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import PlainValidator, model_validator

from gpusim import backends
from gpusim.backends.base import DEFAULT_WORK_LIMIT, StopFlag, check_feasible
from gpusim.backends.kernel import Kernel
from gpusim.backends.spreading import spread
from gpusim.distributions import Empirical, as_law
from gpusim.distributions.law import Law
from gpusim.errors import ModelError, unknown
from gpusim.models import model_from_data
from gpusim.models.base import Model
from gpusim.models.parts.citations import PEI
from gpusim.models.parts.user_code import as_numbers, call
from gpusim.parameters import Converted, Floats, whole
from gpusim.stats.outputs import Output
from gpusim.unbiased.replications import PythonModel, Random, Values, generator

_VALUES_PER_CHUNK = 2**19
_STEPS_PER_CHUNK = 2**23
_VALUES_KEPT = 2**22


@dataclass(frozen=True)
class Samples:
    """Rows of samples, in chunks. Too many to keep are drawn again on every pass."""

    size: int
    chunks: Sequence[Floats | Callable[[], Floats]]  # Each is kept, or else can be drawn.

    def __add__(self, other: "Samples") -> "Samples":
        return Samples(self.size + other.size, [*self.chunks, *other.chunks])

    def each(self, function: Callable[[Floats], Any]) -> Iterable[Any]:
        """Of each chunk. Those that must be drawn are shared out, and never travel."""
        apply = partial(_apply, function)
        return (spread if any(map(callable, self.chunks)) else map)(apply, self.chunks)

    def mean(self, total_of: Callable[[Floats], Any]) -> Any:
        """The mean of something, given its total over a chunk."""
        return sum(self.each(total_of)) / self.size


def _apply(function: Callable[[Floats], Any], chunk: Any) -> Any:
    return function(chunk() if callable(chunk) else chunk)


def _as_source(value: Any) -> Any:
    if isinstance(value, Mapping):  # From a job file.
        value = as_law(value) if "dist" in value else model_from_data(value)
    if isinstance(value, Model | Empirical) or callable(value):
        return value
    if isinstance(value, Law):
        raise ModelError(
            f"{value} is a distribution, and not a table. Give its values, and no fit."
        )
    try:
        table = np.array(value, dtype=np.float64)
    except (TypeError, ValueError):
        table = np.empty(0)
    if table.ndim not in (1, 2) or not table.size:
        raise ValueError("must be a function of (generator, size), a table of numbers, or a model")
    for index in np.argwhere(~np.isfinite(table))[:1]:
        raise ModelError(f"row {index[0]} holds {table[*index]}. Remove or fill such rows first.")
    table.flags.writeable = False
    return table


class Multilevel(PythonModel):
    """A function of many rows, made unbiased. `FunctionOfMeans` describes the parameters."""

    # The chance of stopping at each level. Above 1/2 the mean cost is finite, and at 0.6 a smooth
    # functional has four moments.
    _stop_chance: ClassVar[float] = 0.6

    source: Annotated[Any, PlainValidator(_as_source)]
    outputs: Converted[tuple[str, ...]] | str | None = None
    base_size: Annotated[int, whole(1, 2**22)] | None = None

    def _plug_in(self, samples: Samples) -> Values:
        raise NotImplementedError

    @model_validator(mode="after")
    def _check_outputs(self) -> Self:
        if isinstance(self.source, Model) != bool(self.outputs):
            raise ModelError(
                "Give outputs, the names of the columns, if and only if source is a model."
            )
        for name in self._names:
            if name not in self._kernel.columns:
                raise unknown("output", name, self._kernel.columns)
        return self

    @property
    def _names(self) -> Sequence[str]:
        return (self.outputs,) if isinstance(self.outputs, str) else self.outputs or ()

    @cached_property
    def _kernel(self) -> Kernel:
        kernel = self.source._sampler()
        check_feasible(kernel, DEFAULT_WORK_LIMIT)
        return kernel

    @cached_property
    def _width(self) -> int:
        return self._draw(generator(0, 0), 3, StopFlag()).shape[1]

    @property
    def _least_base_size(self) -> int:
        return 256

    @property
    def _base(self) -> int:
        return self.base_size or self._least_base_size

    @property
    def _expected_work(self) -> float:
        samples = self._base * (1 + 2 * self._stop_chance / (2 * self._stop_chance - 1))
        return min(5000 + samples * (self._kernel.expected_work if self._names else 1), 1e7)

    def _outputs(self) -> dict[str, Output]:
        """They inherit what is known of the draws of a model."""
        drawn = [self.source._outputs()[name] for name in self._names]
        views = {output.view for output in drawn}
        exact = all(output.guarantee == "unbiased" for output in drawn)
        return {
            name: replace(
                output,
                kind="number",
                view=next(iter(views)) if len(views) == 1 else None,
                guarantee="unbiased" if exact else "approximate",
            )
            for name, output in super()._outputs().items()
        }

    def _citations(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((PEI, *(self.source._citations() if self._names else ()))))

    def _trial(self, random: Random) -> Values:
        return self._plug_in(self._samples(random, self._base, StopFlag()))

    def _replicate(self, random: Random, stop: StopFlag) -> Values:
        level = int(random.geometric(self._stop_chance)) - 1
        chance = self._stop_chance * (1 - self._stop_chance) ** level
        sizes = self._base, self._base << level, self._base << level
        base, first, second = (self._samples(random, size, stop) for size in sizes)
        start, whole, left, right = map(self._plug_in, (base, first + second, first, second))
        return {
            name: start[name] + (whole[name] - (left[name] + right[name]) / 2) / chance
            for name in start
        }

    def _samples(self, random: Random, size: int, stop: StopFlag) -> Samples:
        step = _VALUES_PER_CHUNK // self._width
        if self._names:
            by_work = int(_STEPS_PER_CHUNK / self._kernel.expected_work)
            step = min(step, _VALUES_PER_CHUNK // self._kernel.width, by_work)
        if size <= (step := max(step, 1)):
            return Samples(size, [self._chunk(random, size, stop)])
        key = int(random.integers(2**63))

        def chunk(done: int) -> Floats:
            return self._chunk(generator(key, done), min(step, size - done), stop)

        starts = range(0, size, step)
        if size * self._width <= _VALUES_KEPT:
            return Samples(size, list(spread(chunk, starts)))
        return Samples(size, [partial(chunk, done) for done in starts])

    def _chunk(self, random: Random, size: int, stop: StopFlag) -> Floats:
        stop.check()
        rows = self._draw(random, size, stop)
        if rows.shape[1] != self._width:
            raise ModelError(f"The sampler gave {self._width} columns, and then {rows.shape[1]}.")
        return rows

    def _draw(self, random: Random, size: int, stop: StopFlag) -> Floats:
        if isinstance(self.source, np.ndarray):
            rows = self.source[random.integers(len(self.source), size=size)]
        elif isinstance(self.source, Empirical):
            values, chances = self.source._atoms
            rows = random.choice(values, size, p=chances)
        elif self._names:
            seed = int(random.integers(2**63))
            columns = (
                backends.select("cpu").run(self._kernel, seed, range(size), stop=stop).columns()
            )
            rows = np.column_stack([columns[name].reshape(size, -1) for name in self._names])
        else:
            rows = as_numbers("sampler", call("sampler", self.source, random, size))
            if rows.shape[:1] != (size,) or rows.ndim > 2 or not rows.size:
                raise ModelError(
                    f"Asked for {size} samples, the sampler returned the shape {rows.shape}. "
                    f"It must return ({size},) or ({size}, columns)."
                )
        return rows.reshape(size, -1)

    def _require_width(self, fits: bool, needed: str) -> None:
        if not fits:
            raise ModelError(f"{type(self).__name__} needs {needed}; the source has {self._width}.")

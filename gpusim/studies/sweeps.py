"""`sweep`: one model at every point of a grid."""

import itertools
import math
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Unpack, get_args

import numpy as np

from gpusim._version import __version__
from gpusim.errors import GpusimError, ModelError, warn
from gpusim.estimators.choosing import plain_estimator
from gpusim.estimators.estimation import described, listed
from gpusim.farm.fingerprints import fingerprint
from gpusim.farm.runner import Farm
from gpusim.farm.settings import Settings, Target
from gpusim.keywords import EstimateKeywords
from gpusim.reports import wording
from gpusim.reports.panels import Panel
from gpusim.reports.tables import Tabular
from gpusim.results.estimate import Estimate, student_quantile
from gpusim.results.result import Result, Row, figures
from gpusim.stats.outputs import Guarantee, Output
from gpusim.stats.quantities import Quantities
from gpusim.studies.bench import open_bench
from gpusim.studies.designs import FromLog, is_refusal, plain, split, variant

FORMAT = 1
MOST_DESIGNS = 10_000
_LONGEST_LABEL = 120

Design = Mapping[str, Any]


@dataclass(frozen=True, repr=False, eq=False)
class Sweep(Tabular):
    """What `sweep` returns. Each combination of the grid's values is a design.

    `results[i]` belongs to `designs[i]`. It is None if that could not be run, with a warning.
    """

    designs: tuple[Design, ...]
    results: tuple[Result | None, ...]
    seed: int
    backend: str
    version: str
    confidence_level: float
    warnings: tuple[str, ...]

    def result(self, design: Design | int) -> Result:
        """That of one design, given by its position or by values that single it out."""
        position = self._position(design)
        if (result := self.results[position]) is None:
            raise ModelError(f"{describe(self.designs[position])} was refused. See the warnings.")
        return result

    def difference(self, quantity: str, first: Design | int, second: Design | int) -> Estimate:
        """The quantity in the first design less that in the second, with its interval."""
        if self._position(first) == self._position(second):
            raise ModelError(f"{first!r} and {second!r} are the same design. Choose two.")
        one, other = self.result(first)[quantity], self.result(second)[quantity]
        if np.shape(one.mean) != np.shape(other.mean):
            raise ModelError(f"{quantity} has a different length in the two designs.")
        return _difference(one, other)

    def to_dict(self) -> dict[str, Any]:
        """Plain data: what `gpusim run --json` prints for a sweep."""
        designs = [
            {"design": _labels(design), "result": result and result.to_dict()}
            for design, result in zip(self.designs, self.results, strict=True)
        ]
        facts = ("seed", "backend", "version", "confidence_level")
        about = {fact: getattr(self, fact) for fact in facts}
        return {"format": FORMAT, "designs": designs, **about, "warnings": list(self.warnings)}

    def _to_data(self) -> dict[str, Any]:
        """A law in a design comes back as its label, by which `result` finds it all the same."""
        results = [result and result._to_data(False) for result in self.results]
        return vars(self) | {"designs": list(map(_labels, self.designs)), "results": results}

    @classmethod
    def _from_data(cls, data: Mapping[str, Any]) -> "Sweep":
        results = tuple(each and Result._from_data(each) for each in data["results"])
        lists = {key: tuple(data[key]) for key in ("designs", "warnings")}
        return cls(**{**data, **lists, "results": results})

    def _position(self, design: Design | int) -> int:
        found = []
        if isinstance(design, Mapping):
            found = [
                position
                for position, each in enumerate(self.designs)
                if _labels(design).items() <= _labels(each).items()
            ]
        elif isinstance(design, int | np.integer) and -len(self.designs) <= design < len(
            self.designs
        ):
            found = [design % len(self.designs)]
        if len(found) != 1:
            raise ModelError(
                f"{design!r} matches {len(found)} designs. Give a position from 0 to "
                f"{len(self.designs) - 1}, or values such as {_labels(self.designs[0])}."
            )
        return found[0]

    def _entries(self, in_words: bool = False) -> Iterator[tuple[Design, Row, Row | None]]:
        """Each design's rows, with their differences from the first design that ran."""
        first = next(filter(None, self.results))
        for design, result in self._ran():
            rows_of = result._readable if in_words else lambda name, each: each._rows(name)
            for name, estimate in result.items():
                changes: Iterable[Any] = itertools.repeat(None)
                base = first.get(name)
                if result is not first and base and np.shape(base.mean) == np.shape(estimate.mean):
                    changes = rows_of(name, _difference(estimate, base))
                for row, change in zip(rows_of(name, estimate), changes, strict=False):
                    yield design, row, change

    def _ran(self) -> list[tuple[Design, Result]]:
        """Times are shown in one unit, even if the grid writes them in several."""
        ran = [(d, x) for d, x in zip(self.designs, self.results, strict=True) if x is not None]
        unit = {"time_unit": ran[0][1]._context.get("time_unit")}
        return [ran[0], *((d, replace(x, _context={**x._context, **unit})) for d, x in ran[1:])]

    def _records(self) -> list[dict[str, Any]]:
        names = {"difference": "mean", "difference_low": "low", "difference_high": "high"}
        return [
            # A parameter such as a law's mean must not hide the column of that name.
            {f"model.{key}" if key in row else key: value for key, value in _labels(design).items()}
            | row
            | {name: change and change[key] for name, key in names.items()}
            for design, row, change in self._entries()
        ]

    def _report_table(self) -> list[list[str]]:
        return self._table(in_words=True)

    def _table(self, in_words: bool = False) -> list[list[str]]:
        interval = f"{100 * self.confidence_level:g}% interval"
        head = [
            "quantity",
            *self.designs[0],
            "estimate",
            interval,
            "change from first",
            "guarantee",
        ]
        groups: dict[str, list[list[str]]] = {}
        for design, row, change in self._entries(in_words):
            value, interval = figures(row)
            groups.setdefault(row["quantity"], []).append(
                [
                    wording.heading(row) if in_words else row["quantity"],
                    *map(str, _labels(design).values()),
                    wording.with_unit(value, row["unit"]),
                    interval,
                    figures(change)[1] if change else "",
                    ", ".join(filter(None, [row["guarantee"], row["view"]])),
                ]
            )
        return [head, *itertools.chain(*groups.values())]

    def _sentence(self) -> str:
        """The range of the quantity that matters most. Of a vector it takes the worst entry."""
        ran = self._ran()
        name = wording.foremost(map(ran[0][1]._readable, ran[0][1]))
        rows = [(wording.telling(x._readable(name)), design) for design, x in ran if name in x]
        least, greatest = (pick(rows, key=lambda each: each[0]["mean"]) for pick in (min, max))
        ends = [f"{wording.amount(row)} ({describe(design)})" for row, design in (least, greatest)]
        span = f"is {ends[0]}" if len(rows) == 1 else f"runs from {ends[0]} to {ends[1]}"
        subject = wording.subject(ran[0][1]._readable(name))
        return f"Over {wording.counted(len(rows), 'design')}, {subject} {span}."

    def _notes(self) -> list[str]:
        return [
            f"{len(self.designs):,} designs, run independently; seed {self.seed}, "
            f"back end {self.backend}, gpusim {self.version}",
            "The intervals leave out the error of any log behind the model. To see it, estimate "
            "one design with input_error.",
        ]

    def _panels(self) -> list[Panel]:
        from gpusim.reports import charts

        across = max(self.designs[0], key=lambda key: len({label(d[key]) for d in self.designs}))
        panels: dict[str, dict[str, charts.Points]] = {}
        for design, row, _ in self._entries(in_words=True):
            line = describe({key: value for key, value in design.items() if key != across})
            points = panels.setdefault(row["quantity"], {}).setdefault(line, [])
            points.append((label(design[across]), row))
        return [charts.curves(lines, across) for lines in panels.values()]


def sweep(
    model: Any,
    grid: Mapping[str, Iterable[Any]],
    quantities: Quantities = None,
    *,
    checkpoint: str | os.PathLike[str] | None = None,
    client: Any = None,
    progress: bool | None = None,
    **keywords: Unpack[EstimateKeywords],
) -> Sweep:
    """Estimate a model's quantities at every combination of the values in a grid.

    Args:
        model: Such as a `Queue`, or a mapping like a job's [model] table.
        grid: The values of each parameter. A name with dots reaches inside, as in "arrivals.rate".
        quantities, checkpoint, client, progress: As for `estimate`.
        keywords: The tolerance, size, seed and other settings of `estimate`, for each design.

    Example:
        >>> import gpusim as gs
        >>> queue = gs.Queue(arrivals=gs.Exponential(rate=1), service=gs.Exponential(rate=2))
        >>> waits = gs.sweep(queue, {"servers": [1, 2]}, ["wait"], seed=1)
        >>> round(waits.difference("wait", {"servers": 1}, {"servers": 2}).mean, 1)
        0.5
    """
    goal, settings = split(keywords, list(Target.KEYWORDS))
    target = Target(**goal)
    with Farm(settings, client, progress) as farm:
        swept = sweep_on(farm, model, designs_of(grid), listed(quantities), target, checkpoint)
    warn(swept.warnings)
    return swept


def sweep_on(
    farm: Farm,
    model: Any,
    designs: tuple[Design, ...],
    quantities: Quantities,
    target: Target,
    checkpoint: object = None,
) -> Sweep:
    def identity() -> dict[str, Any]:
        parts = {"model": fingerprint(model), "grid": fingerprint(tuple(map(plain, designs)))}
        return parts | {"quantities": described(quantities)}

    with open_bench(farm, checkpoint, identity) as bench:

        def run(position: int) -> Result | GpusimError:
            try:
                design = variant(model, designs[position])
                return bench.estimate(design, quantities, target, [position])
            except GpusimError as error:
                if not is_refusal(error):
                    raise
                return error

        outcomes = bench.map("sweeping", run, range(len(designs)))

    results = tuple(each if isinstance(each, Result) else None for each in outcomes)
    if not any(results):
        raise _none_can_run(designs[0], outcomes[0])
    concerned: dict[str, list[str]] = {}
    for design, outcome in zip(designs, outcomes, strict=True):
        for message in outcome.warnings if isinstance(outcome, Result) else [f"Refused. {outcome}"]:
            concerned.setdefault(message, []).append(describe(design))
    warnings = tuple(
        f"{first}{f' and {len(rest):,} more' if rest else ''}: {message}"
        for message, (first, *rest) in concerned.items()
    )
    level = target.confidence_level
    return Sweep(designs, results, bench.seed, bench.backend, __version__, level, warnings)


def check_some(
    model: Any,
    designs: tuple[Design, ...],
    quantities: Quantities,
    settings: Settings,
    target: Target,
) -> None:
    """A design that is refused only gets a warning, unless all are."""
    refusals = []
    for design in designs:
        try:
            plain_estimator(variant(model, design), quantities, settings, target)
            return
        except ModelError as error:
            refusals.append(error)
    raise _none_can_run(designs[0], refusals[0])


def _none_can_run(design: Design, reason: object) -> ModelError:
    return ModelError(f"No design can be run. With {describe(design)}: {reason}")


def designs_of(grid: Any) -> tuple[Design, ...]:
    axes = axes_of(grid)
    return tuple(dict(zip(axes, each, strict=True)) for each in itertools.product(*axes.values()))


def axes_of(grid: Any) -> dict[str, list[Any]]:
    example = '{"servers": [8, 9, 10]}'
    if not (isinstance(grid, Mapping) and grid and all(isinstance(key, str) for key in grid)):
        raise ModelError(f"A sweep needs names with lists of values, such as {example}.")
    axes = {}
    for name, values in grid.items():
        is_list = isinstance(values, Iterable) and not isinstance(values, str | Mapping)
        axes[name] = list(itertools.islice(values, MOST_DESIGNS + 1)) if is_list else []
        if not axes[name]:
            raise ModelError(f"The sweep's {name} must be a list of values, not {values!r}.")
    if math.prod(map(len, axes.values())) > MOST_DESIGNS:
        raise ModelError(
            f"The grid of {' by '.join(axes)} has more than {MOST_DESIGNS:,} designs, the limit "
            "for a sweep. Use fewer values, or split it."
        )
    return axes


def label(value: Any) -> str | float:
    """A value of the grid as one cell of a table."""
    if isinstance(value, FromLog):
        return value.label
    if isinstance(value, Mapping):
        return describe(value)
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, int | float):
        return value
    if isinstance(value, list | tuple | np.ndarray) and len(str(value)) > _LONGEST_LABEL:
        return f"<{len(value):,} entries, {fingerprint(value)[:6]}>"  # Which tells two apart.
    return str(value)


def describe(design: Design) -> str:
    return ", ".join(f"{key} = {value}" for key, value in _labels(design).items())


def _labels(design: Design) -> dict[str, str | float]:
    return {key: label(value) for key, value in design.items()}


def _difference(one: Estimate, other: Estimate) -> Estimate:
    """The runs are independent, so the squares of their half-widths add.

    Going by half-widths keeps the bound on an event that one of them never saw.
    """
    level, count = one.confidence_level, min(one.replications, other.replications)
    output = Output(
        "difference",
        view=one.view,
        labels=one._output.labels,
        unit=one.unit,
        guarantee=max(one.guarantee, other.guarantee, key=get_args(Guarantee).index),
        bias_bound=one._output.bias_bound + other._output.bias_bound,
    )
    half = np.hypot(one._half_width(level), other._half_width(level))
    error = half / student_quantile(level, count - 1)
    return Estimate(one._mean - other._mean, error, output, count, level, _averaged=False)

"""The result of `estimate`."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any

from gpusim.errors import unknown
from gpusim.reports import wording
from gpusim.reports.panels import Panel
from gpusim.reports.tables import Tabular
from gpusim.results.estimate import Estimate
from gpusim.stats.outputs import BY_INTERVAL, UnknownOutput
from gpusim.units import seconds_per

if TYPE_CHECKING:
    import pandas as pd

Row = dict[str, Any]

FORMAT = 1
_MOST_PRINTED_ENTRIES = 40
_NUMBERS = ("mean", "standard_error", "low", "high", "input_low", "input_high")
_QUANTILE = re.compile(r"(.+)_p(\d+(?:\.\d+)?)")


@dataclass(frozen=True, repr=False, eq=False)
class Result(Tabular, Mapping[str, Estimate]):
    """Estimates by name, and what is needed to reproduce them.

    It is a mapping: `result["wait"]` is an `Estimate`. Printing it gives a table. Its
    `replications`, `seed`, `backend`, `version` and `confidence_level` say how it was run.

    Attributes:
        stretch: The length of the run that each replication averaged, or 0 for single draws.
        extended: Whether the run had to go on after its tolerance was first checked.
        tolerance_met: None when the number of replications was fixed.
        estimator: "exact", "coupled" or "anchor", or several joined by "+" if the quantities
            needed separate runs.
        branches: The number of threads in each replication.
        warnings: Sentences on whatever needs care.
        citations: The published methods that were used.
    """

    _estimates: Mapping[str, Estimate]
    replications: int
    stretch: int
    seed: int
    backend: str
    version: str
    confidence_level: float
    extended: bool
    tolerance_met: bool | None
    warnings: tuple[str, ...]
    citations: tuple[str, ...] = ()  # The works whose methods it used.
    estimator: str = "exact"
    branches: int = 1
    _picture: Callable[[], Mapping[str, Any]] = field(default=dict, kw_only=True)  # The model's.
    # The model's `_context`, and the `sources` of quantities that were given other names.
    _context: Mapping[str, Any] = field(default_factory=dict, kw_only=True)
    _steps: float = field(default=0.0, kw_only=True)  # The work that it took.

    def __getitem__(self, name: str) -> Estimate:
        if name not in self._estimates:
            raise UnknownOutput(str(unknown("quantity", name, self._estimates)))
        return self._estimates[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._estimates)

    def __len__(self) -> int:
        return len(self._estimates)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Result) and self.to_dict() == other.to_dict()

    def to_dict(self) -> dict[str, Any]:
        """Plain data: what `gpusim run --json` prints."""
        facts = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        estimates = {name: estimate.to_dict() for name, estimate in self.items()}
        lists = {"warnings": list(self.warnings), "citations": list(self.citations)}
        return {"format": FORMAT, "estimates": estimates} | facts | lists

    def _to_data(self, with_picture: bool = True) -> dict[str, Any]:
        """A study leaves out the pictures of its many results, since each may take a short run."""
        facts = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        estimates = {name: each._to_data() for name, each in self.items()}
        picture = self._picture() if with_picture else {}
        return facts | {"estimates": estimates, "context": self._context, "picture": picture}

    @classmethod
    def _from_data(cls, data: Mapping[str, Any]) -> "Result":
        facts = {**data, **{name: tuple(data.get(name, ())) for name in ("warnings", "citations")}}
        estimates = {name: Estimate._from_data(x) for name, x in facts.pop("estimates").items()}
        picture: Any = partial(dict, facts.pop("picture", {}))
        return cls(estimates, _context=facts.pop("context", {}), _picture=picture, **facts)

    def to_pandas(self) -> "pd.DataFrame":
        """One row for each quantity, or for each entry of a vector."""
        return super().to_pandas().set_index("quantity")

    def _records(self) -> list[dict[str, Any]]:
        return [row for name in self for row in self._rows(name)]

    def _rows(self, name: str) -> Iterator[dict[str, Any]]:
        return self[name]._rows(name)

    def _scale(self, name: str) -> tuple[float, str | None]:
        """The factor and unit with which people read a quantity."""
        if self[name]._output.is_probability:
            return 100, "%"
        return self._time_scale if self[name].unit else (1, None)

    @property
    def _time_scale(self) -> tuple[float, str | None]:
        unit = self._context.get("time_unit")
        if unit is None and any(each.unit for each in self.values()):
            unit = "s"
        return 1 / seconds_per(unit or "s"), unit

    def _readable(self, name: str, estimate: Estimate | None = None) -> list[dict[str, Any]]:
        """Its rows in percent or the user's unit, with what each is about. An `estimate`, such as
        a difference, stands in for the quantity's own."""
        source = self._context.get("sources", {}).get(name, name)
        before, _, rest = source.partition("[")
        part, _, after = rest.rpartition("]")
        measure = (before + after).removesuffix(BY_INTERVAL)
        quantile = None if self[name]._averaged else _QUANTILE.fullmatch(measure)
        about = {"name": name, "part": part, "measure": quantile[1] if quantile else measure}
        about["level"] = float(quantile[2]) if quantile else 0
        output, is_by_interval = self[name]._output, source.endswith(BY_INTERVAL)
        about["kind"] = "share" if output.is_probability else output.kind
        about["description"] = output.description
        # A study may rename one measure as another, as "blocking" for "p_lost".
        about["is_renamed"] = name != source and name not in wording.MEASURES
        about["has_excuses"] = self._context.get("has_excuses", False)
        about |= {"is_by_interval": is_by_interval, "confidence_level": self.confidence_level}
        (factor, unit), (per_second, time_unit) = self._scale(name), self._time_scale
        limits = {
            f"{limit:g}": wording.exactly(limit * per_second, time_unit)
            for limit in self._context.get("wait_limits", ())
        }
        only = next(iter(limits.values())) if len(limits) == 1 else None
        rows = []
        for at, row in enumerate((estimate or self[name])._rows(name)):
            is_known = isinstance(output.identity, tuple) and output.identity[at]
            row["is_empty"] = is_by_interval and is_known
            label = row["quantity"][len(name) + 1 : -1]
            is_by_limit = source == "service_level" and label in limits
            limit = limits[label] if is_by_limit else only
            row |= {key: factor * row[key] for key in _NUMBERS if key in row} | about
            row |= {"unit": unit, "label": label, "limit": limit, "is_by_limit": is_by_limit}
            rows.append(row | {"quantity": f"{name}[{limit}]"} if is_by_limit else row)
        return rows

    def _sentence(self) -> str:
        quantities = list(map(self._readable, self))
        found = wording.findings(quantities)
        if servers := self._context.get("servers"):
            return f"With {wording.counted(servers, 'server')}, {found}."
        is_name_first = found.startswith(tuple(self))
        return f"By this run, {found}." if is_name_first else f"{found[0].upper()}{found[1:]}."

    def _report_table(self) -> list[list[str]]:
        return self._table(in_words=True)

    def _table(self, in_words: bool = False) -> list[list[str]]:
        interval = f"{100 * self.confidence_level:g}% interval"
        intervals, has_inputs = [interval], any(each._input for each in self.values())
        if has_inputs:
            intervals = [f"{interval} with the log's error", "simulation error only"]
        table = [["quantity", "estimate", *intervals, "guarantee", "view", *["output"] * in_words]]
        for name, estimate in self.items():
            rows = self._readable(name) if in_words else list(self._rows(name))
            guarantee = str(estimate.guarantee)
            if guarantee == "bounded":
                bound = estimate._output.bias_bound * (self._scale(name)[0] if in_words else 1)
                guarantee += f" (bias at most {bound:.2g})"
            for row in rows[:_MOST_PRINTED_ENTRIES]:
                value, interval = figures(row)
                cells = [
                    (in_words and wording.extreme(row)) or wording.with_unit(value, row["unit"]),
                    *[input_figures(row)] * has_inputs,
                    interval,
                ]
                cells += [guarantee, row["view"] or ""]
                if in_words:
                    table.append([wording.heading(row), *cells, _explained(row)])
                else:
                    table.append([row["quantity"], *cells])
            if len(rows) > _MOST_PRINTED_ENTRIES:
                more = f"({len(rows) - _MOST_PRINTED_ENTRIES} more)"
                table.append([more, *[""] * (len(table[0]) - 1)])
        return table

    def _footer(self) -> str:
        parts = [f"{self.replications:,} replications"]
        if self.stretch:
            parts[0] += f" of length {self.stretch:,}"
        if self.estimator != "exact":
            parts.append(f"estimator {self.estimator}")
        if self.extended:
            parts.append("extended beyond the plan")
        parts += [f"seed {self.seed}", f"back end {self.backend}", f"gpusim {self.version}"]
        return ", ".join(parts)

    def _notes(self) -> list[str]:
        return [self._footer()]

    def _panels(self) -> list[Panel]:
        from gpusim.reports import pictures

        picture, (per_second, unit) = self._picture(), self._time_scale
        run = Result._from_data(picture["run"]) if "run" in picture else None
        extras = (
            [] if run is None else list(map(replace(run, _context=self._context)._readable, run))
        )
        limits = [per_second * limit for limit in self._context.get("wait_limits", ())]
        scene = pictures.Scene(list(map(self._readable, self)), extras, limits, per_second, unit)
        return pictures.panels(picture, scene)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"_context": {}, "_picture": dict} | state)  # For an older pickle.

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_picture": dict}  # It may hold a whole log, or a lambda.


def _explained(row: Row) -> str:
    """The name that jobs, exports and warnings use, and what it means if no heading has said."""
    name, meaning = row["quantity"], row["description"]
    is_clear = wording.words(row) or meaning in ("", row["name"])
    return name if is_clear else f"{name}: {meaning}"


def input_figures(row: Mapping[str, Any]) -> str:
    if "input_low" not in row:
        return ""
    if row["input_high"] == math.inf:
        return f"{row['input_low']:.3g} or more"
    return figures({"mean": row["mean"], "low": row["input_low"], "high": row["input_high"]})[1]


def figures(row: dict[str, Any]) -> tuple[str, str]:
    """The estimate and its interval, to two digits of the interval's half-width."""
    mean, low, high = row["mean"], row["low"], row["high"]
    if mean == low == 0 < high:
        return "0", f"below {high:.2g}" if high < math.inf else "never seen"
    half, size = (high - low) / 2, max(abs(low), abs(high))
    if not 1e-8 * size < half < math.inf:
        return f"{mean:.7g}", f"{low:.7g} to {high:.7g}"
    decimals = 1 - math.floor(math.log10(half))
    form = f".{max(decimals, 0)}f"
    if not 1e-4 <= size < 1e9:
        form = f".{max(decimals + math.floor(math.log10(size)), 1)}e"
    return f"{mean:{form}}", f"{low:{form}} to {high:{form}}"

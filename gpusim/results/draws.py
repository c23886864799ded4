"""Independent exact draws."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from gpusim.backends.kernel import Columns
from gpusim.errors import unknown
from gpusim.reports.exports import flatten, save_columns
from gpusim.reports.panels import Panel
from gpusim.reports.tables import Plottable
from gpusim.stats.histogram import sketch_of_draws
from gpusim.stats.outputs import Output, UnknownOutput

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False, eq=False)
class Draws(Plottable, Mapping[str, NDArray[Any]]):
    """Arrays by output name, with one row for each draw.

    An output whose length varies is an array of arrays.
    """

    _columns: Columns
    _outputs: Mapping[str, Output]
    replications: int
    seed: int
    backend: str
    version: str
    warnings: tuple[str, ...] = ()
    _model: object = field(default=None, kw_only=True)  # Which may have a plot of its own.

    def __getitem__(self, name: str) -> NDArray[Any]:
        if name not in self._columns:
            raise UnknownOutput(str(unknown("output", name, self._columns)))
        return self._columns[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)

    def to_dict(self) -> Columns:
        return dict(self._columns)

    def to_pandas(self) -> "pd.DataFrame":
        """One row for each draw. A vector output becomes the columns name[0], name[1]..."""
        import pandas as pd

        return pd.DataFrame(flatten(self._columns))

    def _save(self, path: Path) -> None:
        facts = "replications", "seed", "backend", "version"
        save_columns(self._columns, {fact: getattr(self, fact) for fact in facts}, path)

    def _panels(self) -> list[Panel]:
        from gpusim.reports import plots

        if own := getattr(self._model, "_plot_draws", None):
            return [Panel("", partial(own, self), 4.4, 6.4)]
        return plots.histograms(sketches(self._columns, self._outputs))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_model": None}  # It may hold a whole log, or a lambda.

    def __repr__(self) -> str:
        return (
            f"<{self.replications:,} draws of {', '.join(self)}; "
            f"seed {self.seed}, back end {self.backend}>"
        )


def sketches(columns: Columns, outputs: Mapping[str, Output]) -> dict[str, dict[str, Any]]:
    """Each output's description and the outline of its draws, as plain data."""
    keys = "description", "unit", "guarantee", "view"
    return {
        name: {key: getattr(outputs[name], key) for key in keys} | sketch_of_draws(column)
        for name, column in columns.items()
    }

"""The answer of `write_dataset`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from gpusim.reports import wording
from gpusim.reports.panels import Panel
from gpusim.reports.tables import Tabular

FORMAT = 1


@dataclass(frozen=True)
class Dataset(Tabular):
    """What `write_dataset` wrote. Give it to `pandas.read_parquet`, or its `path` to Dask's.

    Its table lists the outputs, and its plot has histograms of the first draws.
    """

    path: Path
    replications: int
    seed: int
    backend: str
    version: str
    warnings: tuple[str, ...]
    # For each output, its description, unit and guarantee, and a sketch of its first draws.
    _outputs: Mapping[str, Mapping[str, Any]] = field(
        default_factory=dict, repr=False, compare=False
    )

    def __fspath__(self) -> str:
        return str(self.path)

    def to_dict(self) -> dict[str, Any]:
        """Plain data: what `gpusim run --json` prints for a job that samples."""
        facts = {
            fact: getattr(self, fact) for fact in ("replications", "seed", "backend", "version")
        }
        about = {"path": str(self.path), "outputs": list(self._outputs)}
        return {"format": FORMAT, **about, **facts, "warnings": list(self.warnings)}

    def _to_data(self) -> dict[str, Any]:
        return vars(self) | {"path": str(self.path)}

    @classmethod
    def _from_data(cls, data: Mapping[str, Any]) -> Self:
        return cls(**{**data, "path": Path(data["path"]), "warnings": tuple(data["warnings"])})

    def _sentence(self) -> str:
        names = list(self._outputs)
        what = wording.listing(names) if 0 < len(names) <= 4 else f"{len(names)} outputs"
        is_exact = all(each["guarantee"] == "unbiased" for each in self._outputs.values())
        draws = wording.counted(self.replications, f"independent {'exact ' * is_exact}draw")
        return f"Saved {draws} of {what}."

    def _records(self) -> list[dict[str, Any]]:
        keys = "description", "unit", "guarantee", "view"
        return [
            {"output": name} | {key: each[key] for key in keys}
            for name, each in self._outputs.items()
        ]

    def _table(self) -> list[list[str]]:
        rows = self._records()
        return [list(rows[0]), *([cell or "" for cell in row.values()] for row in rows)]

    def _notes(self) -> list[str]:
        return [
            f"{self.replications:,} draws in {self.path}, seed {self.seed}, "
            f"back end {self.backend}, gpusim {self.version}"
        ]

    def _panels(self) -> list[Panel]:
        from gpusim.reports import plots

        return plots.histograms(self._outputs)

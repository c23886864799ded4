"""What every answer offers: a table to read, tidy rows to export, and a picture."""

import html
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gpusim.reports.panels import Panel, lay_out
from gpusim.reports.spreadsheets import records_csv, workbook
from gpusim.storage import write_whole

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class Plottable:
    def plot(self) -> "Figure":
        """A Matplotlib figure, to show or to save with `savefig`."""
        from matplotlib import pyplot

        figure = pyplot.figure(layout="constrained")
        try:
            self._draw(figure)
        except BaseException:
            pyplot.close(figure)
            raise
        return figure

    def _draw(self, figure: "Figure") -> None:
        lay_out(figure, self._panels())

    def _panels(self) -> list[Panel]:
        raise NotImplementedError


class Tabular(Plottable):
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        raise NotImplementedError

    def to_pandas(self) -> "pd.DataFrame":
        """The table in tidy form."""
        import pandas as pd

        return pd.DataFrame(self._records())

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Save the table in tidy form. No text in it can pass for a spreadsheet's formula."""
        write_whole(Path(path), self._csv().encode())

    def to_excel(self, path: str | os.PathLike[str]) -> None:
        """Save the table as an .xlsx workbook, with its notes. Text in it stays text."""
        notes = [*self._notes(), *(f"Warning: {warning}" for warning in self.warnings)]
        write_whole(Path(path), workbook(self._sheets(), notes))

    def _sheets(self) -> dict[str, Any]:
        return {"Estimates": self._records()}

    def _csv(self) -> str:
        return records_csv(self._records())

    def _to_data(self) -> dict[str, Any]:
        """Unlike `to_dict`, enough for `_from_data` to rebuild it whole."""
        raise NotImplementedError

    def _sentence(self) -> str:
        """The answer itself, in percentages and the user's units."""
        raise NotImplementedError

    def _records(self) -> list[dict[str, Any]]:
        raise NotImplementedError

    def _table(self) -> list[list[str]]:
        """The headings, and then the rows."""
        raise NotImplementedError

    def _report_table(self) -> list[list[str]]:
        """In the words and units of its sentence and its plots."""
        return self._table()

    def _report_notes(self) -> list[str]:
        return self._notes()

    def _notes(self) -> list[str]:
        """The lines below the table."""
        raise NotImplementedError

    def _text(self) -> str:
        return "\n".join([text_table(self._table()), *self._notes()])

    def __repr__(self) -> str:
        return "\n".join([self._text(), *(f"Warning: {warning}" for warning in self.warnings)])

    def _repr_html_(self) -> str:
        notes = [*self._notes(), *(f"Warning: {warning}" for warning in self.warnings)]
        return html_table(self._table()) + elements("p", notes)


def elements(tag: str, texts: Iterable[str]) -> str:
    return "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts)


def text_table(table: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in table)


def html_table(table: Sequence[Sequence[str]]) -> str:
    rows = [elements("th", table[0]), *(elements("td", row) for row in table[1:])]
    return f"<table>{''.join(f'<tr>{row}</tr>' for row in rows)}</table>"

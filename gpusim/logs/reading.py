"""One selection from one file: the rows that it keeps, and the checked amounts in them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from gpusim.errors import ModelError
from gpusim.logs.arrow import distinct
from gpusim.logs.columns import Field
from gpusim.logs.filters import failures
from gpusim.logs.formats import read_table
from gpusim.logs.guesses import guess_columns
from gpusim.logs.keys import Format, Selection, as_list
from gpusim.logs.layout import not_data
from gpusim.logs.log import Floats, Indices, Log, Mask
from gpusim.logs.numbers import FORMS
from gpusim.logs.rows import Rows
from gpusim.logs.table import LABEL, Table
from gpusim.logs.windows import Schedule


class Reading(Rows):
    def __init__(self, file: Any, selection: Selection, form: Format) -> None:
        self.selection, self.form = selection, form
        self.schedule = Schedule(selection.days, selection.hours)
        self.any_day = not (selection.days or selection.start or form.time_zone)
        table = read_table(file, selection.columns, form)
        layout = not_data(table)
        super().__init__(table.header, len(layout["blank"]), selection.skip_invalid)
        for reason, mask in layout.items():
            self.skip(mask, reason)
        table.cells.pop(LABEL, None)
        marks = ~self.kept & ~layout["blank"]
        self.fields = {i: Field(table, i, marks, form) for i in list(table.cells)}
        pa.default_memory_pool().release_unused()  # NumPy cannot reuse what Arrow keeps.
        self.guesses = guess_columns(table)
        self.others = [each for each in self.guesses if each.position not in self.fields]
        self._filter(table)

    def field(self, column: Any) -> Field:
        return self.fields[self.header.find(column)]

    def amounts(self, wanted: Any, counted: bool = False, optional: Any = None) -> tuple[Any, bool]:
        """Durations or counts in a column, a sum or a choice, and whether they show their units.
        Rows with none are skipped. If `optional` marks rows, only they are read, and may be NaN."""
        within = self.kept if optional is None else optional
        parts = [(column, within) for column in as_list(wanted)]
        if isinstance(wanted, Mapping):
            by, cases = self.field(wanted["by"]), [key for key in wanted if key != "by"]
            self._keep(by, cases)
            parts = [(c, within & by.among([key])) for key in cases for c in as_list(wanted[key])]
        total, shown = None, dict[bool, str]()
        for column, rows in parts:
            values, written = self._amount(field := self.field(column), rows, counted)
            shown |= {written: field.name} if len(parts) == 1 or (values > 0).any() else {}
            # Blanks are 0, unless all are blank.
            total = values if total is None else np.fmax(np.fmax(total, values), total + values)
        if len(shown) > 1 and self.form.unit is None:
            raise ModelError(
                f"In {self.file}, {shown[True]} shows its units, but {shown[False]} has plain "
                'numbers. Give their unit, such as unit = "s".'
            )
        if optional is None and total is not None:
            names = dict.fromkeys(self.field(column).name for column, _ in parts)
            self.skip(np.isnan(total), f"with no {' or '.join(names)}")
        return total, True in shown

    def censored(self) -> Mask:
        tests = (self.selection.censored or {}).items()
        failed = [mask for c, t in tests for mask, _ in failures(self, self.field(c), t, self.form)]
        return ~np.logical_or.reduce([~self.kept, *failed])[self.kept]

    def merge_customers(self, times: Floats | None = None) -> Indices:
        """Keep each id's earliest row, and number the customer of each row that was in use."""
        field, count = self.field(self.selection.id), np.count_nonzero(self.kept)
        ids = distinct(field.cells)[1][self.kept]
        ids = np.where(field.absent[self.kept], -1 - np.arange(count), ids)  # Blanks all differ.
        order = np.arange(count) if times is None else times.argsort(kind="stable")
        _, firsts, index = np.unique(ids[order], return_index=True, return_inverse=True)
        leaders = order[firsts][index][order.argsort()]
        self.skip(self.widened(leaders != np.arange(count)), f"with the {field.name} of another")
        return np.unique(leaders, return_inverse=True)[1]

    def log(self, values: Floats, in_seconds: bool, **parts: Any) -> Log:
        unit = None if self.form.unit is None else "s"
        warnings, notes = (tuple(dict.fromkeys(each)) for each in (self.warnings, self.notes))
        used, in_seconds = int(np.count_nonzero(self.kept)), in_seconds or bool(unit)
        parts["notes"] = notes
        return Log(self.file, values, unit, in_seconds, used, self.skipped, warnings, **parts)

    def _keep(self, field: Field, wanted: Any) -> None:
        for mask, reason in failures(self, field, wanted, self.form):
            self.skip(mask, reason)

    def _filter(self, table: Table) -> None:
        shifted, where = self.kept & (table.misfits > 0), self.selection.where or {}
        for column, wanted in where.items():
            self._keep(self.field(column), wanted)
        # In a log of events with no header, each kind of row has its own length.
        by_kind = where or isinstance(self.selection.column, Mapping) or set(self.fields) == {0}
        if not shifted.any() or (by_kind and not any(self.header.names)):
            return
        rows = shifted & self.kept if (shifted & self.kept).any() else shifted
        fault = (
            f"{self.file}, row {self.number(rows)}: there are {table.misfits[rows.argmax()]} "
            f"fields where the table has {table.width}."
        )
        if (rows & self.kept).any():
            raise ModelError(f"{fault} Fix the row, or save the log as CSV with text in quotes.")
        self.warnings.append(f"{fault} where leaves it out, but its columns may have shifted.")

    def _amount(self, field: Field, within: Mask, counted: bool) -> tuple[Floats, bool]:
        values, written = (field.counts(), False) if counted else field.durations()
        present = within & ~field.absent
        problem = "not a time in H:MM:SS or with units" if written else "not a finite number"
        self.reject(present & ~np.isfinite(values), field, problem, "" if counted else FORMS)
        self.reject(present & (values < 0), field, "negative")
        values[~present] = np.nan
        return values, written

"""What each column seems to hold, by its name and its first cells.

A guess never changes a value. It only stops a doubtful reading, or suggests a key.
"""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpusim.logs.arrow import strings
from gpusim.logs.durations import WITH_UNITS
from gpusim.logs.instants import COMPACT
from gpusim.logs.log import Column, Floats
from gpusim.logs.numbers import parse_numbers
from gpusim.logs.table import Row, Table, fold, is_underline
from gpusim.logs.windows import WEEKDAYS

_NAMES = (  # For columns of numbers. The first that fits decides.
    ("ids", r"\b((unique|linked|job|call|u)?id|ref|key|mrn|no|nr)$"),
    ("ids", r"^(call|job|ticket|visit|patient|customer|case)( num(ber)?)?$"),
    ("rates", r"\b(per|calls|arrivals) (h|hr|hour)\b|^((arrival|call|hourly) )?rate$|^lambda"),
    ("numbers", r"\b(pct|percent|level|share|rate|occupancy|score|sl|price|fee|cost|size)\b|%"),
    ("times as numbers", r"^(hour( of day)?|hr|ts|timestamp|interval|arriv(al|ed)|start|end)$"),
    ("times as numbers", r"^((start|end|arrival|interval) )?(time|start|hour)$"),
    ("counts", r"\b(calls|arrivals|contacts|count|volume) (per|in|by)\b"),
    ("durations", r"\b(aht|att|acw|asa|talk|hold|wrap|wait\w*|dur\w*|dauer|elapsed|latency|los)\b"),
    ("durations", r"\b(length|\w*time|\w*secs?|seconds|mins?|minutes|hours|ms|s|service)\b"),
    ("counts", r"\b(calls|offered|counts?|volume|arrivals|contacts|requests|n|qty|quantity|nco)\b"),
    ("counts", r"\b(tickets|visits|patients|chats|emails|orders|customers|interactions|jobs)\b"),
    ("counts", r"\b(received|inbound|answered|handled|abandoned|forecast|demand|hits|total)\b"),
    ("counts", r"\b(attendances|admissions|anrufe|anzahl|llamadas|appels|chamadas|chiamate)\b"),
    ("counts", r"^num|number of"),
    ("codes", r"\b(age|room|code|phone|zip|ext|extension|year|month|week|day|weekday|priority)\b"),
    ("codes", r"\b(line|agents?|doctor|desk|status|type|queue|slot|number)\b"),
)
_DATE = r"\d+[-/. ]\w+[-/. ]\d\d+|[a-z]{3,9} +\d+\w*,? .*\d{4}"
_TEXTS = {
    "timestamps": rf"(?=.*\d:\d\d).*({_DATE}).*|{COMPACT}",
    "dates": rf"(\w+,? )?({_DATE})",
    "weekdays": "|".join(f"{day[:3]}({day[3:]})?" for day in WEEKDAYS),
    "times of day": r"([01]?\d|2[0-4]):\d\d(:[\d.,]+)? ?([ap]m)?( ?[-–].*)?|\d\d? ?[ap]m",
    "durations": rf"(\d+[-+.]|\d+ days?,? )?\d*:[\d:.,]+|(?=P?T?\d){WITH_UNITS}",
}
_CUSTOMERS = (
    r"\b((call|contact|interaction|conversation|session|job|ticket|visit|linked|unique) ?)?id$"
)


@dataclass(frozen=True)
class Guess:
    position: int
    name: str
    rows: Sequence[Row]
    separator: str | None

    @property
    def key(self) -> Column:
        return self.name or self.position + 1

    @property
    def quoted(self) -> str:
        """The key, as a job file writes it."""
        return json.dumps(self.key, ensure_ascii=False)

    @cached_property
    def cells(self) -> list[str]:
        return [row[self.position].strip() if self.position < len(row) else "" for row in self.rows]

    @cached_property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]

    @cached_property
    def numbers(self) -> Floats:
        decimal = "," if self.separator == ";" and "," in "".join(self.filled) else "."
        numbers = parse_numbers(strings(self.filled), "", decimal, None)
        return numbers[np.isfinite(numbers)]

    def is_named(self, pattern: str) -> bool:
        words = fold(re.sub(r"(?<=[a-z])(?=[A-Z])|[^\w%]|_", " ", self.name))
        return re.search(pattern, words) is not None

    @cached_property
    def kind(self) -> str:
        if not self.filled:
            return "nothing"
        named = next((kind for kind, pattern in _NAMES if self.is_named(pattern)), None)
        for kind, pattern in _TEXTS.items():
            fitting = [re.fullmatch(pattern, cell[:80], re.I) for cell in self.filled[:200]]
            if sum(map(bool, fitting)) > 0.7 * len(fitting):
                timed = named == "durations" and not self.is_named(r"^time|start|end|entry|arriv")
                short = all(
                    re.match("0?0:", cell) for cell in self.filled[:: 1 + len(self.filled) // 9]
                )
                return "durations" if kind == "times of day" and (timed or short) else kind
        if len(self.numbers) > 0.7 * len(self.filled):
            return self._kind_of_number(named)
        few = len(set(self.filled)) <= max(2, min(30, len(self.filled) / 2))
        return "ids" if named == "ids" else "labels" if few else "text"

    def _kind_of_number(self, named: str | None) -> str:
        middle, steps = np.median(self.numbers), np.diff(self.numbers)
        if (
            named != "ids"
            and any(1e9 < middle / 1000**k < 2.2e9 for k in range(4))
            and (np.ptp(self.numbers) < middle / 10)
        ):
            return "timestamps"
        if self.is_named(r"\b(date|datum|day)$") and middle > 10000:
            return "dates"
        if (
            named in ("times as numbers", None)
            and 36526 < middle < 54789
            and (self.numbers % 1).any()
        ):
            return "timestamps"
        if len(steps) > 1 and (steps == 1).all() and named in (None, "counts"):
            return "ids"
        return (
            "codes" if named == "counts" and self.numbers.max() <= 1 else named or "unnamed numbers"
        )

    @property
    def names_customers(self) -> bool:
        """Whether this is the id of a call or visit, and not of an agent or a queue."""
        return self.is_named("^" + _CUSTOMERS) and self.kind == "ids"

    @property
    def is_mean(self) -> bool:
        return self.is_named(r"\b(aht|att|asa|avg|average|mean)\b")

    @property
    def is_end(self) -> bool:
        return self.is_named(r"\b(end|ending|until)\b") and not self.is_named("start|begin")

    @property
    def is_day(self) -> bool:
        return self.kind in ("dates", "weekdays", "timestamps") or self.is_named(
            r"day|date|week|month"
        )

    @property
    def is_smooth(self) -> bool:
        """Counts follow the time of day, so each is like the one before."""
        centred = self.numbers - self.numbers.mean()
        bound = max(0.4, 1.2 / np.sqrt(len(centred))) * (centred @ centred)
        return bool(centred[1:] @ centred[:-1] > bound)


def guess_columns(table: Table) -> list[Guess]:
    names, sample = table.header.names, table.sample
    rows = [[] if is_underline(row) or list(row) == names else row for row in sample]
    return [Guess(i, name, rows, table.separator) for i, name in enumerate(names)]

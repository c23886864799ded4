"""What a column of numbers seems to hold, by its name and its first cells.

A guess never changes a value. It only stops a doubtful reading, or suggests a key.
"""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpusim.logs.arrow import strings
from gpusim.logs.log import Floats
from gpusim.logs.numbers import parse_numbers
from gpusim.logs.table import Row, Table, fold, is_underline, trim

_NAMES = (  # For columns of numbers. The first that fits decides.
    ("ids", r"\b((unique|linked|job|call|u)?id|ref|key|mrn|no|nr)$"),
    ("ids", r"^(call|job|ticket|visit|patient|customer|case)( num(ber)?)?$"),
    ("rates", r"\b(per|calls|arrivals) (h|hr|hour)\b|^((arrival|call|hourly) )?rate$|^lambda"),
    ("numbers", r"\b(pct|percent|level|share|rate|occupancy|score|sl|price|fee|cost|size)\b|%"),
    ("times as numbers", r"^(hour( of day)?|hr|ts|timestamp|interval|arriv(al|ed)|start|end)$"),
    ("times as numbers", r"^((start|end|arrival|interval) )?(time|start|hour)$"),
    ("counts", r"\b(calls|arrivals|contacts|count|volume) (per|in|by)\b"),
    ("durations", r"\b(aht|att|acw|asa|talk|hold|wrap|wait\w*|dur\w*|dauer|elapsed|latency|los)\b"),
    ("durations", r"\b(handle|length|\w*time|\w*secs?|seconds|mins?|minutes|hours|ms|s|service)\b"),
    ("counts", r"\b(calls|offer(ed)?|counts?|volume|arrivals|contacts|requests|n|qty|quantity)\b"),
    ("counts", r"\b(tickets|visits|patients|chats|emails|orders|customers|interactions|jobs)\b"),
    ("counts", r"\b(received|inbound|answered|handled|abandoned|forecast|demand|hits|nco|total)\b"),
    ("counts", r"\b(attendances|admissions|anrufe|anzahl|llamadas|appels|chamadas|chiamate)\b"),
    ("counts", r"^num|number of|^(mon|tue|wed|thu|fri|sat|sun)(\w*day)?$|^\d+ \w+ \d+$"),
    ("codes", r"\b(age|room|code|phone|zip|ext|extension|year|month|week|day|weekday|priority)\b"),
    ("codes", r"\b(line|agents?|doctor|desk|status|type|queue|slot|number)\b"),
)
DATE = r"\d+[-/. ]\w+[-/. ]\d\d+|[a-z]{3,9} +\d+\w*,? .*\d{4}"
DAY_NAME = rf"(?i){DATE}|^(mon|tues?|wed(nes)?|thu(rs)?|fri|sat(ur)?|sun)(day)?$"
# The id of a call or visit, and not of an agent or a queue.
CUSTOMER = r"^((call|contact|interaction|conversation|job|ticket|visit|linked|unique) ?)?id$"


@dataclass(frozen=True)
class Guess:
    position: int
    name: str
    rows: Sequence[Row]
    separator: str | None

    @property
    def quoted(self) -> str:
        """As a job file names it."""
        return json.dumps(self.name or self.position + 1, ensure_ascii=False)

    @cached_property
    def cells(self) -> list[str]:
        return [row[self.position].strip() if self.position < len(row) else "" for row in self.rows]

    @cached_property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]

    @cached_property
    def numbers(self) -> Floats:
        decimal = "," if self.separator == ";" and "," in "".join(self.filled) else "."
        numbers = parse_numbers(trim(strings(self.filled)), "", decimal, None)
        return numbers[np.isfinite(numbers)]

    def is_named(self, pattern: str) -> bool:
        words = fold(re.sub(r"(?<=[a-z])(?=[A-Z])|[^\w%]|_", " ", self.name))
        return re.search(pattern, words) is not None

    @cached_property
    def named(self) -> str | None:
        return next((kind for kind, pattern in _NAMES if self.is_named(pattern)), None)

    @cached_property
    def kind(self) -> str | None:
        """That of a column of numbers."""
        if len(numbers := self.numbers) <= 0.7 * len(self.filled):
            return None
        running = len(numbers) > 2 and (np.diff(numbers) == 1).all() and not self.named
        if running or (self.named in (None, "counts") and np.median(numbers) > 1e7):
            return "ids"
        is_flag = self.named == "counts" and numbers.max() <= 1
        return "codes" if is_flag else self.named or ("numbers" if numbers.min() < 0 else "unnamed")

    @property
    def is_day(self) -> bool:
        return self.is_named("day|date|week|month") or bool(
            re.search(DAY_NAME, self.filled[0][:40])
        )

    @property
    def varies_as_counts(self) -> bool:
        """Each is like the one before, or they scatter little more than Poisson counts do."""
        centred = self.numbers - (mean := self.numbers.mean())
        smooth = max(0.4, 1.2 / np.sqrt(len(centred))) * (centred @ centred)
        steady = mean > 10 and mean / 4 < centred.var() < 3 * mean and (self.numbers % 5).any()
        return bool(centred[1:] @ centred[:-1] > smooth or steady)


def guess_columns(table: Table) -> list[Guess]:
    names, sample = table.header.names, table.sample
    rows = [[] if is_underline(row) or list(row) == names else row for row in sample]
    return [Guess(i, name, rows, table.separator) for i, name in enumerate(names)]

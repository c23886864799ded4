"""At a glance: a job's answer in a sentence, and a log's columns, arrivals and first job."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from gpusim.errors import ModelError
from gpusim.logs.demand import ratio
from gpusim.logs.formats import read_table
from gpusim.logs.guesses import CUSTOMER, DATE, Guess, guess_columns
from gpusim.logs.instants import COMPACT
from gpusim.logs.keys import Format, Selection
from gpusim.logs.log import Log
from gpusim.logs.numbers import WITH_UNITS
from gpusim.logs.reader import read
from gpusim.logs.windows import WEEKDAYS, weekday

FORMAT = 1

_TEXTS = {
    "timestamps": rf"(?=.*\d:\d\d).*({DATE}).*|{COMPACT}",
    "dates": rf"(\w+,? )?({DATE})",
    "weekdays": "|".join(f"{day[:3]}({day[3:]})?" for day in WEEKDAYS),
    "times of day": r"([01]?\d|2[0-4]):\d\d(:[\d.,]+)? ?([ap]m)?( ?[-–].*)?|\d\d? ?[ap]m",
    "durations": rf"(\d+[-+.]|\d+ days?,? )?\d*:[\d:.,]+|(?=P?T?\d){WITH_UNITS}",
}
_ARRIVAL = r"arriv|start|entry|enter|creat|submit|receiv|interval|time"
_SERVICE = r"\b(aht|handl\w+|talk|ser|service|elapsed|billsec|duration|run)\b"
_WAITING = r"\b(wait\w*|q|queue|asa|ring|speed|limit|vru|ivr)\b"
_OUTCOME = r"outcome|status|state|disposition|result|event"
_SERVED = r"(?i)(agent|answered|completed?|served|handled|complete(agent|caller))"
_STEP = re.compile(r"[\d_+]+\.(batch|extern)")
_UNITS = {
    "ms": "ms|millis\\w*",
    "min": "mins?|minutes",
    "h": "hours|hrs",
    "s": "s|\\w*secs?|seconds",
}


def sentence(stored: Mapping[str, Any]) -> str:
    """Any job's answer in one sentence of plain text, in percentages and the user's units.

    `stored` is plain data, as in answer.json: the `verb`, and the `answer` from its `_to_data`.
    With the answer itself in hand, its `_sentence()` gives the same.
    """
    from gpusim.jobs.verbs import VERBS, EstimateJob

    return VERBS[stored.get("verb", EstimateJob.verb)].stored_answer(stored["answer"])._sentence()


def holds(column: Guess) -> str:
    if not (cells := column.filled[:200]):
        return "nothing"
    for kind, pattern in _TEXTS.items():
        if sum(bool(re.fullmatch(pattern, cell[:80], re.I)) for cell in cells) > 0.7 * len(cells):
            timed = column.named == "durations" and not column.is_named("^time|start|end|arriv")
            short = sum(bool(re.match("0?0:", cell)) for cell in cells) > 0.9 * len(cells)
            brief = timed or (short and not column.is_named(_ARRIVAL + "|exit|end"))
            return "durations" if kind == "times of day" and brief else kind
    if column.kind is None:
        few = len(set(cells)) <= max(2, min(30, len(cells) / 2))
        return "ids" if column.named == "ids" else "labels" if few else "text"
    if column.kind == "unnamed" and all(re.fullmatch(r"([01]\d|2[0-3])[0-5]\d", c) for c in cells):
        return "times of day"
    middle, spread = np.median(column.numbers), np.ptp(np.percentile(column.numbers, [10, 90]))
    unix = any(1e9 < middle / 1000**k < 2.2e9 for k in range(4)) and spread < middle / 10
    whole = not (column.numbers % 1).any()
    if column.is_named(r"\b(date|datum|day)$") and 1e4 < middle < 1e8 and whole:
        return "dates"
    day_numbers = 36526 < middle < 54789 and spread < 999 and not whole
    return "timestamps" if column.named != "ids" and (unix or day_numbers) else column.kind


def _key(column: Guess) -> str | int:
    return column.name or column.position + 1


class Overview:
    """`keys` are those of `Selection` that the user gave, and the rest are guessed."""

    def __init__(self, file: Any, form: Format, keys: dict[str, Any]) -> None:
        self._file, self._form = file, form
        table = read_table(file, Selection(**keys).columns if keys.get("timestamp") else [], form)
        self.columns, self.rows = guess_columns(table), len(next(iter(table.cells.values())))
        self.notes: list[str] = []
        self.warnings: list[str] = []
        del table
        keys = self._without_steps() | keys
        self._arrivals, chosen, log = self._try(self._arrival_keys(keys), form)
        self.demand = log._demand if log and log.in_seconds else None
        self._service = self._service_table(
            chosen if log and log.weights is not None else {}, keys.get("where")
        )

    def to_dict(self) -> dict[str, Any]:
        """What `gpusim inspect --json` prints."""
        columns = [
            {
                "name": _shown(each.name, 60),
                "holds": holds(each).replace("unnamed", "numbers"),
                "examples": [_shown(cell, 36) for cell in list(dict.fromkeys(each.filled))[:3]],
            }
            for each in self.columns
        ]
        rates = self._rates()
        return {
            "format": FORMAT,
            "rows": self.rows,
            "columns": columns,
            "rates": rates,
            "job": self._job(hourly=any(rates.get("all", ()))),
            "notes": self.notes,
            "warnings": self.warnings,
        }

    def _rates(self) -> dict[str, list[float | None]]:
        """Arrivals an hour in each hour of the day, for each weekday and for all days."""
        if self.demand is None:
            return {}
        days, (watched, arrivals, *_) = self.demand.tally(3600)
        groups = {name[:3].title(): weekday(days) == i for i, name in enumerate(WEEKDAYS)}
        groups = (groups if self.demand.dated else {}) | {"all": np.ones(len(days), bool)}
        found = {}
        for name in (name for name in groups if groups[name].any()):
            hours = watched[groups[name]].sum(axis=0)
            rates = ratio(arrivals[groups[name]].sum(axis=0), hours * (hours >= 0.25))
            found[name] = [None if np.isnan(rate) else float(rate) for rate in rates]
        return found

    def _job(self, hourly: bool) -> str:
        arrivals = self._arrivals or '{ dist = "exponential", rate = "60/h" }  # Not from the log.'
        service = self._service or '{ dist = "exponential", mean = "3 min" }  # Not from the log.'
        return (
            f'[model]\nkind = "queue"\nwait_limit = "20 s"\narrivals = {arrivals}\n'
            f'service = {service}\n\n[staff]\nservice_level = "80%"\n'
        ) + "hourly = true\n" * hourly

    def _pick(self, *kinds: str, named: str = "", unless: str = "^$.") -> Guess | None:
        found = [
            each for each in self.columns if holds(each) in kinds and not each.is_named(unless)
        ]
        return max(found, key=lambda each: each.is_named(named), default=None)

    def _without_steps(self) -> dict[str, Any]:
        """Slurm lists each job again for each of its steps."""
        for column in self.columns:
            if column.named == "ids" and any(map(_STEP.fullmatch, column.filled)):
                return {"where": {_key(column): {"not_like": "*.*"}}}
        return {}

    def _arrival_keys(self, given: dict[str, Any]) -> Iterator[dict[str, Any]]:
        """Ways to read the arrivals, the plainest first."""
        clock = self._pick("timestamps", named=_ARRIVAL)
        clock = clock or self._pick("times of day", "times as numbers", named=_ARRIVAL)
        date = self._pick("dates") if clock and holds(clock) != "timestamps" else None
        customer = next((each for each in self.columns if each.is_named(CUSTOMER)), None)
        guessed = {"timestamp": clock and _key(clock), "date": date and _key(date)}
        keys = {key: value for key, value in guessed.items() if value} | given
        if "timestamp" not in keys:
            self.notes.append(
                "No column seems to hold times of arrival. Name one with --timestamp."
            )
            return
        if customer and len(set(customer.filled)) < 0.98 * len(customer.filled):
            keys = {"id": _key(customer)} | keys
        counts = self._pick("counts", "rates", named="offer|received|arriv|calls")
        counts = counts or self._pick("unnamed")
        yield keys
        if counts and not {"count", "rate"} & set(keys):
            yield keys | {"id": None, "rate" if counts.kind == "rates" else "count": _key(counts)}

    def _service_table(self, report: dict[str, Any], where: Any) -> str | None:
        column = self._pick("durations", named=_SERVICE, unless=_WAITING)
        if column is None:
            return None
        keys: dict[str, Any] = report | {"column": _key(column), "where": where}
        outcome = self._pick("labels", named=_OUTCOME)
        if outcome and not (where or report) and len(set(outcome.filled)) > 1:
            served = sorted({cell for cell in outcome.filled if re.fullmatch(_SERVED, cell)})
            keys["where"] = {_key(outcome): served} if served else None
        form, remark = self._form, ""
        if form.unit is None and len(column.numbers) > len(column.filled) / 2:
            unit = next(
                (u for u, names in _UNITS.items() if column.is_named(rf"\b({names})\b")), None
            )
            form, remark = replace(form, unit=unit or "s"), "" if unit else "  # Check the unit."
        table, _, _ = self._try([keys], form)
        return table and table + remark

    def _try(self, choices: Any, form: Format) -> tuple[str | None, Any, Log | None]:
        """The first choice of keys that reads, as a job writes it."""
        problems = []
        for keys in choices:
            try:
                log = read(self._file, Selection(**keys), form)
                if not log.in_seconds and form.timestamp_unit is None:
                    form = replace(form, timestamp_unit=self._unit_of(keys["timestamp"]))
                    log = read(self._file, Selection(**keys), form)
            except ModelError as error:
                problems.append(str(error))
                continue
            self.notes += [each for each in (log.summary, *log.notes) if each not in self.notes]
            warnings = log._by_hour().warnings if log.arrivals else log.warnings
            self.warnings += [each for each in warnings if each not in self.warnings]
            return _toml({"file": str(self._file)} | keys | asdict(form)), keys, log
        self.warnings += problems[:1]
        return None, {}, None

    def _unit_of(self, column: Any) -> str:
        numbers = [
            each.numbers for each in self.columns if column in (_key(each), str(each.position + 1))
        ]
        size = np.median(numbers[0]) if numbers and len(numbers[0]) else 0
        unit = "s" if size < 1e11 else "ms" if size < 1e14 else "us" if size < 1e17 else "ns"
        self.notes.append(f'The times are plain numbers. Check that timestamp_unit is "{unit}".')
        return unit


def _shown(text: str, most: int) -> str:
    """With nothing that a terminal would obey."""
    return "".join(letter if letter.isprintable() else " " for letter in text[:most])


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        keys = {
            key: key if re.fullmatch(r"[A-Za-z_]+", str(key)) else _toml(str(key)) for key in value
        }
        pairs = (f"{keys[key]} = {_toml(item)}" for key, item in value.items() if item is not None)
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, Sequence) and not isinstance(value, str) and len(value) == 1:
        return _toml(value[0])
    return json.dumps(value, ensure_ascii=False)

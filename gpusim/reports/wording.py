"""Estimates in words. A row here is one of `Result._readable`: in percent, or the user's unit."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

Row = Mapping[str, Any]

_MOST_CLAUSES = 3
_MOST_DIGITS = 3
_WIDE = 0.05  # An interval is worth its words if it reaches further than this share of the value.
_TINY = 1e-3  # In percent or the user's unit. A planner wants no digits below it.
_MULTIPLES = {1e9: " billion", 1e6: " million", 1: ""}


class Measure(NamedTuple):
    noun: str
    clause: str  # Of a single value.
    is_share: bool = False
    has_view: bool = True
    entry: str = "entry"  # What a vector's positions stand for.


# The outputs that planners know, in the order in which they ask about them.
MEASURES = {
    "service_level": Measure("service level", "{x} are served within {limit}", True),
    "blocking": Measure("share turned away", "{x} are turned away", True),
    "p_lost": Measure("share turned away", "{x} are turned away", True),
    "p_abandon": Measure("share who give up", "{x} give up", True),
    "wait": Measure("mean wait", "the mean wait is {x}"),
    "served_wait": Measure("mean wait of the served", "those served wait {x} on average"),
    "p_wait": Measure("share who wait", "{x} have to wait", True),
    "utilization": Measure("utilization", "servers are busy {x} of the time", True),
    "sojourn": Measure("mean time in the system", "the mean time in the system is {x}"),
    "in_system": Measure("mean number present", "{x} are present on average"),
    "in_queue": Measure("mean number in line", "{x} are in line on average"),
    "in_system_at_arrival": Measure("mean number found present", "arrivals find {x} present"),
    "p_served": Measure("share who are served", "{x} are served", True),
    "p_blocked": Measure("share blocked after service", "{x} are blocked after service", True),
    "p_full": Measure("share of time full", "it is full {x} of the time", True),
    "p_empty": Measure("share of time empty", "it is empty {x} of the time", True),
    "knock_out": Measure("knock-out price", "the knock-out option is worth {x}", has_view=False),
    "knock_in": Measure("knock-in price", "the knock-in option is worth {x}", has_view=False),
    "vanilla": Measure("vanilla price", "the vanilla option is worth {x}", has_view=False),
    "win": Measure("chance of winning", "the chance of winning is {x}", True, False, "player"),
}
_TARGETS = {
    "service_level": "{x} served within {limit}",
    "p_abandon": "at most {x} giving up",
    **dict.fromkeys(("blocking", "p_lost"), "at most {x} turned away"),
}
_QUANTILES = {"wait": "{level} wait at most {x}", "sojourn": "{level} are done within {x}"}


def measure_of(row: Row) -> Measure | None:
    """A model that is no queue may use one of those names for something else."""
    measure = MEASURES.get(row["measure"])
    if measure is None or row["level"] or measure.has_view != bool(row["view"]):
        return None
    return measure if measure.is_share == (row["unit"] == "%") else None


def noun(row: Row) -> str:
    measure = measure_of(row)
    return measure.noun if measure else row["name"]


def drawn(row: Row) -> str | None:
    """What a single draw of it is, as "wait" for the mean wait or one of its quantiles."""
    measure = MEASURES.get(row["measure"].removesuffix("_distribution"))
    is_mean = measure and row["view"] and measure.noun.startswith("mean ")
    return measure.noun.removeprefix("mean ") if measure and is_mean else None


def words(row: Row) -> str | None:
    """Its name in plain words, if there are any and the user has not named it."""
    # A share may come as a plain number, such as the slowdown model's abandonments an arrival.
    measure = MEASURES.get(row["measure"]) if row["view"] and not row["level"] else measure_of(row)
    thing = drawn(row)
    if row["is_renamed"] or not (measure or thing):
        return None
    if measure is None:
        return f"{percentile(row) if row['level'] else 'distribution'} of {thing}"
    if row["measure"] == "service_level" and row["limit"]:
        return f"{'service level' if row['has_excuses'] else 'served'} within {limit_of(row)}"
    return measure.noun


def heading(row: Row, with_entry: bool = True) -> str:
    if (name := words(row)) is None:
        return row["quantity"] if with_entry else row["name"]
    entry = row["label"] if row["measure"].endswith("_distribution") else entry_of(row)
    where = ", ".join(filter(None, [row["part"], entry * (with_entry and not row["is_by_limit"])]))
    return name + f" ({where})" * bool(where)


def percentile(row: Row) -> str:
    level = f"{row['level']:g}"
    ending = {"1": "st", "2": "nd", "3": "rd"}.get(level[-1] * (level[-2:-1] != "1"), "th")
    return f"{level}{ending} percentile"


def entry_of(row: Row) -> str:
    measure = measure_of(row)
    return f"{measure.entry if measure else 'entry'} " * row["label"].isdigit() + row["label"]


def ends(row: Row) -> tuple[float, float]:
    """Of the widest interval that is known."""
    return row.get("input_low", row["low"]), row.get("input_high", row["high"])


def with_unit(text: str, unit: str | None) -> str:
    return text + ("%" if unit == "%" else f" {unit}" if unit else "")


def exactly(value: float, unit: str | None) -> str:
    """A figure that the user gave."""
    return with_unit(f"{value:,.6g}", unit)


def amount(row: Row, with_interval: bool = False) -> str:
    """To three digits, or fewer if the run supports no more. 99.992% counts as one digit."""
    mean, unit, (low, high) = row["mean"], row["unit"], ends(row)
    if mean == 0 == low and 0 < high < math.inf:
        return f"under {with_unit(f'{high:.2g}', unit)}"
    if text := extreme(row):
        return "roughly " * (row["guarantee"] == "approximate") + text
    size = min(abs(mean), abs(100 - mean)) if unit == "%" else abs(mean)
    decimals = _MOST_DIGITS - 1 - math.floor(math.log10(size)) if size else 0
    decimals = min(decimals, max(decimals - 1, 1)) if unit == "%" else decimals
    if 0 < (half := (row["high"] - row["low"]) / 2) < math.inf:
        decimals = min(decimals, math.ceil(-math.log10(half) + 0.3))

    def written(value: float) -> str:
        if value and not 1e-4 <= abs(value) < 1e12:
            return f"{value:.1e}"
        return f"{value:z,.{max(decimals, 0)}f}"

    text = with_unit(written(mean), unit)
    if with_interval and max(high - mean, mean - low) > _WIDE * max(size, unit == "%" and mean / 5):
        span = f"{written(low)} to {written(high)}" if high < math.inf else written(low)
        text += f" ({with_unit(span, unit)}{' or more' * (high == math.inf)})"
    return "roughly " * (row["guarantee"] == "approximate") + text


def extreme(row: Row) -> str | None:
    """Next to nothing, or nearly all, as odds or as a bound that the whole interval keeps."""
    mean, unit, (low, high) = row["mean"], row["unit"], ends(row)
    if not (measure_of(row) and (unit or row["kind"] == "count")):  # Bare times have no scale.
        return None

    def bound(gap: float) -> float:
        step = 10 ** math.floor(math.log10(max(gap, _TINY)))
        return step * max(math.ceil(gap / step), 1)

    if unit == "%" and 100 - mean < _TINY and 90 < low < 100:
        return f"over {exactly(100 - bound(100 - low), unit)}"
    if not (0 < mean < _TINY and high < math.inf):
        return None
    if unit == "%" and mean > 1e-9 and high < 1.25 * mean:
        odds = float(f"{100 / mean:.2g}")
        multiple = next(each for each in _MULTIPLES if odds >= each)
        return f"about 1 in {odds / multiple:,g}{_MULTIPLES[multiple]}"
    return f"under {exactly(bound(high), unit)}"


def findings(quantities: Iterable[Sequence[Row]]) -> str:
    """The few that matter most, as clauses. Each quantity comes as the rows of its entries."""
    chosen: dict[object, Sequence[Row]] = {}
    for rows in sorted(quantities, key=_rank):  # A day's total stands for its intervals too.
        row = rows[0]
        chosen.setdefault((row["measure"] or row["name"], row["level"], row["part"]), rows)
    first = list(chosen.values())[:_MOST_CLAUSES]
    return listing([_clause(rows, with_interval=at == 0) for at, rows in enumerate(first)])


def foremost(quantities: Iterable[Sequence[Row]]) -> str:
    return min(quantities, key=_rank)[0]["name"]


def telling(rows: Sequence[Row]) -> Row:
    """The entry that speaks for a vector: the worst, or of several wait limits the first."""
    if rows[0]["is_by_limit"]:
        return rows[0]
    return (min if rows[0]["measure"] == "service_level" else max)(rows, key=lambda x: x["mean"])


def subject(rows: Sequence[Row]) -> str:
    """What that entry is called."""
    row, is_vector = rows[0], len(rows) > 1 and not rows[0]["is_by_limit"]
    if measure_of(row) is None:
        return "the highest entry of " * is_vector + row["name"]
    worst = "lowest " if row["measure"] == "service_level" else "highest "
    return f"the {worst * is_vector}{noun(row)}" + f" ({row['part']})" * bool(row["part"])


def _rank(rows: Sequence[Row]) -> tuple[float, bool]:
    row, order = rows[0], list(MEASURES)
    if row["level"]:  # Nobody gets a quantile without asking for it.
        return 0.5, False
    place = order.index(row["measure"]) if measure_of(row) else len(order)
    # An entry that has only a number says less than any total.
    return place + len(order) * (row["label"] == "0" and not row["is_by_limit"]), bool(row["label"])


def _clause(rows: Sequence[Row], with_interval: bool) -> str:
    row, measure = rows[0], measure_of(rows[0])
    if row["measure"].endswith("_distribution"):
        row = max(rows, key=lambda each: each["mean"])
        name = f"the {drawn(row)}" if drawn(row) else row["measure"].removesuffix("_distribution")
        return f"{name} is most often {row['label']} ({amount(row)} of the time)"
    if len(rows) > 1 and not row["is_by_limit"]:
        if measure:
            return f"{subject(rows)} is {_located(telling(rows))}"
        least, greatest = (pick(rows, key=lambda each: each["mean"]) for pick in (min, max))
        return f"{row['name']} runs from {_located(least)} to {_located(greatest)}"
    where = row["part"] or ("" if row["is_by_limit"] else row["label"])
    template = measure.clause if measure else None
    if measure and row["measure"] == "service_level" and row["has_excuses"]:
        template = "the service level within {limit} is {x}"  # It is no plain share of arrivals.
    if row["level"] and row["view"]:
        template = _QUANTILES.get(row["measure"])
    if template is None:
        return f"{'the ' * bool(words(row))}{heading(row)} is {amount(row, with_interval)}"
    level = f"{row['level']:g}%"
    clause = template.format(x=amount(row, with_interval), limit=limit_of(row), level=level)
    return clause + f" ({where})" * bool(where)


def _located(row: Row) -> str:
    return f"{amount(row)} ({entry_of(row)})"


def limit_of(row: Row) -> str:
    limit = row["limit"] or "the wait limit"
    return f"a wait of {limit}" if limit[-1].isdigit() else limit


def target(row: Row, limit: float) -> str:
    """What a staffing is to achieve, for a limit in the row's unit."""
    template = _TARGETS.get(row["measure"], "a {noun} of at most {x}")
    return template.format(x=exactly(limit, row["unit"]), limit=limit_of(row), noun=noun(row))


def listing(parts: Sequence[str]) -> str:
    return ", ".join(parts[:-1]) + " and " * (len(parts) > 1) + parts[-1]


def counted(count: float, thing: str) -> str:
    return f"{count:,.10g} {thing}{'s' * (count != 1)}"

"""The rows that are only part of a file's layout: blanks, comments, headers, rules and totals."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpusim.logs.arrow import distinct, equal, matches, raw, strings, to_mask
from gpusim.logs.log import Mask
from gpusim.logs.table import LABEL, Table, fold, is_underline, is_value

_SUMS = r"(?:sub|sous-)?tota+l(?:s|e|es)?|sum|(?:zwischen)?summe|gesamt\w*|(?:teil)?ergebnis"
_MEASURES = "average|avg|mean|count|max|min"
TOTAL = rf"(?i)\b(?:{_SUMS}|{_MEASURES})\b"
_FILLERS = r"\b(?:grand|for|of|daily|day|weekly|week|all|général|general)\b"
_FOOTER_ROWS = 20


def not_data(table: Table) -> dict[str, Mask]:
    kinds = {"blank": np.logical_and.reduce([to_mask(equal(c, "")) for c in table.cells.values()])}
    if LABEL not in table.cells:
        return kinds  # The file holds nothing but records.
    labels, names = table.cells[LABEL], table.header.names
    footer = np.flatnonzero(~kinds["blank"][-10_000:])[-_FOOTER_ROWS:] + max(
        0, len(labels) - 10_000
    )
    ends = {"in comments": r"^(#$|# |```|\(\d+ (rows?|row\(s\))( affected)?\)$|\d+ rows in set)"}
    ends["of rules and units"] = r"^[-=+:_ ]*(---|===)[-=+:_ ]*$"
    for kind, pattern in ends.items():
        kinds[kind] = _search(labels, r"#|```|row|---|===", pattern)
    if len(labels) and table.sample and any(table.sample[0]) and is_underline(table.sample[0]):
        kinds["of rules and units"][0] = len(names) > 1 or table.sample[0][0].startswith("(")
    if any(names) and pc.any(equal(labels, next(filter(None, names)))).as_py():
        kinds["repeating the header"] = np.logical_and.reduce(
            [to_mask(equal(cells, names[i])) for i, cells in table.cells.items() if i != LABEL]
        )
    if _search(labels, f"(?i){_SUMS}|{_MEASURES}", TOTAL).any():
        kinds["of totals"] = _totals(labels, footer)
    return kinds


def _search(labels: pa.ChunkedArray, hint: str, pattern: str) -> Mask:
    """A look for the hint in the text of a whole chunk spares most of them the pattern."""
    found = [np.zeros(0, bool)]
    for chunk in labels.chunks:
        text = raw(chunk)
        likely = matches(strings([text.decode(errors="ignore")]), hint)[0]
        found.append(matches(chunk, pattern) if likely else np.zeros(len(chunk), bool))
    return np.concatenate(found)


def _totals(labels: pa.ChunkedArray, footer: np.ndarray) -> Mask:
    """Tell "Billing Total" from a queue named "Total Care", or a priority of "Average"."""
    texts, rows = distinct(labels)
    counts = np.bincount(rows)
    in_runs = np.bincount(rows[1:][rows[1:] == rows[:-1]], minlength=len(texts)) > 0
    some = labels[:1000].to_pylist()
    among_values = 2 * sum(map(is_value, some)) > len(some)
    others = set() if among_values else {_plain(text) for text in texts[:100_000].to_pylist()}
    totals = np.zeros(len(texts), bool)
    for i in np.flatnonzero(matches(texts, TOTAL) & ~in_runs)[:100_000]:
        text, once = fold(texts[i].as_py()), counts[i] == 1
        group = _plain(re.sub(TOTAL, "", text))
        of_a_group = among_values or (bool(group) and group in others)
        bare = not _plain(re.sub(_FILLERS, "", re.sub(r"[:(].*", "", re.sub(TOTAL, "", text))))
        if re.search(rf"\b({_SUMS})\b", text):
            totals[i] = of_a_group or bare or (once and bool(re.search(rf"({_SUMS})\W*$", text)))
        else:
            last = bare and i in rows[footer] and text not in ("max", "min")
            totals[i] = once and (of_a_group or last)
    return totals[rows]


def _plain(text: str) -> str:
    return " ".join(re.findall(r"\w+", re.sub(r"^\W*(for|of)\b", "", fold(text))))

"""The rows that are only part of a file's layout: blanks, comments, headers, rules and totals."""

import re

import numpy as np
import pyarrow as pa

from gpusim.logs.arrow import distinct, equal, matches, raw, strings
from gpusim.logs.log import Mask
from gpusim.logs.table import LABEL, Table, fold, is_underline, is_value

_SUMS = r"(?:sub|sous-)?tota+l(?:s|e|es)?|sum|(?:zwischen)?summe|gesamt\w*|(?:teil)?ergebnis"
_MEASURES = "average|avg|mean|count|max|min"
TOTAL = rf"(?i)\b(?:{_SUMS}|{_MEASURES})\b"
_FILLERS = r"\b(?:grand|for|of|daily|day|weekly|week|all|général|general)\b"
_COMMENT = r"^(#$|# |```|[-=+: ]*(---|===)[-=+: ]*$|\(\d+ row[(s)]*( affected)?\)$|\d+ rows in set)"
_FOOTER_ROWS = 20


def not_data(table: Table) -> dict[str, Mask]:
    kinds = {"blank": np.logical_and.reduce([equal(c, "") for c in table.cells.values()])}
    labels, names = table.cells.get(LABEL), table.header.names
    if labels is None or not len(labels):
        return kinds  # The file holds nothing but records.
    if any(names) and equal(labels, next(filter(None, names))).any():
        same = [equal(cells, names[i]) for i, cells in table.cells.items() if i != LABEL]
        kinds["repeating the header"] = np.logical_and.reduce(same)
    if len(names) > 1 and table.sample and is_underline(table.sample[0]):
        kinds["below the header"] = np.arange(len(labels)) == 0
    if any(map(_may_be_layout, labels.chunks)):
        kinds["in comments"] = matches(labels, _COMMENT)
        kinds["of totals"] = _totals(labels, np.flatnonzero(~kinds["blank"])[-_FOOTER_ROWS:])
    return kinds


def _may_be_layout(chunk: pa.Array) -> bool:
    """One look at all of the text spares most files a look at each label."""
    text = raw(chunk)
    whole = strings([text.decode(errors="ignore") if text.strip(b"0") else ""])
    return matches(whole, f"(?i)#|```|row|---|===|{_SUMS}|{_MEASURES}")[0]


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
        groups = {
            _plain(text[: word.start()] + text[word.end() :]) for word in re.finditer(TOTAL, text)
        }
        of_a_group = among_values or bool(groups & others - {""})
        bare = not _plain(re.sub(_FILLERS, "", re.sub(r"[:(].*", "", re.sub(TOTAL, "", text))))
        if re.search(rf"\b({_SUMS})\b", text):
            totals[i] = of_a_group or bare or (once and bool(re.search(rf"({_SUMS})\W*$", text)))
        else:
            last = bare and i in rows[footer] and text not in ("max", "min")
            totals[i] = once and (of_a_group or last)
    return totals[rows]


def _plain(text: str) -> str:
    return " ".join(re.findall(r"\w+", re.sub(r"^\W*(for|of)\b", "", fold(text))))

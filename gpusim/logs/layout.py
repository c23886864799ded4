"""The rows that are only part of a file's layout: blanks, comments, headers, rules and totals."""

import re

import numpy as np
import pyarrow as pa

from gpusim.logs.arrow import distinct, equal, from_numpy, matches, raw, strings
from gpusim.logs.log import Mask
from gpusim.logs.table import LABEL, Table, fold, is_underline, is_value

_SUMS = r"(?:sub|sous-)?tota+l(?:s|e|es)?|sum|(?:zwischen)?summe|gesamt\w*|(?:teil)?ergebnis"
_MEASURES = "average|avg|mean|count|max|min"
TOTAL = rf"(?i)\b(?:{_SUMS}|{_MEASURES})\b"
_FILLERS = r"\b(?:grand|for|of|daily|day|weekly|week|all|général|general)\b"
_COMMENT = r"^(#$|# |```|[-=+: ]*(---|===)[-=+: ]*$|\(\d+ row[(s)]*( affected)?\)$|\d+ rows in set)"
_FOOTER, _MOST = 20, 20_000  # Rows, and different labels.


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
    likely = [_may_be_layout(chunk) for chunk in labels.chunks]

    def search(pattern: str) -> Mask:
        pairs = zip(labels.chunks, likely, strict=True)
        return np.hstack([matches(c, pattern) if ok else np.zeros(len(c), bool) for c, ok in pairs])

    kinds["in comments"] = search(_COMMENT)
    if (marked := search(TOTAL)).any():
        kinds["of totals"] = _totals(labels, marked, np.flatnonzero(~kinds["blank"])[-_FOOTER:][0])
    return kinds


def _may_be_layout(chunk: pa.Array) -> bool:
    """One look at all of the text spares most chunks a look at each label."""
    text = raw(chunk).strip(b"0").decode(errors="ignore")
    return bool(text) and matches(strings([text]), f"(?i)#|```|row|---|===|{_SUMS}|{_MEASURES}")[0]


def _totals(labels: pa.ChunkedArray, marked: Mask, footer: int) -> Mask:
    """Tell "Billing Total" from a queue named "Total Care", or a priority of "Average"."""
    at, (texts, which) = np.flatnonzero(marked), distinct(labels.filter(from_numpy(marked)))
    counts, totals = np.bincount(which), np.zeros(len(texts), bool)
    in_runs = which[1:][(np.diff(at) == 1) & (np.diff(which) == 0)]
    some, above = labels[:1000].to_pylist(), labels.filter(from_numpy(np.roll(marked, -1)))
    among_values = 2 * sum(map(is_value, some)) > len(some)
    others = {*map(_plain, some + above.unique()[:_MOST].to_pylist())} - {""}
    for i in np.setdiff1d(which, in_runs)[:_MOST]:
        text, once = fold(texts[i].as_py()), counts[i] == 1
        groups = {_plain(text[: m.start()] + text[m.end() :]) for m in re.finditer(TOTAL, text)}
        of_a_group = among_values or bool(groups & others)
        bare = not _plain(re.sub(rf"{TOTAL}|{_FILLERS}|[:(].*", "", text))
        if re.search(rf"\b({_SUMS})\b", text):
            totals[i] = of_a_group or bare or (once and bool(re.search(rf"({_SUMS})\W*$", text)))
        elif once and text not in ("max", "min"):
            totals[i] = of_a_group or (bare and at[which == i][0] >= footer)
    marked[at] = totals[which]
    return marked


def _plain(text: str) -> str:
    return " ".join(re.findall(r"\w+", re.sub(r"^\W*(for|of)\b", "", fold(text))))

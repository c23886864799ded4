"""Text files: separated by commas, semicolons, tabs or bars, or aligned with spaces."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from statistics import mode
from typing import TextIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpusim.errors import ModelError
from gpusim.logs.arrow import blanked, equal, from_numpy, matches, pieces, raw, strings
from gpusim.logs.fields import QUOTED_WORDS, SPACES, Block, blocks
from gpusim.logs.log import Column, Mask
from gpusim.logs.numbers import WITH_UNITS
from gpusim.logs.source import check_rows
from gpusim.logs.table import LABEL, SAMPLE_ROWS, Row, Table, find_header, is_value
from gpusim.logs.zones import ABBREVIATIONS

_ONE_COLUMN = "\x1f"  # A separator that no line contains.
_COMMENT = ("#", ";", "%", "```")
_RULE = re.compile(r" *[-=]{2,}( +[-=]+)+\s*")
_DATE = r"([a-z]{3,9},? )?(\d+[-/. ]\w+[-/. ]\d+|\d{6}|\d{8}|[a-z]{3,9} \d+, \d{4}),?[T ]"
_LONE_VALUE = re.compile(
    rf"[-+]?[\d.]+(?:,\d+)?(?:e[-+]?\d+)?|(?=\d){WITH_UNITS}"
    r"|\w{3} \w{3} +\d+ [\d:]+( \w+)? \d{4}"
    rf"|({_DATE}|\d+ days?,? )?-?\d+:[\d:.,+Z-]+(\s[AP]M)?( [-+]....| {'| '.join(ABBREVIATIONS)})*",
    re.I,
)


def read_delimited(name: str, top: str, stream: TextIO, columns: Sequence[Column]) -> Table:
    """`top` is the start of the text, and `stream` is all of it."""
    top = top.replace("#Fields: ", "", 1)  # The header of a W3C log.
    lines = top.split("\n", SAMPLE_ROWS)[:SAMPLE_ROWS]
    places = _ruled_places(lines)
    separator = SPACES if places else _find_separator(lines)
    if separator == SPACES:
        places = places or _aligned_places(lines)
    rows = _split_sample(lines, separator, places)
    header = find_header(name, rows, columns)
    sample = rows[header.rows_above_data :]
    width = len(header.names) if any(header.names) else mode(len(row) for row in sample if row)
    chunks: dict[int, list[pa.Array]] = {i: [] for i in (*header.positions(columns), LABEL)}
    misfits, count = [np.empty(0, np.int16)], 0
    for _ in range(header.rows_above_data):
        stream.readline()
    try:
        for block in blocks(stream, separator, places):
            check_rows(name, count := count + len(block.ends))
            labels = _labels(block, width)
            comments = _comments(labels, block.counts != width, separator)
            for i, column in chunks.items():
                cells = labels if i == LABEL else block.column(i)
                column.append(blanked(cells, comments, "#" * (i == LABEL)))
            shifted = _shifted(block, width, separator) & ~comments
            misfits.append(np.where(shifted, block.counts.clip(max=9999), 0).astype(np.int16))
    except EOFError as cause:
        row = header.rows_above_data + count + 1
        raise ModelError(f"{name}, row {row}: {cause}. Fix it, or export the log again.") from None
    whole = {i: pa.chunked_array(column, pa.string()) for i, column in chunks.items()}
    return Table(header, whole, sample, {}, np.concatenate(misfits), width, separator)


def _comments(firsts: pa.Array, uneven: Mask, separator: str) -> Mask:
    """Between separators, "#12" is a ticket and "#N/A" a failed formula."""
    text = raw(firsts)
    if not any(mark[0].encode() in text for mark in _COMMENT):
        return np.zeros_like(uneven)
    if separator == SPACES:
        return matches(firsts, "^([#;%]|```)")
    return matches(firsts, "^(#$|# |```)") | (uneven & matches(firsts, r"^[#;%]($|\D)"))


def _labels(block: Block, width: int) -> pa.Array:
    """A label that starts and ends with a digit marks a row of data, and need not be copied."""
    if (block.rims(*block.bounds(0)) - ord("0")).max() < 10:
        return pa.repeat(strings(["0"])[0], len(block.ends))
    labels = block.column(0)
    for position in range(1, min(width, 5)):
        if not (blank := equal(labels, "")).any():
            break
        labels = pc.if_else(from_numpy(blank), block.column(position), labels)
    return labels


def _shifted(block: Block, width: int, separator: str) -> Mask:
    """Between separators, a row may stop early, or go on with empty fields."""
    if separator == SPACES:
        return (block.counts != width) & (block.counts > 0)
    long = block.counts > width
    if long.any():
        beyond = pieces(block.content, block.bounds(width)[0][long], block.ends[long])
        long[long] = matches(beyond, rf'[^{separator}\s"]')
    return long


def _ruled_places(lines: Sequence[str]) -> list[int]:
    """Where columns start, by the line of dashes below the header."""
    rule = next(filter(_RULE.fullmatch, lines[:100]), "")
    return [run.start() if i else 0 for i, run in enumerate(re.finditer("[-=]+", rule))]


def _aligned_places(lines: Sequence[str]) -> list[int]:
    """Where columns start, if blank cells or cells of several words make the rows uneven."""
    lines = [line for line in lines if line.strip() and not line.lstrip().startswith(_COMMENT)]
    counts = [len(line.split()) for line in lines]
    if len(set(counts)) < 2 or max(map(len, lines)) > 1000:
        return []
    filled = {i for line in lines for i, letter in enumerate(line) if letter != " "}
    places = sorted(i for i in filled if i - 1 not in filled)
    width = max(counts) if any(map(is_value, lines[0].split())) else counts[0]
    return [0, *places[1:]] if 1 < len(places) == width else []


def _find_separator(sample: Sequence[str]) -> str:
    if sample and (declared := re.fullmatch(r'"?sep=([\t,;|])"?\s*', sample[0])):
        return declared[1]
    lines = [line for line in sample if line.strip()]
    lines = [line for line in lines if not line.lstrip().startswith(_COMMENT)][:200] or lines
    # What a web server puts in quotes is full of commas and semicolons.
    lines = [re.sub(rf"(?<=[^,;|\s] ){QUOTED_WORDS}", "-", line) for line in lines]
    body = lines[len(lines) // 2 :]  # Titles are at the top.
    lone = [len(line) < 80 and bool(_LONE_VALUE.fullmatch(line.strip(' \t"'))) for line in lines]
    if 2 * sum(lone[len(lines) // 2 :]) > len(body):
        # "1,5" is one number under a header with no comma, and otherwise two.
        above = lines[: lone.index(True)]
        if "," not in (above[-1] if above else "".join(lines)):
            return _ONE_COLUMN

    def agreement(separator: str) -> int:
        widths = Counter(len(row) for row in _split_sample(body, separator) if len(row) > 1)
        if 2 * widths.total() < len(body):
            return 0
        usual = max(widths, key=widths.__getitem__, default=0)
        return sum(len(row) == usual for row in _split_sample(lines, separator))

    # Commas come last, because they also appear inside numbers and names.
    best = max("\t;|,", key=agreement)
    return best if agreement(best) else SPACES


def _split_sample(lines: Sequence[str], separator: str, places: Sequence[int] = ()) -> list[Row]:
    def aligned(line: str) -> Row:
        if places:
            return [line[a:b].strip() for a, b in pairwise([*places, len(line)])]
        return [word.strip('"') for word in re.findall(rf"{QUOTED_WORDS}|\S+", line)]

    if separator == SPACES:
        return [[] if line.lstrip().startswith(_COMMENT) else aligned(line) for line in lines]
    cut = ([line[: csv.field_size_limit()]] for line in lines)
    return [next(csv.reader(line, delimiter=separator, skipinitialspace=True), []) for line in cut]

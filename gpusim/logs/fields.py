"""Cut text into rows and fields, a block at a time.

Arrow's and pandas' parsers need rows of one width, and Python's is ten times too slow. So NumPy
finds the separators, and only the fields that are wanted are copied.
"""

import re
from collections.abc import Iterator, Sequence
from typing import TextIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpusim.logs.arrow import pieces, raw
from gpusim.logs.log import Indices, Mask
from gpusim.logs.table import trim

SPACES = " "
MAX_ROW_BYTES = 1 << 22
QUOTED_WORDS = r'(?<!\S)"(?:[^"\\\n]|\\.|"")*+"(?!\S)'  # As web servers write them.

_BLOCK = 1 << 19
_LINE_END, _QUOTE = b'\n"'


class Block:
    """The whole rows at the start of some text. They end at `ends`, and have `counts` fields."""

    def __init__(self, content: bytes, separator: str) -> None:
        self.content, self.data = content, np.frombuffer(content, np.uint8)
        line_ends = self.data == _LINE_END
        marks = self.data <= ord(" ") if separator == SPACES else self.data == ord(separator)
        marks |= line_ends
        self._quotes = self._escapes = b'"' in content
        if self._quotes:
            quotes = self.data == _QUOTE
            marks &= ~self._quoted(quotes, marks | quotes, separator)
            self._escapes = bool((quotes[1:] & quotes[:-1]).any())
        if separator == SPACES:
            edges, self._gap = np.flatnonzero(np.diff(marks, prepend=True)), 0
            self._opens, self._closes = edges[::2], edges[1::2]
            self.ends = np.flatnonzero(line_ends)
            through = np.searchsorted(self._opens, self.ends)
        else:  # A field closes one byte before the next opens.
            edges, self._gap = np.flatnonzero(np.append(True, marks)), 1
            self._opens, self._closes = edges[:-1], edges[1:]
            self.ends = np.flatnonzero(line_ends & marks)
            through = np.arange(1, len(self.ends) + 1) * (
                (len(edges) - 1) // max(len(self.ends), 1)
            )
            if not np.array_equal(edges[through], self.ends + 1):  # It is ragged.
                through = np.flatnonzero(np.append(False, line_ends).take(edges))
        self.counts = np.diff(through, prepend=0)
        self._firsts = through - self.counts

    def column(self, position: int) -> pa.Array:
        cells = pieces(self.content, *(bounds := self.bounds(position)))
        cells = pc.replace_substring(cells, '""', '"') if self._escapes else cells
        return cells if self.rims(*bounds).min() > _QUOTE and raw(cells).isascii() else trim(cells)

    def rims(self, opens: Indices, closes: Indices) -> Indices:
        """The first and last bytes of these fields."""
        return np.append(self.data.take(opens), self.data.take(closes - 1))

    def bounds(self, position: int) -> tuple[Indices, Indices]:
        present = slice(None) if self.counts.min() > position else self.counts > position
        index = self._firsts[present] + position
        opens, closes = self._opens.take(index), self._closes.take(index) - self._gap
        if self._quotes:
            quoted = (self.data.take(opens) == _QUOTE) & (self.data.take(closes - 1) == _QUOTE)
            opens, closes = opens + quoted, np.maximum(closes - quoted, opens + quoted)
        if len(index) == len(self.ends):
            return opens, closes
        bounds = self.ends.copy(), self.ends.copy()
        bounds[0][present], bounds[1][present] = opens, closes
        return bounds

    def _quoted(self, quotes: Mask, edges: Mask, separator: str) -> Mask:
        """The bytes within quotes. A quote that does not start a field is an ordinary letter."""
        inside = _running_parity(quotes)
        stray = (quotes & inside)[1:] & ~edges[:-1] | (quotes & ~inside)[:-1] & ~edges[1:]
        if not (stray.any() or (separator == SPACES and inside[self.data == _LINE_END].any())):
            return inside
        # A field of several lines that does not end with its quote is taken to be still open.
        others = f"[^{re.escape(separator)}\n]"
        field = rf'"(?:[^"\n]|"")*+"|"(?:[^"]|"")*+"(?!{others})|"(?s:.*)'
        pattern = QUOTED_WORDS if separator == SPACES else rf"(?<!{others}) *+(?:{field})"
        inside[:] = False
        for match in re.finditer(pattern.encode(), self.content):
            inside[match.start() : match.end()] = True
        return inside


def _running_parity(flags: Mask) -> Mask:
    """What logical_xor.accumulate gives, but 64 at a time."""
    words = np.packbits(np.pad(flags, (0, -len(flags) % 64)), bitorder="little").view("<u8")
    for shift in (1, 2, 4, 8, 16, 32):
        words ^= words << shift
    words[1:] ^= -np.bitwise_xor.accumulate(words[:-1] >> 63)
    return np.unpackbits(words.view("B"), count=len(flags), bitorder="little").view(bool)


class FixedBlock(Block):
    """Columns that start at fixed places. A row that runs across one counts a field too many."""

    def __init__(self, content: bytes, places: Sequence[int]) -> None:
        self.content, self.data = content, np.frombuffer(content, np.uint8)
        self.ends = np.flatnonzero(self.data == _LINE_END)
        self._places, self._escapes = [*places, len(content)], False
        # Places count characters, and in UTF-8 a byte of the form 10xxxxxx does not start one.
        self._letters = None if content.isascii() else np.flatnonzero(self.data >> 6 != 2)
        self._lasts = self.ends if self._letters is None else self._letters.searchsorted(self.ends)
        self._firsts = np.append(0, self._lasts[:-1] + 1)
        crossed = [self.data[self._byte(place - 1)] > ord(" ") for place in places[1:]]
        self.counts = len(places) + np.any(crossed, axis=0)

    def bounds(self, position: int) -> tuple[Indices, Indices]:
        return self._byte(self._places[position]), self._byte(self._places[position + 1])

    def _byte(self, place: int) -> Indices:
        letter = np.minimum(self._firsts + place, self._lasts)
        return letter if self._letters is None else self._letters[letter]


def blocks(stream: TextIO, separator: str, places: Sequence[int]) -> Iterator[Block]:
    np.empty(32 * _BLOCK, "B")  # After freeing this, glibc keeps each block's memory for the next.
    rest, more = b"", True
    while more:
        text = stream.read(_BLOCK)
        more = bool(text)
        rest += text.encode(errors="replace") if more or not rest else b"\n"
        if lines := rest[: rest.rfind(b"\n") + 1]:
            block = FixedBlock(lines, places) if places else Block(lines, separator)
            if len(block.ends):
                yield block
                rest = rest[block.ends[-1] + 1 :]
        if len(rest) > (MAX_ROW_BYTES if more else 0):
            unclosed = "a quotation mark is misplaced or never closed"
            raise EOFError(unclosed if b'"' in rest else "it is longer than 4 MB")

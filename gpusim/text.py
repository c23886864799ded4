"""Decode text as editors and spreadsheets save it."""

import codecs
import io
import re

from gpusim.errors import ModelError

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
# Zero bytes alone do not make a file binary: fixed-width exports pad with them.
_CONTROL = re.compile(rb"[\x01-\x08]")
# A file does not say which code page it uses. All of them agree on digits and separators.
CODE_PAGES = ("cp1252", "latin-1")


def decode(content: bytes, name: str = "The file", encoding: str | None = None) -> str:
    """The text of a file, with no byte-order mark and every line ending in a line feed."""
    candidates = encodings(content[:4096], name, encoding)
    for candidate in candidates:
        try:
            return io.TextIOWrapper(io.BytesIO(content), candidate).read()
        except UnicodeError:
            continue
    raise undecodable(name, candidates[0])


def encodings(head: bytes, name: str, stated: str | None = None) -> tuple[str, ...]:
    """The encodings to try, in order, for a file that begins with `head`."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return (encoding,)
    if stated is not None:
        try:
            "".encode(stated)
        except (LookupError, ValueError):
            raise ModelError(
                f"Unknown encoding {stated!r}. Use a name such as 'utf-8' or 'cp1255'."
            ) from None
        return (stated,)
    if not _CONTROL.search(head) and head.count(0) <= len(head) / 8:
        return ("utf-8", *CODE_PAGES)
    # Unmarked UTF-16 shows itself by the zero half of each ASCII character.
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 4:
        return ("utf-16-be" if even > odd else "utf-16-le",)
    raise ModelError(f"{name} is not a text file. Save it as text, in UTF-8.")


def undecodable(name: str, encoding: str) -> ModelError:
    return ModelError(f"{name} is not valid {encoding} text. Save it again as UTF-8.")

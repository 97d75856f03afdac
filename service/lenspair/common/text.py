"""Text as editors and spreadsheets save it, and as people read it."""

import codecs
import math
import re
from collections.abc import Sequence
from pathlib import Path

from lenspair.errors import InputError

_FEW = 5
# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def encoding_of(data: bytes) -> str:
    """Name the Unicode encoding that a byte-order mark or the first character implies."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if len(data) >= 2 and data[:2].count(0) == 1:
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8-sig"


def decode(data: bytes, *, errors: str = "strict") -> str:
    """Decode Unicode text, with every kind of line ending as a line feed."""
    try:
        text = data.decode(encoding_of(data), errors)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} is not UTF-8 or UTF-16 text; save it as UTF-8") from error
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def read_text(path: Path, *, errors: str = "strict") -> str:
    """Read a text file, naming it in any error."""
    try:
        return decode(path.read_bytes(), errors=errors)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def printable(text: str) -> str:
    """Keep text to one line that any terminal, log or database can hold."""
    return "".join(c if c.isprintable() else " " if c.isspace() else "\ufffd" for c in text)


def first_few(names: Sequence[str]) -> str:
    """List a few names, and count the rest."""
    rest = f" and {len(names) - _FEW} more" if len(names) > _FEW else ""
    return printable(", ".join(name[:100] for name in names[:_FEW])) + rest


def parse_number(cell: str) -> float:
    """Read a number as a spreadsheet may write it; anything else is NaN."""
    cell = re.sub(r"(?<=\d)(?:[\s'](?=\d{3})|,(?=\d{3}\.)|\.(?=\d{3},))", "", cell)  # Thousands.
    try:
        value = float(cell.removesuffix("%").replace(",", ".").replace("−", "-"))
    except ValueError:
        return math.nan
    return value / 100 if cell.endswith("%") else value


def format_number(value: float, digits: int = 3) -> str:
    """Write a few significant digits, without an exponent for everyday sizes."""
    text = f"{value:.{digits}g}"
    return f"{float(text):,.0f}" if 10**digits <= abs(float(text)) < 1e7 else text

"""The rows of a catalogue, whether it is delimited text, JSON or a layout that Astropy knows."""

import csv
import io
import logging
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from itertools import product, zip_longest
from typing import Any

from lenspair.errors import InputError
from lenspair.formats import limits
from lenspair.formats.catalog_columns import FIGURES, KEY, Cells, column_name
from lenspair.formats.encodings import decode_json
from lenspair.formats.sniffing import describe_foreign

log = logging.getLogger(__name__)

Rows = Iterator[tuple[str, Cells]]
"""Each with its place in the file."""
Known = Mapping[str, str]
"""As `meanings` gives it."""

ADVICE = "--column NAME=HEADING, as in gps=time, names a column that is spelled otherwise"
_TITLE_LINES = 50
# Astropy's own guessing tries more layouts, and one takes hours over a long line.
_LAYOUTS = "fixed_width_two_line rst ipac cds latex aastex fixed_width basic commented_header"
_CDS_COLUMN, _MOST_COLUMNS = re.compile(r"\d +[AIFE]\d"), 300
_AS_WRITTEN = {"*": [str, float, int]}  # Text, unless the layout itself gives a type.
_JSON_START = re.compile(r'\s*(\{\s*("|\}|$)|\[\s*([\[{\]]|$))')
_PART = re.compile(r"best|median|(lower|upper|unit)(_error|_05|_95)?")


def text_rows(text: str, known: Known) -> Rows:
    """Tell the layout by the content, and yield the rows."""
    if not _JSON_START.match(text):
        return _table_rows(text, known)
    listed, is_lines = re.subn(r"\}(?=[ \t]*\n\s*\{)", "},", text)
    document = decode_json(f"[{listed}]" if is_lines else text, limits.CATALOG_CELLS)
    if next(json_rows(document, known), None) is None:
        raise InputError(f"the JSON lists no events as objects with gps or a GW name; {ADVICE}")
    if isinstance(document, dict) and document.get("results") and document.get("next"):
        log.warning("This is only one page of GWOSC's list; `catalog --fetch` takes them all")
    return json_rows(document, known)


def json_rows(document: Any, known: Known, key: str = "") -> Rows:
    """Find the events, however they are wrapped: GWOSC's v1 keys them by name; v2 lists them."""
    match document:
        case list():
            for item in document:
                yield from json_rows(item, known)
        case {"columns": list(headings), "data": list(rows)}:  # As pandas splits a table.
            for label, cells in zip_longest(_items(document.get("index")), rows, fillvalue=""):
                record = dict(zip(map(str, headings), _items(cells), strict=False))
                yield from json_rows(record, known, str(label))
        case dict():
            yield from _object_rows(_flat(document), known, key)


def _object_rows(record: dict[str, Any], known: Known, key: str) -> Rows:
    said = {known.get(column_name(heading)): value for heading, value in record.items()}
    has_figures = not said.keys().isdisjoint(FIGURES)
    if all(isinstance(value, dict | list) for value in record.values()):
        # What only describes the columns has no time under gps.
        if re.search(r"\d{3}\D?\d{3}", str(said["gps"])) if "gps" in said else has_figures:
            record = _transposed(record)
    elif "gps" in said or (has_figures and re.search(r"'GW\d{6}", str([key, record]))):
        cells = {heading: str(value) for heading, value in record.items() if value is not None}
        # A label is a row's number, unless the table was indexed by name.
        label = {KEY: key} if key and not key.isdigit() else {}
        yield f"event {said.get('name') or key or said.get('gps')!r:.70}", cells | label
        return
    # The schema for community catalogues names the catalogue once, above its events.
    above = {"catalog_name": str(record["catalog_name"])} if "catalog_name" in record else {}
    for heading, inner in record.items():
        yield from ((place, above | cells) for place, cells in json_rows(inner, known, heading))


def _transposed(columns: dict[str, Any]) -> dict[str, Any]:
    rows: dict[str, dict[str, Any]] = {}
    for heading, cells in columns.items():
        for label, cell in cells.items() if isinstance(cells, dict) else enumerate(cells):
            rows.setdefault(str(label), {})[heading] = cell
    return rows


def _flat(record: dict[str, Any]) -> dict[str, Any]:
    """Give each nested figure a column, and its bounds theirs.

    As on GWOSC's pages, the preferred analysis counts, and the most significant of the searches.
    """
    record = dict(record)
    if strain := _objects(record.get("strain")):
        record["strain"] = [file.get("detector") for file in strain]
    analyses = _objects(record.get("pe_sets")) or [{}]
    preferred = max(analyses, key=lambda each: bool(each.get("is_preferred")))
    searches = _objects(record.get("search"))
    searched = [figure for each in searches for figure in _objects(each.get("parameters"))]
    listed = _objects(record.get("default_parameters")) + _objects(preferred.get("parameters"))
    for prefix, figures in (("search.", sorted(searched, key=_size)), ("", listed)):
        record |= {f"{prefix}{p.get('name', p.get('parameter_name'))}": p for p in figures}
    for heading, figure in list(record.items()):
        if isinstance(figure, dict) and figure.keys() & {"best", "median"}:
            errors = _items(figure.get("err")) or [figure.get("err")]
            errors.sort(key=lambda each: not str(each).startswith("-"))
            for key, value in ({"lower": errors[0], "upper": errors[-1]} | figure).items():
                if part := _PART.fullmatch(key):
                    record[f"{heading}_{part[1]}" if part[1] else heading] = value
    return record


def _size(figure: dict[str, Any]) -> float:
    best = figure.get("best", figure.get("median"))
    return best if isinstance(best, int | float) else 0


def _items(value: Any) -> list[Any]:
    return value if isinstance(value, list) else []


def _objects(value: Any) -> list[dict[str, Any]]:
    return [item for item in _items(value) if isinstance(item, dict)]


def _table_rows(text: str, known: Known) -> Rows:
    lines = io.StringIO(text.rstrip()).readlines()
    if re.match(r"\s*#\s*%ECSV", text):
        return _astropy_rows(lines, known, "ecsv")

    def fitness(delimiter: str, start: int) -> tuple[bool, int]:
        count = _count_known(next(_split(lines[start : start + 1], delimiter), []), known)
        return count > 1 and delimiter != " ", count  # A title has spaces too.

    # The headings are the line that has most known ones.
    delimiter, start = max(product(",;\t| ", range(_TITLE_LINES)), key=lambda each: fitness(*each))
    is_delimited, count = fitness(delimiter, start)
    if not count or re.search(r'^\{\s*"', text[:2048], re.MULTILINE):  # JSON below a comment.
        wanted = f"a table with a heading such as gps or snr ({ADVICE})"
        raise InputError(describe_foreign(text[:2048].encode(), wanted))
    if not is_delimited or (delimiter == "|" and "|" not in lines[-1]):  # The latter is IPAC's.
        # Astropy spends milliseconds on each column's name and unit.
        widest = max(len(re.split(r"[\s|&]+", line)) for line in lines)
        if max(len(_CDS_COLUMN.findall(text)), widest) > _MOST_COLUMNS:
            raise InputError(
                f"it has more columns than the limit of {_MOST_COLUMNS}; save it as CSV"
            )
        for part, layout in product((lines, lines[start:]), _LAYOUTS.split()):
            with suppress(InputError):
                return _astropy_rows(part, known, layout)
    if delimiter == " ":
        raise InputError("its columns are set apart by spaces, but do not line up; save it as CSV")
    return _delimited_rows(lines, start, delimiter)


def _count_known(headings: Iterable[str], known: Known) -> int:
    return len(known.keys() & map(column_name, headings))


def _split(lines: list[str], delimiter: str) -> Any:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _delimited_rows(lines: list[str], start: int, delimiter: str) -> Rows:
    """Unlike Astropy, bear with footnotes and with headings that come again."""
    reader = _split(lines[start:], delimiter)
    headings = [each.strip("# \t\xa0") for each in next(reader)]
    repeated = headings[1:]  # The first may carry a byte-order mark.
    for cells in reader:
        place, line = f"line {start + reader.line_num}", delimiter.join(cells)
        if line.startswith("#") or list(map(str.strip, cells[1:])) == repeated:
            continue
        if "".join(cells[len(headings) :]).strip() and re.search(r"\d{6}", line):
            raise InputError(f"{place}: the row has more cells than the header")
        yield place, dict(zip(headings, cells, strict=False))


def _astropy_rows(lines: list[str], known: Known, layout: str) -> Rows:
    from astropy.io import ascii

    lines = [line.rstrip("\n") for line in lines if line.strip()]
    header = "\n".join(line.lstrip()[1:] for line in lines if line.lstrip().startswith("#"))
    # YAML's merges can expand without bound, and Astropy writes none.
    if len(header) > limits.YAML_BYTES or re.search(r"<<\s*:|!!merge", header):
        raise InputError("the ECSV header is beyond the limits on YAML")
    if sum(len(line.split()) for line in lines) > limits.CATALOG_CELLS:
        raise InputError(f"it has more cells than the limit of {limits.CATALOG_CELLS:,}")
    try:
        with warnings.catch_warnings(action="ignore"):
            table = ascii.read(lines, format=layout, guess=False, converters=_AS_WRITTEN)
    except Exception as error:  # Astropy passes on whatever YAML and NumPy raise.
        raise InputError(f"the ECSV is cut off or invalid: {error!s:.200}") from error
    if _count_known(table.colnames, known) < 2:
        raise InputError(f"its only headings are {', '.join(table.colnames):.200}; {ADVICE}")
    columns: dict[str, Any] = {}
    for name, column in table.columns.items():
        columns[name] = [str(getattr(cell, "value", cell)) for cell in column]
        if unit := getattr(column, "unit", None):
            columns[f"{name}_unit"] = [str(unit)] * len(table)
    return (
        (f"row {number}", cells) for number, cells in enumerate(_transposed(columns).values(), 1)
    )

"""The rows of a catalogue in CSV, in ECSV, and in JSON as GWOSC or pandas writes it."""

import csv
import io
import json
import logging
import re
import warnings
from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

from lenspair.errors import InputError
from lenspair.formats import limits
from lenspair.formats.catalog_row import FIGURE_COLUMNS, Row, column_name

log = logging.getLogger(__name__)

_TITLE_LINES = 20
_ADVICE = "--column gps=HEADING names a column that is spelled otherwise"
_JSON_START = re.compile(r'\s*(\{\s*("|\}|$)|\[\s*([\[{\]]|$))')
_V2_PARTS = {"best": "", "lower_error": "_lower", "upper_error": "_upper", "unit": "_unit"}


def text_rows(text: str, renamed: Mapping[str, str]) -> Iterator[Row]:
    """Tell the format by the content, and yield the rows. ``renamed`` is as for `column_name`."""
    if re.match(r"\s*#\s*%ECSV", text):
        return _ecsv_rows(text, renamed)
    if not _JSON_START.match(text):
        return _csv_rows(io.StringIO(text).readlines(), renamed)
    try:
        document = json.loads(text, strict=False)
        rows = list(islice(json_rows(document, renamed=renamed), limits.CATALOG_ROWS + 1))
    except RecursionError:
        raise InputError("the JSON is nested too deeply") from None
    except ValueError as error:
        cut_off = not text.rstrip().endswith(("}", "]"))
        raise InputError(f"the JSON is {'cut off' if cut_off else 'invalid'}: {error}") from error
    if not rows:
        raise InputError(f"the JSON lists no events with the key gps or gps_time; {_ADVICE}")
    if isinstance(document, dict) and document.get("results") and document.get("next"):
        log.warning("This is only one page of GWOSC's list; `catalog --fetch` takes them all")
    return iter(rows)


def json_rows(
    document: Any, key: str = "", renamed: Mapping[str, str] | None = None
) -> Iterator[Row]:
    """Find the events, however they are wrapped: v1 keys them by name, and v2 lists them."""
    if isinstance(document, list):
        for item in document:
            yield from json_rows(item, "", renamed)
    elif isinstance(document, dict):
        record = {column_name(name, renamed): value for name, value in document.items()}
        if "gps" not in record:
            for name, value in document.items():
                yield from json_rows(value, name, renamed)
        elif all(isinstance(value, dict | list) for value in record.values()):
            yield from _rows_by_column(record)
        else:
            yield _json_row(record, key)


def _rows_by_column(columns: dict[str, Any]) -> Iterator[Row]:
    records: dict[str, dict[str, Any]] = {}
    for name, cells in columns.items():
        for label, cell in cells.items() if isinstance(cells, dict) else enumerate(cells):
            records.setdefault(str(label), {})[name] = cell
            if len(records) > limits.CATALOG_ROWS:
                break
    # A label is the event's name if the table was indexed by that, and otherwise a row's number.
    return (_json_row(each, "" if key.isdigit() else key) for key, each in records.items())


def _json_row(record: dict[str, Any], key: str) -> Row:
    name, _, version = key.partition("-v")
    values = {"name": name, "version": version}
    values["detectors"] = str([file.get("detector") for file in _objects(record.get("strain"))])
    for parameter in _objects(record.get("default_parameters")):
        column = column_name(str(parameter.get("name")))
        record |= {column + suffix: parameter.get(part) for part, suffix in _V2_PARTS.items()}
    values |= {column: str(value) for column, value in record.items() if value is not None}
    label = values.get("commonname") or values["name"] or values.get("gps", "")
    return Row(f"event {label!r:.70}", values)


def _objects(value: Any) -> list[dict[str, Any]]:
    return [item for item in value if isinstance(item, dict)] if isinstance(value, list) else []


def _ecsv_rows(text: str, renamed: Mapping[str, str]) -> Iterator[Row]:
    from astropy.table import Table

    lines = [line for line in text.split("\n") if line.strip()]
    header = "\n".join(line.lstrip()[1:] for line in lines if line.lstrip().startswith("#"))
    # YAML's merges can expand without bound, and Astropy writes none.
    if len(header) > limits.YAML_BYTES or re.search(r"<<\s*:|!!merge", header):
        raise InputError("the ECSV header is beyond the limits on YAML")
    if len(lines) > limits.CATALOG_ROWS or text.count(" ") > limits.CATALOG_CELLS:
        raise InputError("it has more rows or cells than the limit")
    try:
        with warnings.catch_warnings(action="ignore"):
            table = Table.read(lines, format="ascii.ecsv")
    except Exception as error:  # Astropy passes on whatever YAML and NumPy raise.
        raise InputError(f"the ECSV is cut off or invalid: {error!s:.200}") from error
    columns = {column_name(name, renamed): table[name] for name in table.colnames}
    if "gps" not in columns:
        raise InputError(f"the table has no column gps or gps_time; {_ADVICE}")
    units = {f"{name}_unit": str(getattr(each, "unit", "")) for name, each in columns.items()}
    for number, cells in enumerate(zip(*columns.values(), strict=True), 1):
        texts = (str(getattr(cell, "value", cell)) for cell in cells)
        yield Row(f"row {number}", units | dict(zip(columns, texts, strict=True)))


def _csv_rows(lines: list[str], renamed: Mapping[str, str]) -> Iterator[Row]:
    header_line, delimiter, columns = _find_header(lines, renamed)
    reader = csv.reader(lines[header_line:], delimiter=delimiter, skipinitialspace=True)
    for cells in reader:
        row = Row(f"line {header_line + reader.line_num}", dict(zip(columns, cells, strict=False)))
        if column_name(row.text("gps"), renamed) == "gps" or "".join(cells[:1]).startswith("#"):
            continue
        if row.text("gps") and any(cell.strip() for cell in cells[len(columns) :]):
            raise InputError(f"{row.place}: the row has more cells than the header")
        yield row


def _find_header(lines: list[str], renamed: Mapping[str, str]) -> tuple[int, str, list[str]]:
    for number, line in enumerate(lines[:_TITLE_LINES], 1):
        for delimiter in ",;\t|":
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
            columns = [column_name(cell, renamed) for cell in cells]
            if "gps" in columns and any(name in columns for name in FIGURE_COLUMNS):
                return number, delimiter, columns
    raise InputError(
        "it is not ECSV or JSON, and no header row has the column gps beside "
        f"network_matched_filter_snr, chirp_mass, chirp_mass_source or p_astro; {_ADVICE}"
    )

"""The rows of a catalogue in CSV, and in the JSON of either version of GWOSC's API."""

import csv
import io
import json
import logging
import re
from collections.abc import Iterator
from typing import Any

from lenspair.errors import InputError
from lenspair.formats.catalog_row import FIGURE_COLUMNS, Row, column_name

log = logging.getLogger(__name__)

_TITLE_LINES = 20
_JSON_START = re.compile(r'\s*(\{\s*("|\}|$)|\[\s*([\[{\]]|$))')
_V2_PARTS = {"best": "", "lower_error": "_lower", "upper_error": "_upper"}


def text_rows(text: str) -> Iterator[Row]:
    """Tell the format by the content, and yield the rows."""
    if not _JSON_START.match(text):
        return _csv_rows(io.StringIO(text).readlines())
    try:
        document = json.loads(text, strict=False)
        rows = list(json_rows(document))
    except RecursionError:
        raise InputError("the JSON is nested too deeply") from None
    except ValueError as error:
        cut_off = not text.rstrip().endswith(("}", "]"))
        raise InputError(f"the JSON is {'cut off' if cut_off else 'invalid'}: {error}") from error
    if not rows:
        raise InputError("the JSON lists no events with a GPS time, as GWOSC's does")
    if isinstance(document, dict) and document.get("results") and document.get("next"):
        log.warning("This is only one page of GWOSC's list; `catalog --fetch` takes them all")
    return iter(rows)


def json_rows(document: Any, key: str = "") -> Iterator[Row]:
    """Find the events, however they are wrapped: v1 keys them by name, and v2 lists them."""
    if isinstance(document, list):
        for item in document:
            yield from json_rows(item)
    elif isinstance(document, dict):
        record = {column_name(name): value for name, value in document.items()}
        if "gps" in record:
            yield _json_row(record, key)
        else:
            for name, value in document.items():
                yield from json_rows(value, name)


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


def _csv_rows(lines: list[str]) -> Iterator[Row]:
    header_line, delimiter, columns = _find_header(lines)
    reader = csv.reader(lines[header_line:], delimiter=delimiter, skipinitialspace=True)
    for cells in reader:
        row = Row(f"line {header_line + reader.line_num}", dict(zip(columns, cells, strict=False)))
        if row.text("gps").lower() == "gps" or "".join(cells[:1]).startswith("#"):
            continue
        if row.text("gps") and any(cell.strip() for cell in cells[len(columns) :]):
            raise InputError(f"{row.place}: the row has more cells than the header")
        yield row


def _find_header(lines: list[str]) -> tuple[int, str, list[str]]:
    for number, line in enumerate(lines[:_TITLE_LINES], 1):
        for delimiter in ",;\t|":
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
            columns = [column_name(cell) for cell in cells]
            if "gps" in columns and any(name in columns for name in FIGURE_COLUMNS):
                return number, delimiter, columns
    raise InputError(
        "it is not JSON, and no header row has the column gps beside network_matched_filter_snr, "
        "chirp_mass, chirp_mass_source or p_astro"
    )

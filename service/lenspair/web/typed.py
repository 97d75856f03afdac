"""Reading a page's fields as people type them, and as its lists print them."""

import re
from collections.abc import Mapping
from datetime import datetime, timedelta
from typing import TypeVar

from pydantic import BaseModel, ValidationError

Model = TypeVar("Model", bound=BaseModel)

_GROUPED = re.compile(r"[1-9]\d{0,2}([, ]\d{3})+(\.\d*)?")
_DATE = re.compile(r"(20\d\d)(?:[-/](\d\d?)(?:[-/](\d\d?))?)?|((?:20)?\d\d)(\d\d)(\d\d)")
_NUMBERS = "min_bayes_factor", "max_false_alarms_per_year", "ln_coherence_ratio", "error"


def read_fields(
    model: type[Model], typed: Mapping[str, str]
) -> tuple[Model | None, dict[str, str]]:
    """Fill a model from a form. Return it, or else None and each field's mistake."""
    values, mistakes = {}, {}
    for name, text in typed.items():
        try:
            if text.strip():
                values[name] = _as_meant(name, text)
        except ValueError as error:
            mistakes[name] = str(error)
    try:
        filled = model.model_validate(values)
    except ValidationError as error:
        found = {str(e["loc"][0]): e["msg"].removeprefix("Value error, ") for e in error.errors()}
        return None, found | mistakes
    return None if mistakes else filled, mistakes


def _as_meant(name: str, text: str) -> str | float:
    if name in ("since", "until"):
        return _moment(text.strip(), is_end=name == "until")
    if name == "min_lensing_probability":
        value = _number(re.sub(r"^\s*(over|under|about)|%\s*$", "", text))
        return value / 100 if "%" in text or value > 1 else value
    # A browser sends two characters for each line break that it counts as one.
    return _number(text) if name in _NUMBERS else text.replace("\r\n", "\n")


def _number(text: str) -> float:
    plain = text.strip().replace("\N{MINUS SIGN}", "-")
    plain = re.sub("[, ]", "", plain) if _GROUPED.fullmatch(plain) else plain.replace(",", ".")
    try:
        return float(plain)
    except ValueError:
        raise ValueError("This is not a number") from None


def _moment(text: str, *, is_end: bool) -> str:
    """Take a bare day, month or year as the whole of it."""
    if not (date := _DATE.fullmatch(text)):
        if re.fullmatch(r"\d{1,8}(\.\d*)?", text):
            raise ValueError("This is neither a date, such as 2024-11-02, nor a recent GPS time")
        return text
    year, *rest = (int(part) for part in date.groups() if part)
    month, day = [*rest, 1, 1][:2]
    start = datetime(2000 + year % 100, month, day)  # noqa: DTZ001
    if not is_end:
        return start.isoformat()
    # Step into the following year, month or day, and go back to its beginning.
    following = start + timedelta(days=(366, 31, 1)[len(rest)])
    following = following if len(rest) == 2 else following.replace(day=1)
    return (following - timedelta(microseconds=1)).isoformat()

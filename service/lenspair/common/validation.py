"""From a TOML file to a checked model, with errors of one line."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from lenspair.common.text import read_text
from lenspair.errors import InputError

Model = TypeVar("Model", bound=BaseModel)


class StrictModel(BaseModel):
    """Refuses unknown keys, and numbers that are not finite."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def read_toml(path: Path) -> dict[str, Any]:
    """Read a TOML file in any Unicode encoding; a legacy code page may show only in comments."""
    try:
        values = tomllib.loads(read_text(path, errors="replace"))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: {error}") from error
    if "\ufffd" in repr(values):
        read_text(path)  # Read strictly, it names the line that is not Unicode.
    return values


def validate(model: type[Model], values: Mapping[str, Any], subject: str) -> Model:
    """Build a model, or explain why not without repeating a value, which may be secret."""
    try:
        return model.model_validate(values)
    except ValidationError as error:
        first = error.errors()[0]
        name = ".".join(part for part in first["loc"] if isinstance(part, str))
        problem = first["msg"].removeprefix("Value error, ").replace("Extra inputs are", "it is")
        raise InputError(f"{subject} {name}".strip() + f": {problem}") from None

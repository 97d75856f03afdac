"""The result of one trial."""

from typing import Literal, NamedTuple


class Check(NamedTuple):
    """What was tried, what was found, and what to do about a warning or a failure."""

    name: str
    status: Literal["ok", "warning", "failed", "skipped"]
    detail: str
    cure: str | None = None

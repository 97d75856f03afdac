"""Reading the result that a folder's ``coherence_ratio.py`` writes."""

import json
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from pydantic import BaseModel, ConfigDict, Field

from lenspair.archive.database import Transaction
from lenspair.common.text import read_text
from lenspair.common.validation import validate
from lenspair.errors import InputError, NotFoundError
from lenspair.scoring.candidate import JointPeResult

Number = Annotated[float, Field(strict=True)]


class ResultFile(BaseModel):
    """The contents of ``coherence_ratio.json``."""

    model_config = ConfigDict(allow_inf_nan=False)

    ln_ratio_sampling_priors: Number
    sampler_error: float | None = Field(default=None, allow_inf_nan=True)
    ln_ratio_population: Number | None = None
    events: tuple[str, str] | None = Field(default=None, description="Whose folder it is")

    def result_of(self, tx: Transaction, a: str, b: str) -> JointPeResult:
        """Take the ratio under the population if there is one, and refuse another pair's."""
        if self.events and _signals(tx, self.events) != {tx.events.signal(n).id for n in (a, b)}:
            theirs = " and ".join(name[:70] for name in self.events)
            raise InputError(f"this result is of {theirs}, not of {a} and {b}")
        # Some samplers give NaN for their error.
        error = self.sampler_error if self.sampler_error == self.sampler_error else None
        plain = self.ln_ratio_sampling_priors
        if self.ln_ratio_population is None:
            return JointPeResult(plain, error, "hanabi, under the sampling priors")
        method = f"hanabi, under a population; {plain:.1f} under the sampling priors"
        return JointPeResult(self.ln_ratio_population, error, method)


class Finding(NamedTuple):
    """What a user gives of a result: numbers or a file, and any words of their own."""

    ln_coherence_ratio: float | None = None
    error: float | None = None
    method: str = ""
    link: str = ""
    file: ResultFile | None = None

    def result_of(self, tx: Transaction, a: str, b: str) -> JointPeResult | None:
        """Return the result for a pair; None if nothing is given."""
        if self.file and self.ln_coherence_ratio is None:
            read = self.file.result_of(tx, a, b)
            error = read.error if self.error is None else self.error
            return replace(read, error=error, method=self.method or read.method, link=self.link)
        if self.ln_coherence_ratio is not None and not self.file:
            return JointPeResult(self.ln_coherence_ratio, self.error, self.method, self.link)
        if self != Finding():
            raise InputError("a result needs either a log coherence ratio or a file, and not both")
        return None


def read_result(path: Path) -> ResultFile:
    """Read the file, or a folder's. If it names no events, the ``pair.json`` beside it does."""
    path = path / "coherence_ratio.json" if path.is_dir() else path
    result, beside = parse_result(read_text(path), str(path)), path.with_name("pair.json")
    if not result.events and beside.is_file():
        pair = _parse_object(read_text(beside), str(beside))
        result.events = str(pair.get("first")), str(pair.get("second"))
    return result


def parse_result(text: str, name: str) -> ResultFile:
    """Read such a file's text."""
    values = _parse_object(text, name)
    return validate(ResultFile, values, f"{name} is no result of coherence_ratio.py:")


def _parse_object(text: str, name: str) -> Mapping[str, Any]:
    try:
        values = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is not JSON: {error}") from error
    if not isinstance(values, dict):
        raise InputError(f"{name} holds no JSON object")
    return values


def _signals(tx: Transaction, names: tuple[str, str]) -> set[str] | None:
    try:
        return {tx.events.signal(name).id for name in names}
    except NotFoundError:
        return None

"""Asking a server again."""

import logging
import time
from collections.abc import Callable, Mapping
from typing import TypeVar

import tenacity
import urllib3

log = logging.getLogger(__name__)

Result = TypeVar("Result")

_PAUSES_S = (0.5, 2.0, 8.0)


def retry_after_s(headers: Mapping[str, str]) -> float:
    """Read the wait that a server asks for, given in seconds or as a date; 0 if there is none."""
    try:
        return urllib3.Retry().parse_retry_after(headers.get("Retry-After", "0"))
    except (urllib3.exceptions.InvalidHeader, ValueError, OverflowError):
        return 0.0


def retrying(
    attempt: Callable[[], Result],
    least_pause_s: Callable[[BaseException], float | None],
    sleep: Callable[[float], object] | None = None,
) -> Result:
    """Try up to four times. ``least_pause_s`` gives None for a failure that waiting cannot mend."""

    def pause_s(state: tenacity.RetryCallState) -> float:
        assert state.outcome is not None
        error = state.outcome.exception() or Exception()
        log.info("An attempt failed: %.200r", error)
        return max(*_PAUSES_S[: state.attempt_number], least_pause_s(error) or 0, 0)

    return tenacity.Retrying(
        retry=tenacity.retry_if_exception(lambda error: least_pause_s(error) is not None),
        stop=tenacity.stop_after_attempt(len(_PAUSES_S) + 1),
        wait=pause_s,
        sleep=sleep or time.sleep,  # type: ignore[arg-type]
        reraise=True,
    )(attempt)

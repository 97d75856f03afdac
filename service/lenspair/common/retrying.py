"""Asking a server again."""

import logging
import time
from collections.abc import Callable
from typing import TypeVar

import tenacity

log = logging.getLogger(__name__)

Result = TypeVar("Result")

_PAUSES_S = (0.5, 2.0, 8.0)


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

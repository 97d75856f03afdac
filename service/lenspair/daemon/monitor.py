"""Noticing when the daemon is deaf, or cannot store what it hears."""

import math
import threading
import time
from collections.abc import Callable
from typing import Any

from lenspair.common.logs import redact
from lenspair.common.times import format_duration, format_time, now
from lenspair.settings import Settings

# Connections drop and mend themselves routinely; only a failure that lasts is a problem.
_GRACE_S = 5.0


class Monitor:
    """Collects signs of life and of trouble from every thread."""

    def __init__(
        self,
        settings: Settings,
        on_gap: Callable[[], None],
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._silence_s = settings.silence_s
        self._secrets = settings.secrets()
        self._on_gap = on_gap
        self._clock = clock
        self._lock = threading.Lock()
        self._last_heard = clock()
        self._last_caught_up = -math.inf
        self._failing_since = 0.0
        self._stream_failure: tuple[bool, str] | None = None
        self._deafness: str | None = None
        self._archive_failures: dict[str, str] = {}
        self._warnings: dict[str, str] = {}

    def heard(self) -> None:
        """A message arrived, on any topic."""
        with self._lock:
            self._last_heard, self._stream_failure = self._clock(), None

    def caught_up(self) -> None:
        """A partition of the alert topic answered that it has nothing more."""
        with self._lock:
            self._last_caught_up = self._clock()

    def reachable(self) -> None:
        """The broker answered a request."""
        with self._lock:
            self._stream_failure = None

    def failed(self, cause: str, *, refused: bool) -> None:
        """The broker is unreachable, or has refused the credentials."""
        with self._lock:
            if self._stream_failure is None:
                self._failing_since = self._clock()
            # A refusal also looks like an outage, but is the cause worth reporting.
            if self._stream_failure is None or refused:
                self._stream_failure = refused, cause

    def deaf(self, cause: str | None) -> None:
        """Record whether part of the alert topic is unreadable, which no other sign clears."""
        with self._lock:
            self._deafness = cause

    def missed(self) -> None:
        """Alerts expired before they were read."""
        self._on_gap()

    def archive(self, user: str, failure: str | None) -> None:
        """Record how a use of the database went; each user clears only its own failure."""
        with self._lock:
            if user == "alerts" and user in self._archive_failures:
                self._last_heard = self._clock()  # The stream was paused, not silent.
            _set_or_clear(self._archive_failures, user, failure)

    def warn(self, subject: str, warning: str | None) -> None:
        """Record or clear trouble that loses no alert."""
        with self._lock:
            _set_or_clear(self._warnings, subject, warning)

    def report(self) -> dict[str, Any]:
        """Say whether all is well, and if not, why."""
        with self._lock:
            problems = sorted(set(self._archive_failures.values()))
            warnings = list(self._warnings.values())
            silent_s = self._clock() - self._last_heard
            if self._stream_failure and self._clock() - self._failing_since >= _GRACE_S:
                problems.append(self._stream_failure[1])
            elif self._deafness:
                problems.append(self._deafness)
            elif silent_s > self._silence_s and "alerts" not in self._archive_failures:
                duration = format_duration(round(silent_s))
                if self._clock() - self._last_caught_up <= self._silence_s:
                    warnings.append(f"No heartbeat for {duration}, but the alert topic answers.")
                else:
                    problems.append(f"the stream is silent: no alert or heartbeat for {duration}")
        return {
            "healthy": not problems,
            "problems": [redact(problem, self._secrets) for problem in problems],
            "warnings": [redact(warning, self._secrets) for warning in warnings],
            "silent_s": round(silent_s, 1),
            "running": True,
            "reported": format_time(now()),
        }


def _set_or_clear(entries: dict[str, str], key: str, value: str | None) -> None:
    if value is None:
        entries.pop(key, None)
    else:
        entries[key] = value

"""Logs on stderr, readable or as JSON, with secrets masked."""

import json
import logging
import re
import sys
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Protocol, TextIO

from lenspair.common.times import format_time

_URL_PASSWORD = re.compile(r"(?<=://)([^/\s:@]*):[^/\s]*@")


class LogSettings(Protocol):
    """The settings that concern logs."""

    @property
    def log_format(self) -> str: ...
    @property
    def log_level(self) -> str: ...
    def secrets(self) -> list[str]: ...


def redact(text: str, secrets: Iterable[str]) -> str:
    """Mask known secrets, and the password of any URL."""
    for secret in sorted(filter(None, secrets), key=len, reverse=True):
        text = text.replace(secret, "***")
    return _URL_PASSWORD.sub(r"\1:***@", text)


class _Formatter(logging.Formatter):
    def __init__(self, secrets: Iterable[str], as_json: bool) -> None:
        super().__init__()
        self._secrets, self._as_json = list(secrets), as_json

    def format(self, record: logging.LogRecord) -> str:
        time = format_time(datetime.fromtimestamp(record.created, UTC))
        text = redact(super().format(record), self._secrets)
        if self._as_json:
            level = record.levelname.lower()
            return json.dumps(
                {"time": time, "level": level, "logger": record.name, "message": text}
            )
        return f"{time} {record.levelname:<7} {text}"


class _StderrHandler(logging.StreamHandler[TextIO]):
    def emit(self, record: logging.LogRecord) -> None:
        # A progress bar replaces sys.stderr while it shows, to print above itself.
        self.stream = sys.stderr
        super().emit(record)

    def flush(self) -> None:
        sys.stderr.flush()


def configure_logging(settings: LogSettings) -> None:
    """Send lenspair's logs, and other libraries' warnings, to stderr."""
    handler = _StderrHandler()
    handler.setFormatter(_Formatter(settings.secrets(), settings.log_format == "json"))
    # Libraries log request URLs below the warning level, and a webhook's URL is a secret.
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.getLogger("lenspair").setLevel(settings.log_level.upper())
    logging.captureWarnings(True)

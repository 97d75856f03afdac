"""GraceDB's public API, read anonymously and politely."""

import json
import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from datetime import datetime
from typing import Any, TypeVar
from urllib.parse import urlencode, urlsplit

import urllib3
from ligo.gracedb.rest import GraceDb

from lenspair.common.retrying import retrying
from lenspair.common.times import from_gps, now, to_gps
from lenspair.common.tls import certificate_problem, root_cause
from lenspair.errors import InputError, LenspairError
from lenspair.events.alert import Details, check_event_id, detector_names, is_mock
from lenspair.formats import limits
from lenspair.formats.alerts import parse_details
from lenspair.ingest.gracedb.periods import ALERT_FILES_SINCE
from lenspair.settings import Settings

log = logging.getLogger(__name__)

Result = TypeVar("Result")

_PAGE_SIZE = 100
_MOST_FILE_PAGES = 100
# ADVOK may be the only sign of an event that was promoted by hand.
_SIGNIFICANT_LABELS = {"SIGNIF_LOCKED", "GCN_PRELIM_SENT", "ADVOK"}
_WRONG_SHAPE = (ValueError, KeyError, TypeError, AttributeError)
_FAILURES = (OSError, urllib3.exceptions.HTTPError, *_WRONG_SHAPE)
_FINAL_STATUSES = {400, 401, 403, 404, 410}


class GraceDbError(LenspairError):
    """GraceDB gave no usable answer, even after retries.

    ``lasting`` tells an answer, such as 404, from an outage.
    """

    def __init__(self, message: str, *, lasting: bool = False) -> None:
        super().__init__(message)
        self.lasting = lasting


class UnusableFileError(GraceDbError):
    """A file arrived whole every time, and could not be read."""

    def __init__(self, payload: bytes, reason: str) -> None:
        super().__init__(reason, lasting=True)
        self.payload = payload


@dataclass(frozen=True)
class Superevent:
    """What a listing says of an event."""

    id: str
    time: datetime
    significant: bool
    retracted: bool
    detectors: tuple[str, ...]
    details: Details


class _Session(GraceDb):  # type: ignore[misc]
    """The official client, with the timeout and the pacing that it lacks.

    It speaks the version of the API that the URL ends in, or else the server's default.
    """

    def __init__(self, settings: Settings, stop: threading.Event, retries: int) -> None:
        super().__init__(settings.gracedb_url.rstrip("/"), force_noauth=True, retries=retries)
        self._timeout_s = settings.gracedb_timeout_s
        self._interval_s = 60 / settings.gracedb_requests_per_minute
        self._next_request = 0.0
        self._stop = stop
        self.site = urlsplit(settings.gracedb_url)
        # Its retries, which honour Retry-After, are mounted for HTTPS only.
        self.mount("http://", self.adapters["https://"])

    def request(self, method: str, url: str, **options: Any) -> Any:
        if self._stop.wait(max(self._next_request - time.monotonic(), 0)):
            raise GraceDbError("stopped")
        self._next_request = time.monotonic() + self._interval_s
        # The server's own links say http:// even when it is reached by HTTPS.
        url = urlsplit(url)._replace(scheme=self.site.scheme, netloc=self.site.netloc).geturl()
        return super().request(method, url, **options | {"timeout": self._timeout_s})


class GraceDbClient:
    """Lists superevents and downloads their files. Setting ``stop`` ends any wait.

    With ``once``, nothing is asked a second time.
    """

    def __init__(
        self, settings: Settings, stop: threading.Event | None = None, *, once: bool = False
    ) -> None:
        self._stop = stop or threading.Event()
        self._once = once
        self._session = _Session(settings, self._stop, retries=0 if once else 5)

    def close(self) -> None:
        """Close all connections."""
        self._session.close()

    def superevents(
        self,
        since: datetime,
        until: datetime,
        on_unreadable: Callable[[str, str], None] = lambda _, text: log.warning("%s", text),
        *,
        newest: int | None = None,
    ) -> Iterator[Superevent]:
        """Yield each real event of a period once, oldest first; or else only the ``newest`` few.

        ``on_unreadable`` is given the id of each record that is skipped, if it has one, and why.
        A GPS range is asked for because run names leave out the engineering runs, and significance
        is judged here because O3 events lack its label.
        """
        period = f"gpstime: {max(int(to_gps(since)), 0)} .. {max(int(to_gps(until)) + 1, 1)}"
        query = {"query": f"category: Production {period}", "count": _PAGE_SIZE, "sort": "t_0"}
        if newest:
            query |= {"count": newest, "sort": "-t_0"}
        root = self._retrying("the API root", self._events_url)
        url: str | None = f"{root}?{urlencode(query)}"
        seen: set[str] = set()
        rows = 0
        while url and not (newest and rows >= newest):
            records, url = self._page(url, rows)
            rows += len(records)
            for record in records:
                try:
                    event = _superevent(record)
                except (*_WRONG_SHAPE, OverflowError) as error:
                    name = (
                        str(record.get("superevent_id") or "") if isinstance(record, dict) else ""
                    )
                    cause = f"in a form that lenspair cannot read ({error!r:.100})"
                    on_unreadable(name, f"GraceDB lists {name[:70] or 'an event'} {cause}.")
                    continue
                if event.id not in seen and not is_mock(event.id):
                    seen.add(event.id)
                    yield event

    def file_names(self, event_id: str) -> list[str]:
        """Name an event's public files, each version apart."""

        def attempt() -> list[str]:
            names, following = _file_page(self._session.files(event_id).json())
            for _ in range(_MOST_FILE_PAGES):
                if not following:
                    return names
                more, following = _file_page(self._session.get(following).json())
                names += more
            raise ValueError("the list has no end")

        return self._retrying(f"the files of {event_id}", attempt)

    def download(self, event_id: str, name: str, parse: Callable[[bytes], Result]) -> Result:
        """Fetch and parse a file, again if it does not parse: it may have been cut off."""

        def attempt() -> Result:
            with self._session.files(event_id, name) as stream:
                payload = stream.read(limits.ALERT_MAP_BYTES + 1)
                if len(payload) > limits.ALERT_MAP_BYTES:
                    too_large = limits.too_large(f"{event_id}/{name}", limits.ALERT_MAP_BYTES)
                    raise GraceDbError(str(too_large), lasting=True)
                stream.read(1)  # Only a further read notices a broken connection.
            try:
                return parse(payload)
            except InputError as error:
                raise UnusableFileError(payload, str(error)) from error

        return self._retrying(f"{event_id}/{name}", attempt)

    def _events_url(self) -> str:
        root = self._session.service_info
        if not (isinstance(root, dict) and "superevents" in root.get("links", ())):
            raise _unknown_shape(root)
        return str(root["links"]["superevents"])

    def _page(self, url: str, rows_before: int) -> tuple[list[Any], str | None]:
        def attempt() -> tuple[list[Any], str | None]:
            page = json.loads(self._session.get(url).content)
            if not (isinstance(page, dict) and isinstance(page.get("superevents"), list)):
                raise _unknown_shape(page)
            records, following = page["superevents"], page.get("links", {}).get("next")
            if not records and (following or page.get("numRows", 0) > rows_before):
                raise ValueError("the page is empty, though more events are listed")
            return records, following

        return self._retrying("the list of events", attempt)

    def _retrying(self, what: str, attempt: Callable[[], Result]) -> Result:
        try:
            return attempt() if self._once else retrying(attempt, _least_pause_s, self._stop.wait)
        except _FAILURES as error:
            if problem := certificate_problem(error):
                host = self._session.site.hostname
                raise GraceDbError(f"GraceDB at {host} is refused: {problem}") from error
            status = getattr(error, "status_code", None)
            root = root_cause(error)
            cause = f"HTTP {status}" if status else f"{type(root).__name__}: {root!s:.200}"
            message = f"GraceDB did not give {what} ({cause})"
            lasting = status in _FINAL_STATUSES or isinstance(error, _WRONG_SHAPE)
            raise GraceDbError(message, lasting=lasting) from error


def probe(settings: Settings, on_response: Callable[..., None]) -> list[Superevent]:
    """Ask once for the newest few events, and raise `GraceDbError` unless all can be read."""

    def refuse(_: str, text: str) -> None:
        raise GraceDbError(text, lasting=True)

    with closing(GraceDbClient(settings, once=True)) as client:
        hooks = client._session.hooks
        hooks["response"] = [on_response, *hooks["response"]]
        events = client.superevents(ALERT_FILES_SINCE, now(), refuse, newest=10)
        return sorted(events, key=lambda event: event.time, reverse=True)


def _file_page(page: Any) -> tuple[list[str], str | None]:
    """Read a list of files, flat or wrapped, and the link to its next page."""
    files, following = page, None
    if isinstance(page, dict) and isinstance(page.get("files"), list | dict):
        files, following = page["files"], (page.get("links") or {}).get("next")
    if isinstance(files, dict) and all(isinstance(link, str) for link in files.values()):
        return list(files), following
    if isinstance(files, list):
        names = [each.get("filename") if isinstance(each, dict) else each for each in files]
        if all(isinstance(name, str) for name in names):
            return list(map(str, names)), following
    raise _unknown_shape(page)


def _unknown_shape(answer: Any) -> ValueError:
    return ValueError(f"its answer has a shape that lenspair does not know: {answer!r:.120}")


def _least_pause_s(error: BaseException) -> float | None:
    final = getattr(error, "status_code", None) in _FINAL_STATUSES or certificate_problem(error)
    return 0.0 if isinstance(error, (UnusableFileError, *_FAILURES)) and not final else None


def _superevent(record: Any) -> Superevent:
    labels, preferred = set(record.get("labels") or ()), record.get("preferred_event_data") or {}
    low = any(label.startswith("LOW_SIGNIF") for label in labels)
    return Superevent(
        id=check_event_id(record["superevent_id"]),
        time=from_gps(float(record["t_0"])),
        significant=bool(labels & _SIGNIFICANT_LABELS) or not low,
        retracted="ADVNO" in labels,
        detectors=detector_names(str(preferred.get("instruments") or "")),
        details=parse_details(preferred | {"far": record.get("far")}),
    )

"""The catalogue and its events' samples, downloaded through version 2 of GWOSC's API."""

import json
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any
from urllib.parse import quote, urlencode, urljoin, urlsplit

import requests

from lenspair.common.retrying import retry_after_s, retrying
from lenspair.common.tls import certificate_problem, root_cause
from lenspair.errors import InputError, LenspairError
from lenspair.events.alert import CatalogEntry
from lenspair.events.masses.posterior import Samples
from lenspair.formats import limits
from lenspair.formats.catalog import catalog_entries
from lenspair.formats.catalog_columns import meanings
from lenspair.formats.catalog_formats import json_rows
from lenspair.formats.sample_tables import HDF5_MAGIC
from lenspair.formats.samples import read_samples

# Every version, because an event's last one often lacks figures that an earlier one has.
_QUERY = {"include-default-parameters": "true", "pagesize": 100, "format": "json"}
_TIMEOUT_S = 60.0
_LONGEST_PAUSE_S = 120.0
_PASSING_STATUSES = {408, 429}
_FAILURES = (requests.RequestException, ValueError, RecursionError)
_CHECK_URL = "; check gwosc_url"
_PAGE_BYTES = 32 * limits.MIB


class GwoscError(LenspairError):
    """GWOSC gave no usable answer, even after retries."""


def fetch_catalog(
    site: str, report: Callable[[int, int], None] = lambda *_: None
) -> list[CatalogEntry]:
    """Download every published event, or fail: part of a catalogue is never returned."""
    first = _first_page(site)
    visited: set[str] = set()
    records: list[Any] = []
    url: str | None = first
    with requests.Session() as session:
        while url:
            if url in visited:
                raise GwoscError(f"GWOSC's page {len(visited)} leads back to an earlier one")
            visited.add(url)
            page = _retrying(session, url, len(visited), len(records))
            records += page["results"]
            report(len(records), max(_listed(page), len(records)))
            url = _following(page, first)
    try:
        # An event that is listed before its figures must not count as omitted.
        return catalog_entries(json_rows(records, meanings({})), keep_listed=True)
    except InputError as error:
        raise GwoscError(f"GWOSC's catalogue cannot be read: {error}") from error


def samples_address(site: str, versions: Iterable[str]) -> str | None:
    """Find the preferred analysis's file, in the first of some event versions that has one."""
    with requests.Session() as session:
        for version in versions:
            url = (
                f"{site.rstrip('/')}/api/v2/event-versions/{quote(version)}/parameters?format=json"
            )
            try:
                page = retrying(partial(_page, session, url, 0), lambda e: _diagnose(e)[1])
            except _FAILURES as error:
                if getattr(getattr(error, "response", None), "status_code", None) == 404:
                    continue
                raise GwoscError(f"GWOSC did not list its files: {_diagnose(error)[0]}") from error
            results = [each for each in page["results"] if isinstance(each, dict)]
            for each in sorted(results, key=lambda each: not each.get("is_preferred")):
                if each.get("pipeline_type") == "pe" and each.get("data_url"):
                    return str(each["data_url"])
    return None


def fetch_samples(url: str) -> tuple[Samples, str]:
    """Read a published file by range requests, which fetch little but its one table."""
    import remfile

    def size() -> int:
        # A server that ignores ranges would send all of its gigabytes for every request.
        asked = {"Range": "bytes=0-0"}
        with requests.get(url, headers=asked, timeout=_TIMEOUT_S, stream=True) as response:
            response.raise_for_status()
            if response.status_code != 206:
                raise InputError("its server sends only whole files; download it, and ingest it")
            return int(response.headers["Content-Range"].rpartition("/")[2])

    try:
        with remfile.File(url, size=retrying(size, lambda error: _diagnose(error)[1])) as file:
            return read_samples(HDF5_MAGIC, file)
    except Exception as error:  # remfile's failures have no class of their own.
        raise GwoscError(f"{url}: {_diagnose(error)[0].removesuffix(_CHECK_URL)}") from error


def probe(site: str, timeout_s: float, on_response: Callable[..., None]) -> None:
    """Ask once for the shortest of pages, and raise `GwoscError` if it does not come."""
    with requests.Session() as session:
        session.hooks["response"].append(on_response)
        try:
            _page(session, _first_page(site, pagesize=1), 0, timeout_s)
        except _FAILURES as error:
            raise GwoscError(f"GWOSC did not list its events: {_diagnose(error)[0]}") from error


def _first_page(site: str, **query: int) -> str:
    return f"{site.rstrip('/')}/api/v2/event-versions?{urlencode(_QUERY | query)}"


def _following(page: dict[str, Any], first: str) -> str | None:
    if not page.get("next"):
        return None
    # The server's own links say http:// even when it is reached by HTTPS, and a mirror's name the
    # original, so only their query is taken.
    return urljoin(first, f"?{urlsplit(str(page['next'])).query}")


def _listed(page: dict[str, Any]) -> int:
    count = page.get("results_count")
    return count if isinstance(count, int) else 0


def _retrying(session: requests.Session, url: str, number: int, before: int) -> dict[str, Any]:
    try:
        return retrying(lambda: _page(session, url, before), lambda error: _diagnose(error)[1])
    except _FAILURES as error:
        raise GwoscError(
            f"GWOSC at {urlsplit(url).hostname} did not give page {number} of the catalogue: "
            f"{_diagnose(error)[0]}"
        ) from error


def _page(
    session: requests.Session, url: str, before: int, timeout_s: float = _TIMEOUT_S
) -> dict[str, Any]:
    body = bytearray()
    with session.get(url, timeout=timeout_s, stream=True) as response:
        response.raise_for_status()
        for chunk in response.iter_content(limits.MIB):
            body += chunk
            if len(body) > _PAGE_BYTES:
                raise GwoscError(str(limits.too_large("GWOSC's answer", _PAGE_BYTES)))
    page = json.loads(body)
    if not isinstance(page, dict) or not isinstance(page.get("results"), list):
        raise ValueError("the answer is no list of events")
    if not page["results"] and (page.get("next") or _listed(page) > before):
        raise ValueError("the page is empty, though more events are listed")
    return page


def _diagnose(error: BaseException) -> tuple[str, float | None]:
    """Name a failure, with the seconds to wait at least; None if waiting cannot help."""
    if isinstance(error, InputError) or not isinstance(error, _FAILURES):
        return str(error), None
    if problem := certificate_problem(error):
        return problem, None
    if isinstance(error, requests.HTTPError) and error.response is not None:
        status = error.response.status_code
        if status < 500 and status not in _PASSING_STATUSES:
            return f"HTTP {status}{_CHECK_URL}", None
        return f"HTTP {status}", min(retry_after_s(error.response.headers), _LONGEST_PAUSE_S)
    if isinstance(error, requests.Timeout):
        return "no answer in time", 0.0
    if isinstance(error, json.JSONDecodeError):
        return "the answer is cut off, or is not JSON", 0.0
    return f"{root_cause(error)!s:.200}", 0.0

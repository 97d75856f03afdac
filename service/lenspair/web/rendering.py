"""Filling the pages' templates."""

import re
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import urljoin

import jinja2
from fastapi import Request
from fastapi.responses import HTMLResponse
from markupsafe import Markup, escape

from lenspair.common.text import format_number
from lenspair.common.times import format_duration
from lenspair.report import explain, phrases
from lenspair.scoring.candidate import TriageStatus
from lenspair.web.site import site_of

_SNR_SOURCES = {
    "user": "given by the user",
    "catalog": "from a catalogue",
    "logbsn": "estimated from LOGBSN",
    "earlier": "estimated from an earlier map",
    "area": "guessed from the area",
}
_MAP_KINDS = {
    "bayestar": "BAYESTAR",
    "search": "low latency",
    "pe": "parameter estimation",
    "mixed": "catalogue (Mixed)",
}


def render(request: Request, page: str, status: int = 200, **values: Any) -> HTMLResponse:
    """Fill a page's template. It is never cached, so that Back shows the archive as it is."""
    site = site_of(request)

    def gracedb_page(event_id: str) -> str | None:
        address = urljoin(site.settings.gracedb_url, f"/superevents/{event_id}/view/")
        return address if re.fullmatch(r"S\d{6}[a-z]+", event_id) else None

    common = {"request": request, "page": page, "site": site, "gracedb_page": gracedb_page}
    text = _templates().get_template(f"{page}.html").render(values | common, health=site.health())
    return HTMLResponse(text, status, {"Cache-Control": "no-store"})


def _with_code(text: str) -> Markup:
    """Escape a sentence written for the terminal, and set what it has in backquotes as code."""
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(text))))


@cache
def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters.update(
        number=lambda value, digits=3: "–" if value is None else format_number(value, digits),
        duration=format_duration,
        with_code=_with_code,
        moment=lambda time: time[:19].replace("T", " ") if time else "–",
    )
    templates.globals.update(
        explain=explain,
        phrases=phrases,
        statuses=list(TriageStatus),
        snr_sources=_SNR_SOURCES,
        map_kinds=_MAP_KINDS,
    )
    return templates

"""The pages, rendered on the server."""

import re
from functools import cache
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import quote, urljoin

import jinja2
from fastapi import APIRouter, Form, Query, Request
from fastapi.responses import HTMLResponse, RedirectResponse
from markupsafe import Markup, escape

from lenspair.archive.candidates import CandidateQuery
from lenspair.common.text import format_number
from lenspair.common.times import format_duration
from lenspair.report import explain, phrases
from lenspair.report.joint_pe.known_lenses import known_lenses
from lenspair.report.multiplets import multiplets
from lenspair.report.records import alert_record, candidate_records, event_record
from lenspair.scoring.candidate import TriageStatus
from lenspair.web.models import CandidateFilter, EventFilter, Filter, Verdict
from lenspair.web.site import Site, ThisSite

router = APIRouter(include_in_schema=False)

_ROWS_SHOWN = 50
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


class TriageForm(Verdict):
    """The pair page's form. Its token also stops other sites from posting it."""

    token: str = ""


def _with_code(text: str) -> Markup:
    """Escape a sentence written for the terminal, and set what it has in backquotes as code."""
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", escape(text)))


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


def render(
    site: Site, request: Request, page: str, status: int = 200, **values: Any
) -> HTMLResponse:
    """Fill a page's template."""

    def gracedb_page(event_id: str) -> str | None:
        is_superevent = re.fullmatch(r"S\d{6}[a-z]+", event_id)
        return is_superevent and urljoin(
            site.settings.gracedb_url, f"/superevents/{event_id}/view/"
        )

    text = (
        _templates()
        .get_template(f"{page}.html")
        .render(values, request=request, page=page, health=site.health(), gracedb_page=gracedb_page)
    )
    return HTMLResponse(text, status)


@router.get("/")
def candidates_page(
    site: ThisSite, request: Request, wanted: Annotated[CandidateFilter, Query()]
) -> HTMLResponse:
    """Ranked candidates."""
    with site.database.transaction() as tx:
        rows, event_count = (
            list(candidate_records(tx, wanted.query(site.lensed_fraction))),
            tx.events.count(),
        )
    return render(site, request, "candidates", rows=rows, wanted=wanted, event_count=event_count)


@router.get("/overview")
def overview_page(site: ThisSite, request: Request) -> HTMLResponse:
    """Whether anything in the archive stands out."""
    return render(site, request, "overview", overview=site.overview())


@router.get("/events")
def events_page(
    site: ThisSite, request: Request, wanted: Annotated[EventFilter, Query()]
) -> HTMLResponse:
    """Events, newest first."""
    with site.database.transaction() as tx:
        rows = [event_record(event) for event in tx.events.matching(wanted.query())]
    return render(site, request, "events", rows=rows, wanted=wanted)


@router.get("/multiplets")
def multiplets_page(
    site: ThisSite, request: Request, wanted: Annotated[Filter, Query()]
) -> HTMLResponse:
    """Groups of mutual candidates."""
    with site.database.transaction() as tx:
        groups = multiplets(tx, mock=wanted.mock)[:_ROWS_SHOWN]
    return render(site, request, "multiplets", groups=groups, wanted=wanted)


@router.get("/events/{event_id}")
def event_page(site: ThisSite, request: Request, event_id: str) -> HTMLResponse:
    """One signal under any of its names, its candidates and its history."""
    with site.database.transaction() as tx:
        event = tx.events.signal(event_id)
        in_use = tx.events.map_in_use(event)
        alerts = [
            alert_record(alert) | {"in_use": alert == in_use}
            for alert in tx.events.signal_history(event)
        ]
        query = CandidateQuery(event.id, limit=_ROWS_SHOWN, lensed_fraction=site.lensed_fraction)
        rows = list(candidate_records(tx, query))
    return render(site, request, "event", event=event_record(event), alerts=alerts, rows=rows)


@router.get("/pairs/{a}/{b}")
def pair_page(site: ThisSite, request: Request, a: str, b: str) -> HTMLResponse:
    """Why a pair was flagged, and what to do about it."""
    comparison, can_triage = site.comparison(a, b), bool(site.settings.triage_token)
    pair, known = comparison.record(), known_lenses(comparison)
    return render(site, request, "pair", pair=pair, known=known, can_triage=can_triage)


@router.post("/pairs/{a}/{b}/triage")
def triage(site: ThisSite, a: str, b: str, form: Annotated[TriageForm, Form()]) -> RedirectResponse:
    """Record a verdict, and return to the pair."""
    site.triage(form.token, (a, b), form.status, form.note, form.author)
    return RedirectResponse(f"/pairs/{quote(a)}/{quote(b)}#triage", 303)

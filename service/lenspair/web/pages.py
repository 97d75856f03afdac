"""The pages, rendered on the server."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any
from urllib.parse import quote, urlencode

from fastapi import APIRouter, Depends, HTTPException, Request, Response
from fastapi.responses import RedirectResponse

from lenspair.archive.candidates import CandidateQuery
from lenspair.archive.database import Transaction
from lenspair.archive.events import EventQuery
from lenspair.common.text import decode, first_few
from lenspair.errors import InputError, LenspairError, NotFoundError
from lenspair.report.comparison import with_positions
from lenspair.report.joint_pe.known_lenses import known_lenses
from lenspair.report.joint_pe.results import parse_result
from lenspair.report.multiplets import multiplets_with
from lenspair.report.records import alert_record, candidate_records, event_record, history_record
from lenspair.scoring.candidate import TriageStatus
from lenspair.web import lists
from lenspair.web.rendering import render
from lenspair.web.site import Site, ThisSite
from lenspair.web.triage import TriageForm
from lenspair.web.typed import read_fields

router = APIRouter(include_in_schema=False)

_ROWS_SHOWN, _GROUPS_SHOWN = 50, 20
_LONGEST_RESULT = 100_000


def _list_page(
    site: Site,
    request: Request,
    page: str,
    model: type[lists.Filter],
    more: Callable[[Transaction, Any, lists.Page], Mapping[str, Any]] = lambda *_: {},
    **defaults: str,
) -> Response:
    """Show a list with its form, or send it as a file. A mistake keeps the form."""
    typed = dict(request.query_params)
    wanted, mistakes = read_fields(model, defaults | typed)
    values: dict[str, Any] = {"typed": typed, "mistakes": mistakes, "rows": None}
    if wanted is None:
        return render(request, page, 422, **values)
    with site.database.transaction() as tx:
        try:
            if name := getattr(wanted, "event", None):
                wanted = wanted.model_copy(update={"event": _signal_called(tx, name.strip())})
        except InputError as error:
            return render(request, page, 200, **values | {"mistakes": {"event": str(error)}})
        if not wanted.format:
            shown = wanted.page(tx, site)
            is_whole = not (shown.following or wanted.after or wanted.offset)
            count = len(shown.rows) if is_whole else shown.total or wanted.count(tx, site)
            values |= {**shown._asdict(), "count": count, "most": lists.MOST_COUNTED}
            values |= more(tx, wanted, shown)
    return wanted.download(site, page) if wanted.format else render(request, page, **values)


def _signal_called(tx: Transaction, name: str) -> str:
    """Find the one signal that has a name, in any case, or one that begins so."""
    found = tx.events.matching(EventQuery(name=name, limit=1000))
    exact = [e for e in found if name.lower() in map(str.lower, (e.id, *e.aliases))]
    if len(ids := [event.id for event in exact or found]) != 1:
        raise InputError(f"This could be {first_few(ids)}" if ids else "No event has such a name")
    return ids[0]


@router.get("/")
def candidates_page(site: ThisSite, request: Request) -> Response:
    """Ranked candidates, without the dismissed."""

    def more(tx: Transaction, wanted: lists.CandidateFilter, shown: lists.Page) -> dict[str, Any]:
        hides = not (wanted.dismissed or wanted.triage)
        return {
            "rows": list(with_positions(tx, shown.rows)),
            "hidden": hides
            and wanted.model_copy(update={"triage": TriageStatus.DISMISSED}).count(tx, site),
            "event_count": sum(tx.events.census().values()),
            "is_empty": not tx.events.count(),
        }

    return _list_page(site, request, "candidates", lists.CandidateFilter, more, dismissed="false")


@router.get("/events")
def events_page(site: ThisSite, request: Request) -> Response:
    """Events, newest first."""
    return _list_page(site, request, "events", lists.EventFilter)


@router.get("/multiplets")
def multiplets_page(site: ThisSite, request: Request) -> Response:
    """Groups of mutual candidates."""
    return _list_page(site, request, "multiplets", lists.MultipletFilter, limit=str(_GROUPS_SHOWN))


@router.get("/search")
def search(site: ThisSite, q: str = "") -> Response:
    """Go to the event with a name, or else list those whose names begin so."""
    try:
        with site.database.transaction() as tx:
            return RedirectResponse(f"/events/{_signal_called(tx, q.strip())}", 303)
    except InputError:
        return RedirectResponse(f"/events?{urlencode({'q': q})}", 303)


@router.get("/overview")
def overview_page(site: ThisSite, request: Request) -> Response:
    """Whether anything in the archive stands out."""
    overview = site.overview()
    with site.database.transaction() as tx:
        located = {
            key: list(with_positions(tx, overview[key])) for key in ("best", "best_dismissed")
        }
    return render(request, "overview", overview=overview | located)


@router.get("/docs")
def api_page(request: Request) -> Response:
    """The API's description, which Swagger UI makes readable."""
    return render(request, "docs")


@router.get("/events/{name}")
def event_page(site: ThisSite, request: Request, name: str) -> Response:
    """One signal under any of its names, its candidates and its history."""
    with site.database.transaction() as tx:
        try:
            event = tx.events.signal(name)
        except NotFoundError:
            if tx.events.count(EventQuery(name=name)):
                return search(site, name)
            raise
        in_use = tx.events.map_in_use(event)
        alerts = [
            alert_record(alert) | {"in_use": alert == in_use}
            for alert in tx.events.signal_history(event)
        ]
        query = CandidateQuery(event.id, limit=_ROWS_SHOWN, lensed_fraction=site.lensed_fraction)
        rows = list(with_positions(tx, list(candidate_records(tx, query))))
        groups = multiplets_with(tx, [event.id])
    return render(
        request, "event", event=event_record(event), alerts=alerts, rows=rows, groups=groups
    )


@router.get("/multiplets/{names:path}")
def multiplet_page(site: ThisSite, request: Request, names: str) -> Response:
    """Three or more events, their joint sky and their pairs."""
    return render(request, "multiplet", group=site.multiplet(names).record())


@router.get("/pairs/{a}/{b}")
def pair_page(site: ThisSite, request: Request, a: str, b: str) -> Response:
    """Why a pair was flagged, and what to do about it."""
    return _pair_page(site, request, a, b, 200, typed={}, mistakes={})


def _pair_page(site: Site, request: Request, a: str, b: str, status: int, **form: Any) -> Response:
    try:
        comparison = site.comparison(a, b)
    except NotFoundError as error:  # A pair's history outlives its maps.
        with site.database.transaction() as tx:
            try:
                history = history_record(tx, a, b)
            except NotFoundError:
                raise error from None
        return render(request, "history", status, pair=history, cause=str(error), **form)
    with site.database.transaction() as tx:
        groups = multiplets_with(tx, comparison.pair.ids)
    pair, known = comparison.record(), known_lenses(comparison)
    return render(request, "pair", status, pair=pair, known=known, groups=groups, **form)


async def _posted(request: Request) -> dict[str, str]:
    """Read a form's fields, and any file among them, as text."""
    async with request.form() as form:
        return {
            name: value
            if isinstance(value, str)
            else decode(await value.read(_LONGEST_RESULT), errors="replace")
            for name, value in form.items()
        }


@router.post("/pairs/{a}/{b}/triage")
def triage(
    site: ThisSite,
    request: Request,
    a: str,
    b: str,
    typed: Annotated[dict[str, str], Depends(_posted)],
) -> Response:
    """Add to a pair's history and return to it. If that fails, the form keeps what was typed."""
    file = typed.pop("result", "")
    form, mistakes = read_fields(TriageForm, typed)
    status = 422
    try:
        if form:
            form.result = parse_result(file, "the file") if file else None
            form.record(site, form.token, a, b)
            return RedirectResponse(f"/pairs/{quote(a)}/{quote(b)}#triage", 303)
    except (HTTPException, LenspairError) as error:
        status, cause = site.explain(error)
        mistakes = {"token" if status == 401 else "": cause}
    return _pair_page(site, request, a, b, status, typed=typed, mistakes=mistakes)

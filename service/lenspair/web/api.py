"""The JSON API, and the files that can be downloaded."""

from collections.abc import Callable
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Query, Request, Response
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from lenspair.errors import NotFoundError
from lenspair.report.comparison import archived_side
from lenspair.report.fits import archived_fits
from lenspair.report.overview import overview
from lenspair.report.records import Record, alert_record, event_record, history_record
from lenspair.web import lists, models
from lenspair.web.site import Site, ThisSite
from lenspair.web.triage import Verdict

_CAUSES = {
    401: "The token is wrong",
    403: "Triage over HTTP is off",
    404: "There is no such thing",
    422: "The request makes no sense",
    503: "The archive cannot be used now",
}


def errors(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """Describe some failures for the schema."""
    content = {"application/json": {"schema": models.Error.model_json_schema()}}
    return {status: {"description": _CAUSES[status], "content": content} for status in statuses}


router = APIRouter(prefix="/api", responses=errors(404, 422, 503))

_OR_CSV: dict[int | str, Any] = {200: {"content": {"text/csv": {}}}}
Bearer = Annotated[HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))]


def _listing(site: ThisSite, request: Request, response: Response) -> Callable[[lists.Filter], Any]:
    def answer(wanted: lists.Filter) -> Response | list[Record]:
        with site.database.transaction() as tx:
            rows, following, _ = wanted.page(tx, site)
        if following:
            url = request.url.remove_query_params("offset").include_query_params(after=following)
            response.headers["Link"] = f'<{url.path}?{url.query}>; rel="next"'
        if wanted.format == "csv":
            return Response(wanted.as_csv(rows), media_type="text/csv", headers=response.headers)
        return rows

    return answer


Listing = Annotated[Callable[[lists.Filter], Any], Depends(_listing)]


def _serves(media_type: str) -> dict[str, Any]:
    return {"response_class": Response, "responses": {200: {"content": {media_type: {}}}}}


@router.get("/overview", response_model=models.Overview)
def get_overview(site: ThisSite) -> Record:
    """The candidates against chance, the best pairs, the newest events, and health."""
    return site.overview()


@router.get("/overview/plot.png", **_serves("image/png"))
def get_overview_plot(site: ThisSite, narrow: bool = False) -> Response:
    """The candidates above each Bayes factor against chance; `narrow` suits a phone."""
    from lenspair.report.plots.overview import overview_figure

    with site.database.transaction() as tx:
        record = overview(tx)
    return Response(overview_figure(record, narrow=narrow), media_type="image/png")


@router.get("/events", response_model=list[models.Event], responses=_OR_CSV)
def list_events(listing: Listing, wanted: Annotated[lists.EventFilter, Query()]) -> Any:
    """Events, newest first. A `Link` header names the next page, if there is one."""
    return listing(wanted)


@router.get("/events/{event_id}", response_model=models.Event)
def get_event(site: ThisSite, event_id: str) -> Record:
    """One event's current state."""
    with site.database.transaction() as tx:
        return event_record(tx.events.get(event_id))


@router.get("/events/{event_id}/alerts", response_model=list[models.Alert])
def list_alerts(site: ThisSite, event_id: str) -> list[Record]:
    """An event's alerts under all of its names, newest first."""
    with site.database.transaction() as tx:
        return list(map(alert_record, tx.events.signal_history(tx.events.signal(event_id))))


@router.get("/events/{event_id}/skymap.fits", **_serves("application/fits"))
def get_skymap(site: ThisSite, event_id: str) -> Response:
    """The current map as multi-order FITS, without distance layers."""
    return _skymap(site, [event_id])


@router.get("/events/{event_id}/plot.png", **_serves("image/png"))
def get_event_plot(site: ThisSite, event_id: str) -> Response:
    """The current map's credible regions."""
    from lenspair.report.plots.figures import event_figure

    with site.database.transaction() as tx:
        side = archived_side(tx, event_id)
    return Response(event_figure(side), media_type="image/png")


@router.get("/candidates", response_model=list[models.Pair], responses=_OR_CSV)
def list_candidates(listing: Listing, wanted: Annotated[lists.CandidateFilter, Query()]) -> Any:
    """Candidates, best first. A `Link` header names the next page, if there is one."""
    return listing(wanted)


@router.get("/multiplets", response_model=list[models.Multiplet], responses=_OR_CSV)
def list_multiplets(listing: Listing, wanted: Annotated[lists.MultipletFilter, Query()]) -> Any:
    """Groups of mutual candidates. Without a limit, only the first 200 have their joint sky."""
    return listing(wanted)


@router.get("/multiplets/{names:path}/skymap.fits", **_serves("application/fits"))
def get_multiplet_skymap(site: ThisSite, names: str) -> Response:
    """The product of the current maps of events A/B/C, as multi-order FITS."""
    return _skymap(site, names.split("/"))


@router.get("/multiplets/{names:path}/plot.png", **_serves("image/png"))
def get_multiplet_plot(site: ThisSite, names: str) -> Response:
    """The maps of events A/B/C, and their product."""
    from lenspair.report.plots.figures import multiplet_figure

    return Response(multiplet_figure(site.multiplet(names)), media_type="image/png")


@router.get("/multiplets/{names:path}", response_model=models.MultipletWithPairs)
def get_multiplet(site: ThisSite, names: str) -> Record:
    """Any three or more events, as A/B/C, with their joint sky and their pairs."""
    return site.multiplet(names).record()


@router.get("/pairs/{a}/{b}", response_model=models.LocatedPair)
def get_pair(site: ThisSite, a: str, b: str) -> Record:
    """Any two events: a candidate as it was judged, another pair as it scores now."""
    return site.comparison(a, b).record()


@router.get("/pairs/{a}/{b}/skymap.fits", **_serves("application/fits"))
def get_combined_skymap(site: ThisSite, a: str, b: str) -> Response:
    """The product of the two current maps as multi-order FITS, at the later event's time."""
    return _skymap(site, [a, b])


@router.get("/pairs/{a}/{b}/plot.png", **_serves("image/png"))
def get_pair_plot(site: ThisSite, a: str, b: str, narrow: bool = False) -> Response:
    """Both maps, both masses and each factor; `narrow` stacks the panels for a phone."""
    from lenspair.report.plots.figures import pair_figure

    return Response(pair_figure(site.comparison(a, b), narrow=narrow), media_type="image/png")


@router.get("/pairs/{a}/{b}/follow-up.zip", **_serves("application/zip"))
def get_follow_up(site: ThisSite, a: str, b: str) -> Response:
    """The folder for joint parameter estimation."""
    from lenspair.report.joint_pe.folder import as_zip, folder_name, follow_up_files

    comparison = site.comparison(a, b)
    name = folder_name(*comparison.pair.ids)
    data = as_zip(follow_up_files(comparison, site.settings), name)
    return _download(data, "application/zip", f"{name}.zip")


@router.post(
    "/pairs/{a}/{b}/triage",
    response_model=models.LocatedPair | models.History,
    responses=errors(401, 403),
)
def post_triage(site: ThisSite, a: str, b: str, verdict: Verdict, bearer: Bearer) -> Record:
    """Record a verdict, a note or a joint-PE result. Off unless `triage_token` is set."""
    verdict.record(site, bearer.credentials if bearer else "", a, b)
    try:
        return site.comparison(a, b).record()
    except NotFoundError:  # An event has no map.
        with site.database.transaction() as tx:
            return history_record(tx, a, b)


def _skymap(site: Site, names: list[str]) -> Response:
    with site.database.transaction() as tx:
        data = archived_fits(tx, names)
        events = sorted(map(tx.events.signal, names), key=lambda event: str(event.time))
    return _download(data, "application/fits", f"{'_'.join(e.id for e in events)}.multiorder.fits")


def _download(data: bytes, media_type: str, name: str) -> Response:
    headers = {"Content-Disposition": f'attachment; filename="{name}"'}
    return Response(data, media_type=media_type, headers=headers)

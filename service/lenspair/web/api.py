"""The JSON API, and the files that can be downloaded."""

from typing import Annotated, Any

from fastapi import APIRouter, Depends, Query, Request, Response
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from lenspair.errors import NotFoundError
from lenspair.report.comparison import archived_side
from lenspair.report.fits import combined_fits, skymap_fits
from lenspair.report.multiplets import multiplets
from lenspair.report.overview import overview
from lenspair.report.records import Record, alert_record, candidate_records, event_record
from lenspair.web import models
from lenspair.web.site import ThisSite

router = APIRouter(prefix="/api")

Bearer = Annotated[HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))]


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


@router.get("/events", response_model=list[models.Event])
def list_events(
    site: ThisSite,
    wanted: Annotated[models.EventFilter, Query()],
    request: Request,
    response: Response,
) -> list[Record]:
    """Events, newest first. A `Link` header names the next page, if there is one."""
    with site.database.transaction() as tx:
        records = [event_record(event) for event in tx.events.matching(wanted.query())]
    return _page(records, wanted, request, response)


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
    with site.database.transaction() as tx:
        side = archived_side(tx, event_id)
    data = skymap_fits(side.skymap, side.event.id, side.event)
    return _download(data, "application/fits", f"{side.event.id}.multiorder.fits")


@router.get("/events/{event_id}/plot.png", **_serves("image/png"))
def get_event_plot(site: ThisSite, event_id: str) -> Response:
    """The current map's credible regions."""
    from lenspair.report.plots.figures import event_figure

    with site.database.transaction() as tx:
        side = archived_side(tx, event_id)
    return Response(event_figure(side), media_type="image/png")


@router.get("/candidates", response_model=list[models.Pair])
def list_candidates(
    site: ThisSite,
    wanted: Annotated[models.CandidateFilter, Query()],
    request: Request,
    response: Response,
) -> list[Record]:
    """Candidates, best first. A `Link` header names the next page, if there is one."""
    with site.database.transaction() as tx:
        records = list(candidate_records(tx, wanted.query(site.lensed_fraction)))
    return _page(records, wanted, request, response)


@router.get("/multiplets", response_model=list[models.Multiplet])
def list_multiplets(
    site: ThisSite, wanted: Annotated[models.MultipletFilter, Query()]
) -> list[Record]:
    """Groups of three or more mutual candidates."""
    with site.database.transaction() as tx:
        return multiplets(tx, wanted.event, mock=wanted.mock)


@router.get("/pairs/{a}/{b}", response_model=models.LocatedPair)
def get_pair(site: ThisSite, a: str, b: str) -> Record:
    """Any two events: a candidate as it was judged, another pair as it scores now."""
    return site.comparison(a, b).record()


@router.get("/pairs/{a}/{b}/skymap.fits", **_serves("application/fits"))
def get_combined_skymap(site: ThisSite, a: str, b: str) -> Response:
    """The product of the two current maps as multi-order FITS, at the later event's time."""
    comparison = site.comparison(a, b)
    if comparison.combined is None:
        raise NotFoundError(f"the maps of {a} and {b} share no sky")
    data = combined_fits(comparison.combined, [side.event for side in comparison.sides])
    return _download(data, "application/fits", f"{'_'.join(comparison.pair.ids)}.multiorder.fits")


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


@router.post("/pairs/{a}/{b}/triage", response_model=models.LocatedPair)
def post_triage(site: ThisSite, a: str, b: str, verdict: models.Verdict, bearer: Bearer) -> Record:
    """Record a verdict on a candidate. Off unless `triage_token` is set."""
    site.triage(bearer.credentials if bearer else "", (a, b), **verdict.model_dump())
    return site.comparison(a, b).record()


def _page(
    records: list[Record], paging: models.Paging, request: Request, response: Response
) -> list[Record]:
    if len(records) > paging.limit:
        following = request.url.include_query_params(offset=paging.offset + paging.limit)
        response.headers["Link"] = f'<{following.path}?{following.query}>; rel="next"'
    return records[: paging.limit]


def _download(data: bytes, media_type: str, name: str) -> Response:
    headers = {"Content-Disposition": f'attachment; filename="{name}"'}
    return Response(data, media_type=media_type, headers=headers)

"""What every list shares, on a page or in the API: filters, a count, paging and downloads."""

import io
import json
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from itertools import chain, dropwhile
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

from fastapi.responses import StreamingResponse
from pydantic import AfterValidator, BaseModel, Field, TypeAdapter, model_validator
from pydantic_core import to_json

from lenspair.archive.candidates import CandidateQuery, Order, Place
from lenspair.archive.database import Transaction
from lenspair.archive.events import EventQuery
from lenspair.common.times import parse_time
from lenspair.errors import InputError
from lenspair.report import tables
from lenspair.report.multiplets import DEFAULT_LOCATED, multiplets, place_of, with_joint_sky
from lenspair.report.records import Record, candidate_records, event_record, with_floors
from lenspair.scoring.candidate import TriageStatus
from lenspair.scoring.pair import Route
from lenspair.web.site import Site

MOST_COUNTED = 100_000
_LONGEST_PAGE = 1000


def _checked_time(text: str) -> str:
    try:
        parse_time(text)
    except InputError as error:
        raise ValueError(str(error)) from None
    return text


Time = Annotated[str, AfterValidator(_checked_time), Field(description="ISO (UTC) or GPS seconds")]
Name = Annotated[str, Field(pattern=r"^[^\x00]*$")]


class Page(NamedTuple):
    """Some rows, and the value of ``after`` that gives the next ones, if there are any."""

    rows: list[Record]
    following: str | None
    total: int | None = None
    """The rows of all pages, where reading one has counted them anyway."""


class Filter(BaseModel, ABC):
    """Which rows of a list, and in what form."""

    columns: ClassVar[tables.Columns]
    places: ClassVar[TypeAdapter[Any]]
    """Reads a row's place in the order. Unlike an offset, it holds while other rows come and go."""

    mock: bool | None = Field(default=None, description="Only mock events; if false, real ones")
    limit: int = Field(default=50, ge=1, le=_LONGEST_PAGE)
    offset: int = Field(default=0, ge=0, le=2**31)
    after: str | None = Field(default=None, description="As the `Link` to the next page gives it")
    format: Literal["json", "csv"] | None = None

    @model_validator(mode="before")
    @classmethod
    def _without_blanks(cls, values: Any) -> Any:
        # An HTML form sends every field, filled or not.
        return {key: value for key, value in values.items() if value != ""}

    @abstractmethod
    def page(self, tx: Transaction, site: Site) -> Page:
        """Read one page."""

    @abstractmethod
    def count(self, tx: Transaction, site: Site) -> int:
        """Count the rows of all pages, up to `MOST_COUNTED`."""

    def download(self, site: Site, name: str) -> StreamingResponse:
        """Send the rows of all pages as a file."""
        kind = {"csv": "text/csv", "json": "application/json"}[self.format or "json"]
        headers = {"Content-Disposition": f'attachment; filename="{name}.{self.format}"'}
        texts = self._texts(site)
        # The first page is read now, so that a failure can still be an error.
        return StreamingResponse(chain([next(texts)], texts), media_type=kind, headers=headers)

    def as_csv(self, rows: list[Record], *, headings: bool = True) -> str:
        """Write rows as the command line does."""
        tables.write_csv(rows, self.columns, text := io.StringIO())
        return text.getvalue() if headings else text.getvalue().partition("\n")[2]

    def _texts(self, site: Site) -> Iterator[str]:
        after = None
        while True:
            wanted = self.model_copy(update={"after": after, "offset": 0, "limit": _LONGEST_PAGE})
            with site.database.transaction() as tx:
                rows, following, _ = wanted.page(tx, site)
            if self.format == "csv":
                yield self.as_csv(rows, headings=not after)
            else:
                opening = "," * bool(rows) if after else "["
                yield opening + ",\n".join(map(json.dumps, rows)) + ("" if following else "]\n")
            if not (after := following):
                return

    def _place(self) -> Any:
        try:
            return self.places.validate_json(self.after) if self.after else None
        except ValueError:
            raise InputError("after: this is no place in the list") from None


class _Period(Filter, ABC):
    since: Time | None = None
    until: Time | None = None

    def _period(self) -> list[datetime | None]:
        return [parse_time(text) if text else None for text in (self.since, self.until)]


class EventFilter(_Period):
    """Which events."""

    columns = tables.EVENT_COLUMNS
    places = TypeAdapter(tuple[datetime | None, Name])

    significant: bool = Field(default=False, description="Only significant events")
    q: Name | None = Field(default=None, description="Any name of an event, or the start of one")

    def page(self, tx: Transaction, site: Site) -> Page:
        found = tx.events.matching(self._query())
        shown = found[: self.limit]
        following = to_json([shown[-1].time, shown[-1].id]).decode() if found != shown else None
        return Page(list(map(event_record, shown)), following)

    def count(self, tx: Transaction, site: Site) -> int:
        return tx.events.count(self._query())

    def _query(self) -> EventQuery:
        since, until = self._period()
        query = EventQuery(since, until, self.significant, True, self.limit + 1, self.offset)
        return replace(query, mock=self.mock, name=self.q and self.q.strip(), after=self._place())


class CandidateFilter(_Period):
    """Which candidates. The period applies to the later event."""

    columns = tables.CANDIDATE_COLUMNS
    places = TypeAdapter(Place)

    event: Name | None = None
    min_bayes_factor: float | None = Field(default=None, allow_inf_nan=False)
    max_false_alarms_per_year: float | None = Field(
        default=None, ge=0, allow_inf_nan=False, description="Only this false-alarm rate or less"
    )
    min_lensing_probability: float | None = Field(default=None, ge=0, le=1)
    route: Route | None = None
    triage: TriageStatus | None = None
    all: bool = Field(default=False, description="Withdrawn candidates too")
    dismissed: bool = Field(default=True, description="If false, leave out the dismissed")
    sort: Order = "rank"

    def page(self, tx: Transaction, site: Site) -> Page:
        rows = list(candidate_records(tx, self._query(site)))
        if len(rows) <= self.limit:
            return Page(rows, None)
        last = rows[self.limit - 1]
        place = tx.candidates.place_of(last["first"], last["second"])
        return Page(rows[: self.limit], to_json(place).decode())

    def count(self, tx: Transaction, site: Site) -> int:
        return tx.candidates.count(with_floors(tx, self._query(site)), MOST_COUNTED)

    def _query(self, site: Site) -> CandidateQuery:
        since, until = self._period()
        return CandidateQuery(
            event=self.event and self.event.strip(),
            since=since,
            until=until,
            min_bayes_factor=self.min_bayes_factor,
            max_false_alarms_per_year=self.max_false_alarms_per_year,
            min_lensing_probability=self.min_lensing_probability,
            lensed_fraction=site.lensed_fraction,
            route=self.route,
            triage=self.triage,
            include_withdrawn=self.all,
            include_dismissed=self.dismissed or self.triage is not None,
            order=self.sort,
            limit=self.limit + 1,  # One more shows whether another page follows.
            offset=self.offset,
            mock=self.mock,
            after=self._place(),
        )


class MultipletFilter(Filter):
    """Which multiplets."""

    columns = tables.MULTIPLET_COLUMNS
    places = TypeAdapter(tuple[bool, float, list[str]])

    event: Name | None = None
    limit: int | None = Field(default=None, ge=1, le=_LONGEST_PAGE)  # type: ignore[assignment]

    def page(self, tx: Transaction, site: Site) -> Page:
        groups, after = multiplets(tx, self.event, mock=self.mock), self._place()
        rest = list(dropwhile(lambda g: after and place_of(g) <= after, groups))[self.offset :]
        shown = rest[: self.limit]
        following = to_json(place_of(shown[-1])).decode() if len(rest) > len(shown) else None
        rows = list(with_joint_sky(tx, shown, self.limit or DEFAULT_LOCATED))
        return Page(rows, following, len(groups))

    def count(self, tx: Transaction, site: Site) -> int:
        return len(multiplets(tx, self.event, mock=self.mock))

"""The API's parameters and answers, for validation and OpenAPI. Answers may hold more keys."""

from typing import Any

from pydantic import BaseModel, ConfigDict, Field, model_validator

from lenspair.archive.candidates import LONGEST_NOTE, CandidateQuery, Order
from lenspair.archive.events import EventQuery
from lenspair.decision.pair import Route, TriageStatus
from lenspair.web.site import optional_time


class Paging(BaseModel):
    """A period and a page."""

    since: str | None = Field(default=None, description="ISO time (UTC) or GPS seconds")
    until: str | None = Field(default=None, description="ISO time (UTC) or GPS seconds")
    limit: int = Field(default=50, ge=1, le=1000)
    offset: int = Field(default=0, ge=0, le=2**31)

    @model_validator(mode="before")
    @classmethod
    def _without_blanks(cls, values: Any) -> Any:
        # An HTML form sends every field, filled or not.
        return {key: value for key, value in values.items() if value != ""}


class EventFilter(Paging):
    """Which events."""

    significant: bool = Field(default=False, description="Only significant events")

    def query(self) -> EventQuery:
        """Ask for one row more than a page, which shows whether another page follows."""
        period = optional_time(self.since), optional_time(self.until)
        return EventQuery(*period, self.significant, True, self.limit + 1, self.offset)


class CandidateFilter(Paging):
    """Which candidates. The period applies to the later event."""

    event: str | None = Field(default=None, pattern=r"^[^\x00]*$")
    min_bayes_factor: float | None = Field(default=None, allow_inf_nan=False)
    route: Route | None = None
    triage: TriageStatus | None = None
    all: bool = Field(default=False, description="Withdrawn candidates too")
    sort: Order = "rank"

    def query(self) -> CandidateQuery:
        """Ask for one row more than a page, which shows whether another page follows."""
        return CandidateQuery(
            event=self.event and self.event.strip(),
            since=optional_time(self.since),
            until=optional_time(self.until),
            min_bayes_factor=self.min_bayes_factor,
            route=self.route,
            triage=self.triage,
            include_withdrawn=self.all,
            order=self.sort,
            limit=self.limit + 1,
            offset=self.offset,
        )


class Verdict(BaseModel):
    """A person's verdict on a candidate."""

    status: TriageStatus
    note: str = Field(default="", max_length=LONGEST_NOTE)
    author: str = Field(default="", max_length=200)


class _Open(BaseModel):
    model_config = ConfigDict(extra="allow")


class Alert(_Open):
    """One alert, or bare map, in an event's history."""

    alert_type: str
    time_created: str
    time: str | None
    significant: bool
    detectors: list[str]
    area90_deg2: float | None


class Event(_Open):
    """An event's current state."""

    id: str
    time: str | None
    retracted: bool
    significant: bool
    alert_type: str
    detectors: list[str]
    snr: float | None
    snr_source: str | None
    area90_deg2: float | None


class Pair(_Open):
    """Two events and their statistics; `routes` is empty unless they are a candidate."""

    first: str
    second: str
    delay_s: float
    posterior_overlap: float
    npo: float
    cr90: float
    cross_hpd: float
    sky_bayes_factor: float
    delay_bayes_factor: float
    bayes_factor: float
    routes: list[Route]
    false_positive_probability: float
    expected_by_chance: float | None


class Multiplet(_Open):
    """Events, oldest first, that are all candidates with each other."""

    events: list[str]
    span_s: float
    weakest_bayes_factor: float

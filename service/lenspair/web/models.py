"""The API's parameters and answers, for validation and OpenAPI. Answers may hold more keys."""

from typing import Any

from pydantic import BaseModel, ConfigDict, Field, create_model, model_validator

from lenspair.archive.candidates import LONGEST_NOTE, CandidateQuery, Order
from lenspair.archive.events import EventQuery
from lenspair.events.alert import MapKind
from lenspair.events.masses.likelihood import MassSource
from lenspair.scoring.candidate import TriageStatus
from lenspair.scoring.factors import FACTORS
from lenspair.scoring.pair import Route
from lenspair.web.site import optional_time


class Filter(BaseModel):
    """What every list can be filtered by."""

    mock: bool | None = Field(default=None, description="Only mock events; if false, real ones")

    @model_validator(mode="before")
    @classmethod
    def _without_blanks(cls, values: Any) -> Any:
        # An HTML form sends every field, filled or not.
        return {key: value for key, value in values.items() if value != ""}


class MultipletFilter(Filter):
    """Which multiplets."""

    event: str | None = None


class Paging(Filter):
    """A period and a page."""

    since: str | None = Field(default=None, description="ISO time (UTC) or GPS seconds")
    until: str | None = Field(default=None, description="ISO time (UTC) or GPS seconds")
    limit: int = Field(default=50, ge=1, le=1000)
    offset: int = Field(default=0, ge=0, le=2**31)


class EventFilter(Paging):
    """Which events."""

    significant: bool = Field(default=False, description="Only significant events")

    def query(self) -> EventQuery:
        """Ask for one row more than a page, which shows whether another page follows."""
        period = optional_time(self.since), optional_time(self.until)
        return EventQuery(*period, self.significant, True, self.limit + 1, self.offset, self.mock)


class CandidateFilter(Paging):
    """Which candidates. The period applies to the later event."""

    event: str | None = Field(default=None, pattern=r"^[^\x00]*$")
    min_bayes_factor: float | None = Field(default=None, allow_inf_nan=False)
    max_false_alarms_per_year: float | None = Field(
        default=None, ge=0, allow_inf_nan=False, description="Only this false-alarm rate or less"
    )
    min_lensing_probability: float | None = Field(default=None, ge=0, le=1)
    route: Route | None = None
    triage: TriageStatus | None = None
    all: bool = Field(default=False, description="Withdrawn candidates too")
    sort: Order = "rank"

    def query(self, lensed_fraction: float | None = None) -> CandidateQuery:
        """Ask for one row more than a page, which shows whether another page follows."""
        return CandidateQuery(
            event=self.event and self.event.strip(),
            since=optional_time(self.since),
            until=optional_time(self.until),
            min_bayes_factor=self.min_bayes_factor,
            max_false_alarms_per_year=self.max_false_alarms_per_year,
            min_lensing_probability=self.min_lensing_probability,
            lensed_fraction=lensed_fraction,
            route=self.route,
            triage=self.triage,
            include_withdrawn=self.all,
            order=self.sort,
            limit=self.limit + 1,
            offset=self.offset,
            mock=self.mock,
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

    event_id: str = Field(description="The name under which it came")
    origin: str | None = Field(description="The name of the map's file")
    alert_type: str
    time_created: str
    time: str | None
    significant: bool
    detectors: list[str]
    area90_deg2: float | None
    map_kind: MapKind | None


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
    map_kind: MapKind | None
    aliases: list[str] = Field(description="The signal's other names")
    chirp_mass: float | None = Field(description="The median; detector frame, solar masses")
    chirp_mass_low: float | None = Field(description="The lower end of the central 90%")
    chirp_mass_high: float | None = Field(description="The upper end of the central 90%")
    chirp_mass_from: MassSource | None
    p_astro: float | None = Field(description="The probability of being astrophysical")


_FACTOR_FIELDS: dict[str, Any] = {f.column: (float, Field(description=f.meaning)) for f in FACTORS}
_Factors: Any = create_model("Factors", __base__=_Open, **_FACTOR_FIELDS)


class Pair(_Factors):  # type: ignore[misc]
    """Two events and their statistics; `routes` is empty unless they are a candidate."""

    first: str
    second: str
    pair_id: str | None = Field(description="It stays the same when an event changes its id")
    lensing_probability: float | None = Field(description="At `lensed_fraction`")
    lensed_fraction: float = Field(description="The lensed pairs assumed for each signal")
    mock: bool
    delay_s: float
    first_chirp_mass: float | None
    second_chirp_mass: float | None
    posterior_overlap: float
    npo: float
    cr90: float
    cross_hpd: float
    sky_bayes_factor: float
    bayes_factor: float
    routes: list[Route]
    false_positive_probability: float
    expected_by_chance: float | None
    false_alarm_rate_per_year: float | None = Field(
        description="How many chance candidates ranked as high another year would bring"
    )


class LocatedPair(Pair):
    """A pair with the product of its maps, whose figures are null if they share no sky."""

    combined_ra_deg: float | None = Field(description="The right ascension of the peak")
    combined_dec_deg: float | None = Field(description="The declination of the peak")
    combined_area90_deg2: float | None


class Multiplet(_Open):
    """Events, oldest first, that are all candidates with each other."""

    events: list[str]
    span_s: float
    weakest_bayes_factor: float


class Count(_Open):
    """The candidates at or above a Bayes factor, and what chance gives, with its 90% range."""

    bayes_factor: float
    candidates: int
    expected: float | None
    expected_low: int | None
    expected_high: int | None


class Overview(_Open):
    """The archive against chance. What chance gives is null until the archive is rescored."""

    summary: str
    mock: bool = Field(description="Whether this is of mock events, for lack of real ones")
    events: int = Field(description="Those that can pair")
    archive_pairs: int | None
    candidates: int
    expected_chance_candidates: float | None
    standing_out: int | None = Field(description="How many of the best chance hardly explains")
    lensed_fraction: float
    expected_lensed_pairs: float
    expected_lensed_among_best: dict[str, float] | None = Field(description="The first 10 and 100")
    curve: list[Count]
    best: list[Pair]
    recent: list[Event]
    health: dict[str, Any] = Field(description="As from `lenspair status --json`")

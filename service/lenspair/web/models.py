"""The API's answers, for OpenAPI. They may hold more keys."""

from typing import Any

from pydantic import BaseModel, ConfigDict, Field, create_model

from lenspair.events.alert import MapKind
from lenspair.events.masses.likelihood import MassSource
from lenspair.scoring.candidate import TriageStatus
from lenspair.scoring.factors import FACTORS
from lenspair.scoring.pair import Route


class Error(BaseModel):
    """Why a request failed."""

    detail: str


class _Open(BaseModel):
    model_config = ConfigDict(extra="allow")


class Health(_Open):
    """Whether alerts are being heard and stored."""

    healthy: bool
    running: bool
    problems: list[str]
    warnings: list[str]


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
    mock: bool
    duplicate_of: str | None = Field(description="The id under which it is paired, if another")
    aliases: list[str] = Field(description="The signal's other names")
    chirp_mass: float | None = Field(description="The median; detector frame, solar masses")
    chirp_mass_low: float | None = Field(description="The lower end of the central 90%")
    chirp_mass_high: float | None = Field(description="The upper end of the central 90%")
    chirp_mass_from: MassSource | None
    chi_eff: float | None = Field(description="The median effective spin")
    chi_eff_low: float | None = Field(description="The lower end of the central 90%")
    chi_eff_high: float | None = Field(description="The upper end of the central 90%")
    p_astro: float | None = Field(description="The probability of being astrophysical")


class _Result(_Open):
    note: str | None
    ln_coherence_ratio: float | None = Field(description="From joint-PE. It changes no score")
    ln_coherence_ratio_error: float | None
    joint_pe_method: str | None
    joint_pe_link: str | None


class Entry(_Result):
    """One entry of a pair's history."""

    status: TriageStatus
    author: str
    time: str
    bayes_factor: float | None


class _Triaged(_Result):
    first: str
    second: str
    triage: TriageStatus
    changed_since_triage: bool


class History(_Triaged):
    """What people have said of a pair."""

    verdicts: list[Entry]


class _Position(_Open):
    combined_ra_deg: float | None = Field(description="The right ascension of the peak")
    combined_dec_deg: float | None = Field(description="The declination of the peak")
    combined_area90_deg2: float | None


_FACTOR_FIELDS: dict[str, Any] = {f.column: (float, Field(description=f.meaning)) for f in FACTORS}
_Factors: Any = create_model("Factors", __base__=_Triaged, **_FACTOR_FIELDS)


class Pair(_Factors):  # type: ignore[misc]
    """Two events and their statistics; `routes` is empty unless they are a candidate."""

    withdrawn: bool = Field(description="It was a candidate, and is no longer")
    retracted: bool = Field(description="Whether either event is")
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
    chance_candidates_as_high: float | None = Field(description="Expected in this archive")
    false_alarm_rate_per_year: float | None = Field(
        description="How many chance candidates ranked as high another year would bring"
    )


class LocatedPair(Pair, _Position):
    """A pair with the product of its maps, whose figures are null if they share no sky."""

    events: list[Event]
    verdicts: list[Entry]


class Multiplet(_Position):
    """Events, oldest first, that may all be images of one source."""

    events: list[str]
    span_s: float
    weakest_bayes_factor: float
    joint_sky_bayes_factor: float | None = Field(description="One direction against one for each")
    dismissed: bool = Field(description="Whether any of its pairs is")


class MultipletWithPairs(Multiplet):
    """A multiplet with its pairs, weakest last."""

    pairs: list[LocatedPair]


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
    lensed_fraction_limit: float | None = Field(description="At 90%, under `limit_model`")
    limit_efficiency: float | None
    limit_model: str
    dismissed: int = Field(description="These are left out of `curve`, `best` and the limit")
    curve: list[Count]
    best: list[Pair]
    best_dismissed: list[Pair]
    recent: list[Event]
    health: dict[str, Any] = Field(description="As from `lenspair status --json`")

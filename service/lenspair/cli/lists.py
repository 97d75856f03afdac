"""Commands that list what the archive holds."""

import heapq
import sys
from collections.abc import Callable, Iterable, Mapping
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lenspair.cli.display import note, print_json_array, print_table
from lenspair.cli.opening import reading
from lenspair.cli.options import DECIDING, Json, Since, Until, command
from lenspair.common.text import printable
from lenspair.common.times import format_duration
from lenspair.errors import InputError
from lenspair.report.phrases import (
    assumed_rate,
    direction_phrase,
    known_p_astro,
    mass_phrase,
    masses_phrase,
    percentage,
    result_phrase,
    states_of,
)
from lenspair.scoring.candidate import TriageStatus

if TYPE_CHECKING:
    from lenspair.archive.candidates import CandidateQuery
    from lenspair.archive.database import Transaction
    from lenspair.settings import Settings

Record = dict[str, Any]
Csv = Annotated[bool, typer.Option("--csv", help="Print CSV.")]
Ecsv = Annotated[bool, typer.Option("--ecsv", help="Print Astropy's ECSV, with types and units.")]
Limit = Annotated[int | None, typer.Option(min=0, metavar="N", help="Only the first N rows.")]
EventId = Annotated[str | None, typer.Option(metavar="ID", help="Only those with this event.")]
Mock = Annotated[
    bool | None,
    typer.Option("--mock/--no-mock", help="Only mock events, or only real ones. Default: both."),
]


class RouteChoice(StrEnum):
    """The values of --route."""

    SKY = "sky"
    DELAY = "delay"


class OrderChoice(StrEnum):
    """The values of --sort."""

    RANK = "rank"
    CHANCE = "chance"
    NEWEST = "newest"


def _event_state(event: Record) -> str:
    if event["duplicate_of"]:
        return f"same signal as {event['duplicate_of']}"
    if event["retracted"] or not event["area90_deg2"]:
        return "retracted" if event["retracted"] else "no map"
    return f"not in {event['omitted_by']}" if event["omitted_by"] else ""


_EVENT_TABLE: dict[str, Callable[[Record], Any]] = {
    "Event": lambda event: event["id"],
    "Time (UTC)": lambda event: event["time"] and event["time"][:19],
    "Alert": lambda event: event["alert_type"].lower(),
    "Significant": lambda event: event["significant"],
    "Detectors": lambda event: event["detectors"],
    "SNR": lambda event: event["snr"],
    "From": lambda event: event["snr_source"],
    "90% deg²": lambda event: event["area90_deg2"],
    "Chirp mass (90%, from)": mass_phrase,
    "P(astro)": known_p_astro,
    "Note": _event_state,
}
_CANDIDATE_TABLE: dict[str, Callable[[Record], Any]] = {
    "First": lambda pair: pair["first"],
    "Second": lambda pair: pair["second"],
    "P(lensed)": lambda pair: percentage(pair["lensing_probability"]),
    "FAR/yr": lambda pair: pair["false_alarm_rate_per_year"],
    "Delay": lambda pair: pair["delay_s"] and format_duration(pair["delay_s"]),
    "RA, Dec": direction_phrase,
    "90% deg²": lambda pair: pair.get("combined_area90_deg2"),
    "State": lambda pair: ", ".join(states_of(pair)),
    "Joint-PE": result_phrase,
    "Bayes factor": lambda pair: pair["bayes_factor"],
    "Chirp masses (90%, from)": masses_phrase,
}
_DETAILS: dict[str, Callable[[Record], Any]] = {
    "Sky factor": lambda pair: pair["sky_bayes_factor"],
    "FPP": lambda pair: pair["false_positive_probability"],
    "By chance": lambda pair: pair["chance_candidates_as_high"],
    "Routes": lambda pair: pair["routes"],
    "Note": lambda pair: pair["note"] and printable(pair["note"][:80]),
}
_MULTIPLET_TABLE: dict[str, Callable[[Record], Any]] = {
    "Events": lambda group: group["events"],
    "Span": lambda group: format_duration(group["span_s"]),
    "Weakest Bayes factor": lambda group: group["weakest_bayes_factor"],
    "Joint sky factor": lambda group: group["joint_sky_bayes_factor"],
    "RA, Dec": direction_phrase,
    "90% deg²": lambda group: group["combined_area90_deg2"],
    "Note": lambda group: "a pair is dismissed" * group["dismissed"],
}


@command("db")
def events(
    settings: "Settings",
    since: Since = None,
    until: Until = None,
    significant: Annotated[
        bool, typer.Option("--significant", help="Only significant ones.")
    ] = False,
    mock: Mock = None,
    limit: Limit = None,
    as_json: Json = False,
    as_csv: Csv = False,
    as_ecsv: Ecsv = False,
) -> None:
    """List the events, oldest first."""
    from lenspair.archive.events import EventQuery
    from lenspair.report.records import event_record
    from lenspair.report.tables import EVENT_COLUMNS

    with reading(settings) as tx:
        found = tx.events.matching(EventQuery(since, until, significant, limit=limit, mock=mock))
        _print(map(event_record, found), _EVENT_TABLE, EVENT_COLUMNS, as_json, as_csv, as_ecsv)
        _note_if_empty(tx)


@command("db", *DECIDING)
def candidates(
    settings: "Settings",
    context: typer.Context,
    event: EventId = None,
    since: Since = None,
    until: Until = None,
    min_bayes_factor: Annotated[
        float | None, typer.Option(metavar="B", help="Only those ranked at least this high.")
    ] = None,
    max_false_alarms_per_year: Annotated[
        float | None,
        typer.Option(min=0, metavar="RATE", help="Only those with at most this false-alarm rate."),
    ] = None,
    min_lensing_probability: Annotated[
        float | None,
        typer.Option(min=0, max=1, metavar="P", help="Only those at least this probably lensed."),
    ] = None,
    route: Annotated[
        RouteChoice | None, typer.Option(help="Only those passed by this route.")
    ] = None,
    triage: Annotated[
        TriageStatus | None, typer.Option(help="Only those with this verdict.")
    ] = None,
    include_withdrawn: Annotated[bool, typer.Option("--all", help="Withdrawn ones too.")] = False,
    mock: Mock = None,
    sort: Annotated[
        OrderChoice, typer.Option(help="By Bayes factor, false-positive probability or time.")
    ] = OrderChoice.RANK,
    limit: Limit = None,
    as_json: Json = False,
    as_csv: Csv = False,
    as_ecsv: Ecsv = False,
    every_pair: Annotated[
        bool,
        typer.Option("--every-pair", help="Score all pairs now, by the archive's rule or yours."),
    ] = False,
    details: Annotated[
        bool, typer.Option("--details", help="Add more columns to the table.")
    ] = False,
) -> None:
    """List the candidates, best first.

    --since and --until apply to the later event. FAR is how many chance candidates that rank as
    high another year would bring. The table gives the first 200 their position. In --details, FPP
    is the false-positive probability, and "By chance" is how many unrelated pairs in this archive
    should rank as high. --every-pair is sorted only with --limit.
    """
    from lenspair.archive.candidates import CandidateQuery
    from lenspair.report.comparison import with_positions
    from lenspair.report.records import candidate_records
    from lenspair.report.tables import CANDIDATE_COLUMNS, EVERY_PAIR_COLUMNS

    query = CandidateQuery(
        event=event,
        since=since,
        until=until,
        min_bayes_factor=min_bayes_factor,
        max_false_alarms_per_year=max_false_alarms_per_year,
        min_lensing_probability=min_lensing_probability,
        lensed_fraction=settings.chosen_lensed_fraction,
        route=route.value if route else None,
        triage=triage,
        include_withdrawn=include_withdrawn,
        order=sort.value,
        limit=limit,
        mock=mock,
    )
    flags = [name for name in DECIDING if context.params[name] and name != "lensed_fraction"]
    if flags and not every_pair:
        raise typer.BadParameter(f"--{flags[0]} needs --every-pair, or else `lenspair rescore`")
    with reading(settings) as tx:
        if event is not None:
            tx.events.get(event)
        records: Iterable[Record]
        if every_pair:
            records, columns = _every_pair(tx, settings, query, as_ecsv), EVERY_PAIR_COLUMNS
        else:
            records, columns = candidate_records(tx, query), CANDIDATE_COLUMNS
        if as_json or as_csv or as_ecsv:
            _print(records, _CANDIDATE_TABLE, columns, as_json, as_csv, as_ecsv)
        else:
            print_candidates(with_positions(tx, records), details=details)
        _note_if_empty(tx)


def _every_pair(
    tx: "Transaction", settings: "Settings", query: "CandidateQuery", in_memory: bool
) -> Iterable[Record]:
    from lenspair.report.every_pair import MOST_IN_A_TABLE, archives_judge, every_pair

    most = MOST_IN_A_TABLE if in_memory and query.limit is None else None
    records = every_pair(tx, archives_judge(tx, settings.chosen), query, most)
    if query.limit is None:
        return records
    times = {event.id: event.posix_time for event in tx.events.all_for_scoring()}
    orders: dict[str, Callable[[Record], Any]] = {
        "rank": lambda pair: pair["bayes_factor"],
        "chance": lambda pair: (-pair["false_positive_probability"], pair["bayes_factor"]),
        "newest": lambda pair: (times[pair["second"]], pair["bayes_factor"]),
    }
    return heapq.nlargest(query.limit, records, orders[query.order])


@command("db")
def multiplets(
    settings: "Settings",
    event: EventId = None,
    depth: Annotated[
        int, typer.Option(min=3, metavar="N", help="Search among the best N candidates.")
    ] = 5000,
    mock: Mock = None,
    as_json: Json = False,
    limit: Limit = None,
) -> None:
    """List groups of three or more mutual candidates.

    The first 200, or all within --limit, also get the sky factor and position of all their maps.
    """
    from lenspair.report.multiplets import DEFAULT_LOCATED, with_joint_sky
    from lenspair.report.multiplets import multiplets as find_multiplets

    with reading(settings) as tx:
        found = find_multiplets(tx, event, depth, mock)[:limit]
        groups = list(with_joint_sky(tx, found, limit or DEFAULT_LOCATED))
        _note_if_empty(tx)
    if as_json:
        print_json_array(groups)
    else:
        print_multiplets(groups)


def print_multiplets(groups: Iterable[Record]) -> None:
    """Print a table of groups."""
    _print(groups, _MULTIPLET_TABLE, {}, False, False, False)


def print_candidates(pairs: Iterable[Record], *, details: bool = False) -> None:
    """Print a table of candidates, and the rate of lensing that its probabilities assume."""
    table, fractions = _CANDIDATE_TABLE | (_DETAILS if details else {}), set()

    def row(pair: Record) -> list[Any]:
        fractions.add(pair["lensed_fraction"])
        return [column(pair) for column in table.values()]

    print_table(list(table), map(row, pairs))
    for fraction in sorted(fractions):
        note(f"P(lensed) holds {assumed_rate(fraction)}.")


def _print(
    records: Iterable[Record],
    table: Mapping[str, Callable[[Record], Any]],
    columns: Mapping[str, type],
    as_json: bool,
    as_csv: bool,
    as_ecsv: bool,
) -> None:
    from lenspair.report.tables import as_table, write_csv

    if as_json + as_csv + as_ecsv > 1:
        raise InputError("choose one of --json, --csv and --ecsv")
    if as_json:
        print_json_array(records)
    elif as_csv:
        write_csv(records, columns, sys.stdout)
    elif as_ecsv:
        as_table(records, columns).write(sys.stdout, format="ascii.ecsv", delimiter=",")
    else:
        print_table(list(table), ([column(each) for column in table.values()] for each in records))


def _note_if_empty(tx: "Transaction") -> None:
    from lenspair.report.health import EMPTY_ARCHIVE

    if not tx.events.count():
        note(EMPTY_ARCHIVE)

"""`rescore` and `replay`, which judge the whole archive again: for good, or as a trial."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from lenspair.cli.display import cell, finish, note, print_json, print_table, progress
from lenspair.cli.options import DECIDING, Json, Scheduler, Since, Until, command

if TYPE_CHECKING:
    from lenspair.settings import Settings


@command("db", *DECIDING)
def rescore(settings: "Settings", scheduler: Scheduler = None, as_json: Json = False) -> None:
    """Judge all pairs again under the present settings.

    Triage is kept and no new pair is announced. A daemon may keep running meanwhile.
    """
    from lenspair.archive.database import Database
    from lenspair.common.workers import dask_cluster, local_threads
    from lenspair.ingest.rescore import rescore as rescore_all
    from lenspair.report.health import differing_settings

    judge = settings.judge()
    with (
        Database(settings.db) as database,
        dask_cluster(scheduler) if scheduler else local_threads() as workers,
        progress("Scoring blocks") as report,
    ):
        with database.transaction() as tx:
            for line in differing_settings(tx, judge.description):
                note(f"{line} This replaces its scores.")
        done = rescore_all(database, judge, workers, report)
    finish(f"Rescored; {done.withdrawn} candidates were withdrawn.", vars(done), as_json)


@command("db", *DECIDING, "webhook", "notify")
def replay(
    settings: "Settings",
    since: Since = None,
    until: Until = None,
    max_false_alarms_per_year: Annotated[
        list[float] | None,
        typer.Option(min=0, metavar="RATE", help="Also try a channel with this limit. Repeatable."),
    ] = None,
    weekly: Annotated[bool, typer.Option("--weekly", help="List every week too.")] = False,
    as_json: Json = False,
) -> None:
    """Say what these settings would have found and sent.

    The archive's events are played in time order, each once and as it is now known, so updates and
    withdrawals are not counted. Nothing is changed or sent.
    """
    from lenspair.archive.database import Database
    from lenspair.ingest import replay as replaying
    from lenspair.report.notify.channels import configured_channels, subscribers
    from lenspair.scoring.news import FALSE_ALARMS_FOR_PEOPLE, ChannelLimits

    channels = subscribers(configured_channels(settings)) or {
        "default webhook": ChannelLimits(),
        "default notify": ChannelLimits(0, FALSE_ALARMS_FOR_PEOPLE),
    }
    channels |= {
        f"{rate:g} a year": ChannelLimits(0, rate) for rate in max_false_alarms_per_year or ()
    }
    with (
        Database(settings.db, create=False) as database,
        database.transaction() as tx,
        progress("Replaying") as report,
    ):
        steps = list(replaying.replay(tx, settings.judge(), channels, (since, until), report))
    summary = replaying.summarize(steps, channels)
    if as_json:
        print_json(summary)
    else:
        _print_summary(summary, weekly)


def _print_summary(summary: dict[str, Any], weekly: bool) -> None:
    print(
        f"{summary['events']} events in {summary['observing_weeks']:.1f} weeks of observing give "
        f"{summary['candidates']} candidates, {cell(summary['candidates_per_week'])} a week.\n"
    )
    headings = [
        "Channel",
        "Min. Bayes factor",
        "Max. FAR/yr",
        "Candidates",
        "a week",
        "Messages",
        "a week",
    ]
    print_table(headings, (list(each.values()) for each in summary["channels"]))
    if weekly:
        print()
        print_table(
            ["Week of", "Events", "Candidates", *(each["channel"] for each in summary["channels"])],
            (
                [w["monday"], w["events"], w["candidates"], *w["messages"].values()]
                for w in summary["weeks"]
            ),
        )

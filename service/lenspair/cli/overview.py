"""The command that answers "is there anything here?"."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lenspair.cli.display import note, print_json, print_table
from lenspair.cli.lists import print_candidates
from lenspair.cli.opening import reading
from lenspair.cli.options import DECIDING, Json, command, plot_format

if TYPE_CHECKING:
    from lenspair.settings import Settings


@command("db", *DECIDING)
def overview(
    settings: "Settings",
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the counts as PNG, PDF or SVG.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Set the candidates against what chance gives.

    Mock events are counted only in an archive that has no real ones.
    """
    from lenspair.report import health
    from lenspair.report.comparison import with_positions
    from lenspair.report.overview import overview as overview_of

    judge = settings.judge()
    with reading(settings) as tx:
        record: dict[str, Any] = overview_of(tx, settings.chosen_lensed_fraction) | {
            "health": health.status(tx, judge.id, judge.rule.runs, judge.description)
        }
        if not as_json:
            record["best"] = list(with_positions(tx, record["best"]))
    if plot:
        from lenspair.report.plots.overview import overview_figure

        plot.write_bytes(overview_figure(record, plot_format(plot)))
    if as_json:
        print_json(record)
        return
    print(*filter(None, map(record.get, ("summary", "lensed_summary", "limit_summary"))), sep="\n")
    if record["best"]:
        _print_tables(record)
    for text in (*record["health"]["problems"], *record["health"]["warnings"]):
        note(text)


def _print_tables(record: dict[str, Any]) -> None:
    print()
    print_table(
        ["Bayes factor ≥", "Candidates", "By chance", "90% range"],
        (
            (
                point["bayes_factor"],
                point["candidates"],
                point["expected"],
                None
                if point["expected"] is None
                else "{expected_low} to {expected_high}".format(**point),
            )
            for point in record["curve"]
            if round(math.log10(point["bayes_factor"]), 9).is_integer()
        ),
    )
    print()
    print_candidates(record["best"])

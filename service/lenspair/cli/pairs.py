"""Commands about one pair."""

import getpass
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lenspair.cli.display import cell, note, print_json, print_table
from lenspair.cli.lists import print_candidates, print_multiplets
from lenspair.cli.options import DECIDING, Json, command, plot_format
from lenspair.common.text import printable
from lenspair.common.times import format_duration
from lenspair.errors import NotFoundError
from lenspair.events.alert import is_event_id
from lenspair.report.phrases import (
    known_p_astro,
    mass_phrase,
    position_phrase,
    result_phrase,
    spin_phrase,
    triage_sentence,
)
from lenspair.scoring.candidate import TriageStatus

if TYPE_CHECKING:
    from lenspair.report.comparison import Comparison
    from lenspair.settings import Settings

Subject = Annotated[str, typer.Argument(help="A map or alert file, or an archived event's id.")]
EventId = Annotated[str, typer.Argument(help="An archived event's id.")]

_EVENT_KEYS = ("id", "time", "detectors", "snr", "snr_source", "area90_deg2")
_MASS_HEADING = "Chirp mass (90%, from)"
_ENTRY_TEXTS = "note", "joint_pe_method", "joint_pe_link"


@command("db", *DECIDING)
def compare(
    settings: "Settings",
    a: Subject,
    b: Subject,
    more: Annotated[list[str] | None, typer.Argument(help="Further images of a multiplet.")] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw both maps as PNG, PDF or SVG.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Give every statistic of two files or archived events, or the joint sky of more."""
    if more:
        _compare_many(settings, [a, b, *more], plot, as_json)
        return
    comparison = _load(settings, a, b, as_judged=False)
    if plot:
        from lenspair.report.plots.figures import pair_figure

        plot.write_bytes(pair_figure(comparison, plot_format(plot)))
    if as_json:
        print_json(comparison.record())
    else:
        _print_comparison(comparison.record())


def _compare_many(settings: "Settings", names: list[str], plot: Path | None, as_json: bool) -> None:
    from lenspair.report.multiplets import Multiplet

    multiplet = Multiplet.of(
        [_load(settings, *two, as_judged=False) for two in combinations(names, 2)]
    )
    if plot:
        from lenspair.report.plots.figures import multiplet_figure

        plot.write_bytes(multiplet_figure(multiplet, plot_format(plot)))
    if as_json:
        print_json(multiplet.record())
        return
    print_multiplets([record := multiplet.record()])
    print()
    print_candidates(record["pairs"])


@command("db", *DECIDING)
def follow_up(
    settings: "Settings",
    a: Subject,
    b: Subject,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write.")],
    force: Annotated[bool, typer.Option("--force", help="Replace files that were edited.")] = False,
    as_json: Json = False,
) -> None:
    """Write a pair's folder for joint parameter estimation.

    It holds hanabi's files, an asimov blueprint and a note of what you must still supply. No job is
    submitted.
    """
    from lenspair.report.joint_pe.configuration import cautions
    from lenspair.report.joint_pe.folder import follow_up_files, write_folder

    comparison = _load(settings, a, b, as_judged=True)
    files = follow_up_files(comparison, settings)
    write_folder(files, out, force=force)
    for caution in cautions(comparison):
        note(caution)
    if as_json:
        print_json({"folder": str(out), "files": sorted(files)})
    else:
        print(f"Wrote {out}. Its README.md says what you must still supply.")


@command("db")
def triage(
    settings: "Settings",
    a: EventId,
    b: EventId,
    status: Annotated[TriageStatus | None, typer.Option(help="The verdict.")] = None,
    text: Annotated[str | None, typer.Option("--note", metavar="TEXT", help="Why.")] = None,
    author: Annotated[
        str | None, typer.Option(metavar="NAME", help="Whose verdict. Default: your login.")
    ] = None,
    as_json: Json = False,
    result_file: Annotated[
        Path | None,
        typer.Option("--result", metavar="FILE", help="Record a folder's coherence_ratio.json."),
    ] = None,
    ln_coherence_ratio: Annotated[
        float | None, typer.Option(metavar="X", help="Or record this result of joint-PE.")
    ] = None,
    error: Annotated[float | None, typer.Option(metavar="X", help="The result's error.")] = None,
    method: Annotated[str, typer.Option(metavar="TEXT", help="Its prior or method.")] = "",
    link: Annotated[str, typer.Option(metavar="URL", help="Where to read more of it.")] = "",
) -> None:
    """Record a verdict, a note or a joint-PE result, and show the pair's history.

    A result may be of any two events, whether or not they are a candidate.
    """
    from lenspair.archive.database import Database
    from lenspair.report.joint_pe.results import Finding, read_result
    from lenspair.report.records import history_record

    finding = Finding(
        ln_coherence_ratio, error, method, link, read_result(result_file) if result_file else None
    )
    with Database(settings.db, create=False) as database, database.transaction() as tx:
        if status or text or finding != Finding():
            tx.state.lock()
            result = finding.result_of(tx, a, b)
            tx.candidates.triage(a, b, status, text or "", author or _login(), result)
        record = history_record(tx, a, b)
    if as_json:
        print_json(record)
    else:
        _print_history(record)


def _print_history(record: dict[str, Any]) -> None:
    print(f"{record['first']} and {record['second']}: {record['triage']}")
    if record["changed_since_triage"]:
        then, now = cell(record["triaged_bayes_factor"]), cell(record["bayes_factor"])
        print(f"The Bayes factor has changed from {then} to {now} since that verdict.")
    rows = [
        (
            *(entry["time"][:19], entry["status"], entry["bayes_factor"], result_phrase(entry)),
            printable(entry["author"]),
            printable("; ".join(filter(None, map(entry.get, _ENTRY_TEXTS)))),
        )
        for entry in record["verdicts"]
    ]
    if rows:
        print_table(["Time (UTC)", "Verdict", "Bayes factor", "Joint-PE", "By", "Note"], rows)


def _login() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # A container's user may have no name.
        return ""


def _load(settings: "Settings", a: str, b: str, *, as_judged: bool) -> "Comparison":
    from lenspair.ingest.files.sides import file_side
    from lenspair.report import comparison
    from lenspair.settings import judge_of

    judge = judge_of(settings.chosen)
    files = {name: file_side(Path(name), judge.rule.runs) for name in (a, b) if _is_file(name)}
    if a in files and b in files:
        return comparison.compare(files[a], files[b], judge)

    from lenspair.archive.database import Database

    try:
        database = Database(settings.db, create=False)
    except NotFoundError as error:
        raise NotFoundError(f"{b if a in files else a} is no file, and {error}") from error
    with database, database.transaction() as tx:
        if as_judged and not files:
            return comparison.compare_archived(tx, a, b, judge, settings.chosen_lensed_fraction)
        if not files:
            return comparison.compare(*comparison.archived_sides(tx, a, b), judge, tx)
        first, second = (files.get(name) or comparison.archived_side(tx, name) for name in (a, b))
        return comparison.compare(first, second, judge, tx)


def _is_file(name: str) -> bool:
    # A folder named after an event is common, and is not what was meant.
    return not is_event_id(name) or (Path(name).exists() and not Path(name).is_dir())


def _print_comparison(record: dict[str, Any]) -> None:
    from lenspair.report import explain

    delay_s, rate = record["delay_s"], record["false_alarm_rate_per_year"]
    lines = (
        explain.headline(record),
        rate is not None and f"False-alarm rate: {cell(rate)} a year.",
        f"Delay: {'unknown' if delay_s is None else format_duration(delay_s)}.",
        position_phrase(record),
        triage_sentence(record),
        explain.verdict_sentence(record),
        explain.route_sentence(record),
    )
    print(*filter(None, lines), "", sep="\n")
    print_table(
        ["Event", "Time (UTC)", "Detectors", "SNR", "From", "90% deg²", "P(astro)", _MASS_HEADING],
        ([*map(e.get, _EVENT_KEYS), known_p_astro(e), mass_phrase(e)] for e in record["events"]),
    )
    if any(spins := list(map(spin_phrase, record["events"]))):
        print(f"Effective spins: {' and '.join(each or 'unknown' for each in spins)}.")
    print()
    print_table(
        ["Statistic", "Value", "Threshold", "Passes"],
        (row[:4] for row in explain.statistic_rows(record)),
    )
    print(f"\n{explain.chance_sentence(record)}")

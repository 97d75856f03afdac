"""Commands about thresholds: making, reading and checking them."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lenspair.cli.display import cell, note, percent, print_json, print_table, progress
from lenspair.cli.opening import open_workers
from lenspair.cli.options import DECIDING, Jobs, Json, Scheduler, Seed, command
from lenspair.errors import InputError

if TYPE_CHECKING:
    from lenspair.settings import Settings

_AUDIT_PAIRS = 600_000
_AUDIT_TURNS = (8, 96)


class MassChoice(StrEnum):
    """The values of --masses."""

    USER = "user"
    SAMPLES = "samples"
    CATALOG = "catalog"
    BINS = "bins"
    MAP = "map"
    CLASS = "class"
    NONE = "none"


@command(*DECIDING)
def threshold(
    settings: "Settings",
    snr: Annotated[tuple[float, float], typer.Option(metavar="A B", help="Both network SNRs.")],
    detectors: Annotated[
        tuple[int, int], typer.Option(metavar="M N", help="How many detectors saw each event.")
    ] = (2, 2),
    masses: Annotated[
        tuple[MassChoice, MassChoice],
        typer.Option(
            metavar="A B",
            help="Where each mass is from: user, samples, catalog, bins, map, class or none.",
        ),
    ] = (MassChoice.MAP, MassChoice.MAP),
    as_json: Json = False,
) -> None:
    """Give the thresholds for a kind of pair, and what they keep."""
    from lenspair.events.masses.likelihood import Grade
    from lenspair.scoring.expectation import expectation

    if not all(0 < value < 1e5 for value in snr) or not all(0 < n < 100 for n in detectors):
        raise InputError("--snr and --detectors must be positive numbers")
    judge = settings.judge()
    grades = {"none": Grade.UNKNOWN, "class": Grade.CLASS, "map": Grade.MAP, "bins": Grade.BIN}
    grades["samples"] = Grade.SAMPLES
    known = (grades.get(source, Grade.SHARP) for source in masses)
    result = expectation(judge, *map(judge.position, snr, detectors, known))
    if as_json:
        print_json(
            {"snr": snr, "detectors": detectors, "masses": masses, **result, **judge.description}
        )
        return
    for route, name in judge.deciding.items():
        value = result["delay_threshold" if route == "delay" else "threshold"]
        others = [factor.column for factor in judge.limits[name].factors if route == "sky"]
        print(f"The {route} route needs {' × '.join([name, *others])} >= {cell(value)}.")
    print(
        f"That passes {percent(result['fpr_reached'])} of unrelated pairs and keeps "
        f"{percent(result['tpr'])} of lensed ones: {percent(result['tpr_galaxy'])} for galaxy "
        f"lenses, {percent(result['tpr_cluster'])} for clusters."
    )
    if result["clamped"]:
        print("An event lies outside the calibration, so its nearest edge was used.")
    print()
    print_table(
        ["Sky route by", "Threshold", "Passes", "Keeps"],
        (
            (name, each["threshold"], percent(each["fpr"]), percent(each["tpr"]))
            for name, each in result["statistics"].items()
        ),
    )


@command("db", *DECIDING)
def audit(
    settings: "Settings",
    paths: Annotated[
        list[Path] | None,
        typer.Argument(help="Maps or folders to use instead of the archive."),
    ] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the ROC curves.")] = None,
    max_events: Annotated[
        int,
        typer.Option(min=2, max=2000, metavar="N", help="Draw this many from a larger archive."),
    ] = 400,
    turns: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Angles per pair. Default: 8 to 96.")
    ] = None,
    seed: Seed = 1,
    as_json: Json = False,
) -> None:
    """Measure what the rule passes and keeps on your events, and each run's reach and rate.

    Every pair of maps is turned through the sidereal day. An archive's pairs keep their own delays;
    files get those of steady observing. Uncertainties are one standard deviation, from resampling
    the events.
    """
    from lenspair.archive.database import Database
    from lenspair.ingest.files.folders import list_files
    from lenspair.report.reach import measure_runs
    from lenspair.simulation.audit import Audit
    from lenspair.simulation.roc import plot_roc
    from lenspair.simulation.samples import archive_samples, read_sample
    from lenspair.simulation.turned_pairs import turn_pairs

    judge, runs = settings.judge(), []
    if paths:
        samples = [read_sample(path, judge.rule.runs) for path in list_files(paths)]
    else:
        with Database(settings.db, create=False) as database, database.transaction() as tx:
            samples = archive_samples(tx, max_events, seed, judge.rule)
            if tx.events.count_not_scored_by(judge.id):
                note("To measure the runs' reach under these settings, run `lenspair rescore`.")
            else:
                runs = [run._asdict() for run in measure_runs(tx, judge.rule.runs)]
    if len(samples) < 2 or not any(
        s.significant or settings.pair_low_significance for s in samples
    ):
        raise InputError("an audit needs at least two events with maps that may pair")
    fewest, most = _AUDIT_TURNS
    turns = turns or min(max(2 * _AUDIT_PAIRS // len(samples) ** 2, fewest), most)
    with progress("Turning maps") as report:
        measured = Audit(
            samples, turn_pairs(samples, turns, seed, report), judge, seed, own_times=not paths
        )
    (print_json if as_json else _print_audit)(measured.report() | {"runs": runs})
    if plot:
        plot_roc({f"{len(samples)} events": measured.roc_curves()}, plot)


def _print_audit(report: dict[str, Any]) -> None:
    print(
        f"{report['events']} events, {report['turned_pairs']:,} turned pairs. Their mean sky Bayes "
        f"factor is {report['mean_weight']:.2f}; it should be near 1.\n"
    )
    print(
        f"At these events' own times {percent(report['fpr_own_times'])} of unrelated pairs pass, "
        f"which makes {cell(report['expected_chance_candidates'])} chance candidates. "
        f"Under steady observing, {percent(report['fpr_steady'])} would."
    )
    if span := report["span_years_for_fpr"]:
        print(
            f"Pairs of real signals pass at {percent(report['fpr_real_signals'])}; "
            f"span_years = {span:g} would give the {percent(report['rule']['fpr'])} asked for."
        )
    elif "delay" in report["rule"]["routes"]:
        print("No span_years would give these events the rate asked for.")
    print()
    rows = {"The rule in force": report}
    rows |= {f"  with {name} ({each['events']})": each for name, each in report["classes"].items()}
    rows |= {f"{name} alone": each for name, each in report["statistics"].items()}
    rows["cr90 alone, threshold below 1"] = report["cr90_unsaturated"]
    rates = ("fpr", "tpr", "tpr_galaxy", "tpr_cluster")
    print_table(
        ["Pairs", "FPR", "Lensed kept", "Galaxy lenses", "Cluster lenses"],
        ([name, *(percent(row[r], row[f"{r}_sd"]) for r in rates)] for name, row in rows.items()),
    )
    if report["runs"]:
        print()
        print_table(
            ["Run", "Significant", "With a mass", "Reach / assumed", "±", "Signals a day"],
            ([value for key, value in run.items() if key != "setting"] for run in report["runs"]),
        )
        print("\nTo use these figures, put this in the settings file and run `lenspair rescore`:")
        print(*(f"\n{run['setting']}" for run in report["runs"]), sep="\n")


@command()
def calibrate(
    settings: "Settings",
    out: Annotated[Path, typer.Option(metavar="FILE", help="The table.")] = Path("calibration.npz"),
    plan: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Noise curves, networks and grid as TOML. Default: O4."),
    ] = None,
    maps: Annotated[int, typer.Option(min=2, metavar="N", help="How many to simulate.")] = 1000,
    folder: Annotated[
        Path | None,
        typer.Option(
            "--dir", metavar="DIR", help="Where maps are kept. Default: beside the table."
        ),
    ] = None,
    turns: Annotated[int, typer.Option(min=1, metavar="N", help="Angles per pair.")] = 12,
    seed: Annotated[
        int | None, typer.Option(min=0, metavar="N", help="Overrules the plan's.")
    ] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Make a threshold table from simulated BAYESTAR maps.

    A map takes about 25 s on one core. Each is saved as it finishes, so the same command resumes
    an interrupted run or extends a finished one.
    """
    from lenspair.simulation.calibrate import build_table, event_campaign, load_plan

    campaign = event_campaign(load_plan(plan, seed), folder or out.with_suffix(".maps"))
    out.parent.mkdir(parents=True, exist_ok=True)
    note(f"Keeping maps in {campaign.folder}")
    with open_workers(jobs, scheduler) as workers, progress("Localizing") as report:
        campaign.run(maps, workers, report)
    with progress("Turning maps") as report:
        build_table(campaign, maps, turns, report).save(out)
    print(f"Wrote {out}. Give it to `run` and `rescore` with --calibration.")

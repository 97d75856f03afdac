"""Commands about thresholds: reading them, checking them and making them."""

import json
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lenspair.cli.display import cell, note, percent, print_json, print_table, progress
from lenspair.cli.options import DECIDING, Json, Scheduler, command
from lenspair.errors import InputError

if TYPE_CHECKING:
    from lenspair.settings import Settings
    from lenspair.workers import Workers

Jobs = Annotated[
    int | None, typer.Option(min=1, metavar="N", help="Local processes. Default: one per core.")
]
Seed = Annotated[int, typer.Option(min=0, metavar="N", help="Decides every random draw.")]

_AUDIT_PAIRS = 600_000
_AUDIT_TURNS = (8, 96)


@command(*DECIDING)
def threshold(
    settings: "Settings",
    snr: Annotated[tuple[float, float], typer.Option(metavar="A B", help="Both network SNRs.")],
    detectors: Annotated[
        tuple[int, int], typer.Option(metavar="M N", help="How many detectors saw each event.")
    ] = (2, 2),
    as_json: Json = False,
) -> None:
    """Give the thresholds for a kind of pair, and what they keep."""
    from lenspair.decision.expectation import expectation

    if not all(0 < value < 1e5 for value in snr) or not all(0 < n < 100 for n in detectors):
        raise InputError("--snr and --detectors must be positive numbers")
    judge = settings.judge()
    result = expectation(judge, *map(judge.table.locate, snr, detectors))
    if as_json:
        print_json({"snr": snr, "detectors": detectors, **result, **judge.description})
        return
    for route, name in judge.deciding.items():
        value = result["delay_threshold" if route == "delay" else "threshold"]
        print(f"The {route} route needs {name} >= {cell(value)}.")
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
    """Measure what the rule passes and keeps on your events.

    Every pair of maps is turned through the sidereal day. Uncertainties are one standard
    deviation, from resampling the events.
    """
    from lenspair.archive.database import Database
    from lenspair.calibration.audit import Audit
    from lenspair.calibration.roc import plot_roc
    from lenspair.calibration.samples import archive_samples, read_sample
    from lenspair.calibration.turned_pairs import turn_pairs
    from lenspair.sources.files import list_files

    judge = settings.judge()
    if paths:
        samples = [read_sample(path) for path in list_files(paths)]
    else:
        with Database(settings.db, create=False) as database, database.transaction() as tx:
            samples = archive_samples(tx, max_events, seed)
    if len(samples) < 2 or not any(
        s.significant or settings.pair_low_significance for s in samples
    ):
        raise InputError("an audit needs at least two events with maps that may pair")
    fewest, most = _AUDIT_TURNS
    turns = turns or min(max(2 * _AUDIT_PAIRS // len(samples) ** 2, fewest), most)
    with progress("Turning maps") as report:
        measured = Audit(samples, turn_pairs(samples, turns, seed, report), judge, seed)
    (print_json if as_json else _print_audit)(measured.report())
    if plot:
        plot_roc({f"{len(samples)} events": measured.roc_curves()}, plot)


def _print_audit(report: dict[str, Any]) -> None:
    print(
        f"{report['events']} events, {report['turned_pairs']:,} turned pairs. Their mean sky Bayes "
        f"factor is {report['mean_weight']:.2f}; it should be near 1.\n"
    )
    rows = {"The rule in force": report}
    rows |= {f"  with {name} ({each['events']})": each for name, each in report["classes"].items()}
    rows |= {f"{name} alone": each for name, each in report["statistics"].items()}
    rows["cr90 alone, threshold below 1"] = report["cr90_unsaturated"]
    rates = ("fpr", "tpr", "tpr_galaxy", "tpr_cluster")
    print_table(
        ["Pairs", "FPR", "Lensed kept", "Galaxy lenses", "Cluster lenses"],
        ([name, *(percent(row[r], row[f"{r}_sd"]) for r in rates)] for name, row in rows.items()),
    )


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

    A map takes about 20 s on one core. Each is saved as it finishes, so the same command resumes
    an interrupted run or extends a finished one.
    """
    from lenspair.calibration.calibrate import build_table, event_campaign, load_plan

    campaign = event_campaign(load_plan(plan, seed), folder or out.with_suffix(".maps"))
    out.parent.mkdir(parents=True, exist_ok=True)
    note(f"Keeping maps in {campaign.folder}")
    with _workers(jobs, scheduler) as workers, progress("Localizing") as report:
        campaign.run(maps, workers, report)
    with progress("Turning maps") as report:
        build_table(campaign, maps, turns, report).save(out)
    print(f"Wrote {out}. Give it to `run` and `rescore` with --calibration.")


@command()
def paper(
    settings: "Settings",
    out: Annotated[Path, typer.Option(metavar="DIR", help="For maps, results and plot.")] = Path(
        "paper"
    ),
    sources: Annotated[
        int, typer.Option(min=2, metavar="N", help="Lensed pairs at each SNR; the paper has 200.")
    ] = 20,
    seed: Seed = 1,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Repeat the experiment of arXiv:2112.05932 with BAYESTAR."""
    from lenspair.calibration.paper import analyse, paper_campaign
    from lenspair.calibration.roc import plot_roc

    with _workers(jobs, scheduler) as workers, progress("Localizing sources") as report:
        files = paper_campaign(out / "maps", seed).run(sources, workers, report)
    summary, panels = analyse(files)
    (out / "results.json").write_text(json.dumps(summary, indent=2))
    plot_roc(panels, out / "roc.png", columns=3)
    if as_json:
        print_json(summary)
        return
    headings = ["SNR", "Mean 90% deg²", "Median", "The paper's mean"]
    print_table(headings, (list(row.values()) for row in summary["areas"]))
    print("\nLensed pairs kept at an FPR of 1%:")
    kept = (list(row.values()) for row in summary["kept_at_fpr_0.01"])
    rows = ([a, b, *map(percent, shares)] for a, b, *shares in kept)
    print_table(["SNR", "Against", "npo", "cr90", "cross_hpd"], rows)


def _workers(jobs: int | None, scheduler: str | None) -> AbstractContextManager["Workers"]:
    from lenspair.workers import dask_cluster, local_processes

    return dask_cluster(scheduler) if scheduler else local_processes(jobs)

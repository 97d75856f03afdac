"""The command that repeats the paper's experiment."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lenspair.cli.display import note, percent, print_json, print_table, progress
from lenspair.cli.opening import open_workers
from lenspair.cli.options import Jobs, Json, Scheduler, Seed, command
from lenspair.errors import InputError

if TYPE_CHECKING:
    from lenspair.settings import Settings


@command()
def paper(
    settings: "Settings",
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="For maps, results and plot. Default: paper, paper-known-time or paper-free-time.",
        ),
    ] = None,
    sources: Annotated[
        int | None,
        typer.Option(
            min=2,
            metavar="N",
            help="Lensed pairs at each SNR. Default: the paper's 200, or 20 with BAYESTAR.",
        ),
    ] = None,
    seed: Seed = 1,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
    known_time: Annotated[
        bool,
        typer.Option(
            "--known-time", help="Use the exact likelihood, and fix the time as the paper did."
        ),
    ] = False,
    free_time: Annotated[
        bool, typer.Option("--free-time", help="Use the exact likelihood, with the time free.")
    ] = False,
) -> None:
    """Repeat the experiment of arXiv:2112.05932, by default with BAYESTAR.

    Each source is saved as it finishes, so the same command resumes or extends a run.
    """
    from lenspair.simulation.paper import Method, analyse, paper_campaign
    from lenspair.simulation.roc import plot_roc

    if known_time and free_time:
        raise InputError("give --known-time or --free-time, not both")
    method: Method = "known-time" if known_time else "free-time" if free_time else "bayestar"
    out = out or Path("paper" if method == "bayestar" else f"paper-{method}")
    sources = sources or (20 if method == "bayestar" else 200)
    with open_workers(jobs, scheduler) as workers, progress("Localizing sources") as report:
        files = paper_campaign(out / "maps", seed, method).run(sources, workers, report)
    with progress("Scoring pairs of SNRs") as report:
        summary, panels = analyse(files, report)
    summary["method"] = method
    (out / "results.json").write_text(json.dumps(summary, indent=2))
    plot_roc(panels, out / "roc.png", columns=5)
    if as_json:
        print_json(summary)
    else:
        _print_experiment(summary)
    note(f"Wrote results.json and roc.png in {out}")


def _print_experiment(summary: dict[str, Any]) -> None:
    areas = (list(row.values()) for row in summary["areas"])
    print_table(
        ["SNR", "Mean 90% deg²", "Median", "The paper's mean", "Truth in region"],
        ([*sizes, percent(covered)] for *sizes, covered in areas),
    )
    print("\nLensed pairs kept at an FPR of 1%:")
    kept = (list(row.values()) for row in summary["kept_at_fpr_0.01"])
    rows = ([a, b, *map(percent, shares)] for a, b, *shares in kept)
    print_table(["SNR", "Against", "npo", "cr90", "cross_hpd"], rows)

"""Commands that simulate maps."""

import json
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lenspair.cli.display import note, percent, print_json, print_table, progress
from lenspair.cli.options import Json, Scheduler, Seed, command
from lenspair.errors import InputError

if TYPE_CHECKING:
    from lenspair.common.workers import Workers
    from lenspair.settings import Settings

Jobs = Annotated[
    int | None, typer.Option(min=1, metavar="N", help="Local processes. Default: one per core.")
]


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
    with _workers(jobs, scheduler) as workers, progress("Localizing") as report:
        campaign.run(maps, workers, report)
    with progress("Turning maps") as report:
        build_table(campaign, maps, turns, report).save(out)
    print(f"Wrote {out}. Give it to `run` and `rescore` with --calibration.")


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
    with _workers(jobs, scheduler) as workers, progress("Localizing sources") as report:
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


def _workers(jobs: int | None, scheduler: str | None) -> AbstractContextManager["Workers"]:
    from lenspair.common.workers import dask_cluster, local_processes

    return dask_cluster(scheduler) if scheduler else local_processes(jobs)

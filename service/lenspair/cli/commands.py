"""The list of commands."""

import atexit
import gc
import sys
from io import TextIOWrapper
from typing import Annotated

import typer

from lenspair import __version__
from lenspair.cli import (
    calibration,
    catalog,
    ingest,
    lists,
    outbox,
    overview,
    pairs,
    paper,
    quarantine,
    remove,
    rescore,
    service,
)

_OBJECTS_BETWEEN_COLLECTIONS = 100_000

app = typer.Typer(
    name="lenspair",
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (
    service.demo,
    service.doctor,
    ingest.backfill,
    service.run,
    ingest.ingest,
    overview.overview,
    lists.events,
    lists.candidates,
    lists.multiplets,
    pairs.compare,
    pairs.follow_up,
    pairs.triage,
    calibration.threshold,
    catalog.catalog,
    remove.remove,
    rescore.rescore,
    rescore.replay,
    calibration.audit,
    calibration.calibrate,
    paper.paper,
    service.serve,
    service.status,
    service.notify_test,
    outbox.outbox,
    quarantine.quarantine,
):
    app.command()(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"lenspair {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option(
            "--version", help="Print the version.", callback=_print_version, is_eager=True
        ),
    ] = False,
) -> None:
    """Find candidate lensed pairs among gravitational-wave alerts, by sky, delay and mass.

    Try `lenspair demo` first. A setting comes from its flag, else LENSPAIR_<NAME>, else
    lenspair.toml.
    """


def main() -> None:
    """Run the command line."""
    # By default, Python looks again and again for garbage among what a command imports.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, TextIOWrapper):  # Not every terminal has × or ².
        sys.stdout.reconfigure(errors="backslashreplace")
    app(prog_name="lenspair")

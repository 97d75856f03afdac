"""The command for alerts that could not be used."""

import sys
from typing import TYPE_CHECKING, Annotated

import typer

from lenspair.cli.display import note, print_json_array, print_table
from lenspair.cli.opening import open_pipeline, reading
from lenspair.cli.options import DECIDING, Json, command
from lenspair.common.times import format_time

if TYPE_CHECKING:
    from lenspair.settings import Settings


@command("db", "include_mock", *DECIDING)
def quarantine(
    settings: "Settings",
    retry: Annotated[
        bool,
        typer.Option("--retry", help="Offer each message again, and release those that go in."),
    ] = False,
    show: Annotated[
        int | None, typer.Option(metavar="ID", help="Write this message to stdout, as it arrived.")
    ] = None,
    discard: Annotated[int | None, typer.Option(metavar="ID", help="Delete this message.")] = None,
    as_json: Json = False,
) -> None:
    """List or retry the alerts that could not be used."""

    if retry:
        with open_pipeline(settings, False, announce=True) as pipeline:
            note(f"Released {pipeline.retry_quarantined()} messages.")
    with reading(settings) as tx:
        if show is not None:
            sys.stdout.buffer.write(tx.quarantine.payload(show))
            return
        if discard is not None:
            tx.quarantine.payload(discard)
            tx.quarantine.remove(discard)
        records = [vars(e) | {"received": format_time(e.received)} for e in tx.quarantine.all()]
    if as_json:
        print_json_array(records)
    else:
        print_table(
            ["ID", "Received", "Source", "Reason", "Bytes"], (list(r.values()) for r in records)
        )

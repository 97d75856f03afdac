"""The command for messages that have not been delivered."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from lenspair.cli.display import note, print_json, print_json_array, print_table
from lenspair.cli.options import Json, command

if TYPE_CHECKING:
    from lenspair.archive.database import Database
    from lenspair.archive.outbox import Delivery
    from lenspair.settings import Settings

_COLUMNS = "id", "channel", "created", "kind", "event", "state", "attempts", "last_error"


@command("db", "webhook", "notify")
def outbox(
    settings: "Settings",
    retry: Annotated[
        bool, typer.Option("--retry", help="Try every message now, even those set aside.")
    ] = False,
    show: Annotated[int | None, typer.Option(metavar="ID", help="Print this message.")] = None,
    discard: Annotated[
        list[str] | None,
        typer.Option(metavar="ID|CHANNEL", help="Drop this message, or all of this channel's."),
    ] = None,
    as_json: Json = False,
) -> None:
    """List, retry or discard the messages that channels are owed."""
    from lenspair.archive.database import Database
    from lenspair.report.notify import overtaking

    with Database.for_reading(settings.db) as database:
        if discard:
            with database.transaction() as tx:
                tx.state.lock()
                ids = sorted({each for wanted in discard for each in tx.outbox.ids(wanted)})
                # From the last, so that no message is rewritten only to be dropped.
                for delivery in tx.outbox.each(reversed(ids)):
                    overtaking.discard(tx, delivery)
            note(f"Discarded {len(ids)} messages.")
        if retry:
            _retry(settings, database)
        with database.transaction() as tx:
            deliveries = tx.outbox.each(tx.outbox.ids(None if show is None else str(show)))
            if show is not None:
                print_json(next(deliveries).body)
                return
            records = [_record(each) for each in deliveries]
    if as_json:
        print_json_array(records)
    else:
        headings = ["ID", *(name.replace("_", " ").capitalize() for name in _COLUMNS[1:])]
        print_table(headings, ([record[name] for name in _COLUMNS] for record in records))


def _retry(settings: "Settings", database: "Database") -> None:
    from lenspair.report.notify.channels import configured_channels
    from lenspair.report.notify.courier import Courier

    channels = {channel.name: channel for channel in configured_channels(settings)}
    with database.transaction() as tx:
        owed = [backlog.channel for backlog in tx.outbox.backlogs()]
        for name in owed:
            tx.outbox.make_due(name)
    for name in owed:
        if name in channels:
            Courier(database, channels[name]).deliver_all()
        else:
            note(f"{name} is not among these settings, so only a daemon that has it can deliver.")


def _record(delivery: "Delivery") -> dict[str, Any]:
    state = "set aside" if delivery.set_aside else "failing" if delivery.last_error else "waiting"
    known = vars(delivery) | delivery.body | {"state": state}
    counts = {news: len(known[news]) for news in ("new", "updated", "withdrawn")}
    return {name: known[name] for name in (*_COLUMNS, "delivery_id")} | counts

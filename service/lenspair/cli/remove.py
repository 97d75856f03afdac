"""The command that takes back a mistake."""

from typing import TYPE_CHECKING, Annotated

import typer

from lenspair.cli.display import note, print_json_array, print_table
from lenspair.cli.opening import open_pipeline, reading
from lenspair.cli.options import DECIDING, Announce, Json, command

if TYPE_CHECKING:
    from lenspair.settings import Settings


@command("db", *DECIDING)
def remove(
    settings: "Settings",
    event: Annotated[str, typer.Argument(help="The event, for --map and --override.")] = "",
    skymap: Annotated[
        str, typer.Option("--map", metavar="FILE|ID", help="This map of the event.")
    ] = "",
    override: Annotated[
        bool, typer.Option("--override", help="What --snr, --chirp-mass and --use set for it.")
    ] = False,
    catalog: Annotated[
        str, typer.Option(metavar="FILE|ID", help="A catalogue's table, or gwosc for --fetch.")
    ] = "",
    samples: Annotated[
        str, typer.Option(metavar="FILE|ID|EVENT", help="These posterior samples, or an event's.")
    ] = "",
    mock: Annotated[
        bool, typer.Option("--mock", help="Delete every mock event, for good.")
    ] = False,
    restore: Annotated[bool, typer.Option("--restore", help="Undo that removal.")] = False,
    announce: Announce = False,
    as_json: Json = False,
) -> None:
    """Take back a wrong map, override, catalogue or samples, and list all that is removed.

    Only mock events are ever deleted. What is removed stays so even if it is ingested again.
    """
    from lenspair.archive.database import Database
    from lenspair.events.alert import check_event_id
    from lenspair.ingest import removing

    if bool(event and check_event_id(event)) != bool(skymap or override):
        raise typer.BadParameter("give an event together with --map or --override")
    if mock and restore:
        raise typer.BadParameter("deleted mock events cannot be restored; ingest them again")
    if mock:
        Database(settings.db, create=False).close()
        with open_pipeline(settings, False, announce) as pipeline:
            events, pairs = removing.delete_mock_events(pipeline.database)
        note(f"Deleted {events} mock events.")
        if pairs and not announce:
            note(f"Channels had {pairs} of their pairs. The withdrawals wait in `lenspair outbox`.")
    if event or catalog or samples:
        with open_pipeline(settings, False, announce) as pipeline:
            with pipeline.database.transaction() as tx:
                removals = [
                    *(removing.of_map(tx, event, skymap) if skymap else ()),
                    *(removing.of_overrides(tx, event) if override else ()),
                    *(removing.of_catalog(tx, catalog) if catalog else ()),
                    *(removing.of_samples(tx, samples) if samples else ()),
                ]
            removing.apply(pipeline, removals, removed=not restore)
    with reading(settings) as tx:
        removals = tx.statements.removals()
    if as_json:
        print_json_array(removal._asdict() for removal in removals)
    else:
        print_table(["Removed", "Which", "Event"], removals)

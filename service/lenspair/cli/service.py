"""Commands that run the service or ask after it."""

import logging
import signal
import sys
import threading
from typing import TYPE_CHECKING, Annotated

import typer

from lenspair.cli.display import print_json, print_json_array
from lenspair.cli.opening import reading
from lenspair.cli.options import DECIDING, Json, command
from lenspair.errors import InputError

if TYPE_CHECKING:
    from lenspair.report.notify.channels import Channel
    from lenspair.settings import Settings

_DAEMON_FLAGS = (
    *("db", "topic", "kafka", "include_mock", *DECIDING, "webhook", "notify", "follow_up_dir"),
    *("http", "no_http", "gracedb_url", "no_gracedb", "log_format"),
)


@command(*_DAEMON_FLAGS)
def run(settings: "Settings") -> None:
    """Consume alerts from GCN until stopped.

    Set LENSPAIR_CLIENT_ID and LENSPAIR_CLIENT_SECRET to credentials from
    https://gcn.nasa.gov/quickstart.
    """
    stop = _stop_on_signal()

    from lenspair.daemon.memory import limit_caches
    from lenspair.ingest.kafka.stream import check_credentials

    limit_caches()
    check_credentials(settings)

    from lenspair.archive.database import Database
    from lenspair.daemon.service import Daemon

    with Database(settings.db) as database:
        Daemon(settings, database, stop).run()


@command()
def demo(
    settings: "Settings",
    db: Annotated[
        str | None,
        typer.Option(metavar="URL", help="Keep the archive here. Default: a temporary one."),
    ] = None,
    http: Annotated[
        str | None,
        typer.Option(
            metavar="HOST:PORT", help="Keep serving here, as it does anyway on a terminal."
        ),
    ] = None,
    no_http: Annotated[bool, typer.Option("--no-http", help="Exit after the last alert.")] = False,
) -> None:
    """Run the whole service on simulated alerts.

    It needs no credentials. Your own archive, broker and channels are never touched.
    """
    stop = _stop_on_signal()

    from lenspair.daemon.demo import run_demo

    address = http or ("127.0.0.1:0" if sys.stdout.isatty() else None)
    run_demo(db, None if no_http else address, stop)


@command(*_DAEMON_FLAGS, "gwosc_url")
def doctor(
    settings: "Settings",
    timeout: Annotated[
        float,
        typer.Option(
            min=0.1, max=3600, metavar="SECONDS", help="How long to wait for each answer."
        ),
    ] = 10.0,
    as_json: Json = False,
) -> None:
    """Try everything that the daemon depends on; exit with 1 if anything fails.

    It stores nothing, commits no offset and messages nobody.
    """
    from lenspair.daemon.doctor import examine

    checks = []
    for check in examine(settings, timeout):
        checks.append(check)
        if not as_json:
            status = "FAILED" if check.status == "failed" else check.status
            advice = f"{check.detail.rstrip('.')}. {check.cure}" if check.cure else check.detail
            print(f"{status:<8} {check.name}: {advice}", flush=True)
    healthy = all(check.status != "failed" for check in checks)
    if as_json:
        print_json({"healthy": healthy, "checks": [check._asdict() for check in checks]})
    if not healthy:
        raise typer.Exit(1)


@command("db", "http", *DECIDING, "log_format")
def serve(settings: "Settings") -> None:
    """Serve the pages and the API, without the stream."""
    from lenspair.web import server

    # Uvicorn shuts down on a signal and then raises it again, which must not count as a failure.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    with server.listen(settings.http) as listener:
        logging.getLogger("lenspair").info("Serving on %s", server.url_of(listener))
        server.serve(settings, listener)


@command("db", *DECIDING)
def status(settings: "Settings", as_json: Json = False) -> None:
    """Say whether the daemon is well; exit with 1 if it is not."""
    from lenspair.report import health

    judge = settings.judge()
    with reading(settings) as tx:
        report = health.status(tx, judge.id, judge.rule.runs, judge.description)
    if as_json:
        print_json(report)
    else:
        good = "Healthy." if report["running"] else "No daemon has run on this archive."
        print(good if report["healthy"] else "Unhealthy.")
        for kind in ("problem", "warning"):
            for line in report[f"{kind}s"]:
                print(f"{kind.capitalize()}: {line}")
        print(
            f"Events: {report['events']}. Open candidates: {report['candidates']}. "
            f"In quarantine: {report['quarantined']}. "
            f"Undelivered: {sum(backlog['count'] for backlog in report['outbox'])}."
        )
    if not report["healthy"]:
        raise typer.Exit(1)


@command("webhook", "notify")
def notify_test(
    settings: "Settings",
    rehearse: Annotated[
        bool,
        typer.Option("--rehearse", help="Play a simulated lensed pair, and then its retraction."),
    ] = False,
    as_json: Json = False,
) -> None:
    """Send a test message through each channel. Your archive is never touched."""
    from lenspair.report.notify.channels import configured_channels

    channels = [channel for channel in configured_channels(settings) if channel.takes_notices]
    if not channels:
        raise InputError("no channel is configured: set webhook, notify or publish_topic")
    if rehearse:
        from lenspair.daemon import rehearsal

        errors = rehearsal.rehearse(settings, channels)
    else:
        errors = {channel.name: _send_test(channel) for channel in channels}
    if as_json:
        print_json_array({"channel": name, "error": error} for name, error in errors.items())
    else:
        for name, failure in errors.items():
            print(f"{name}: {f'FAILED, {failure}' if failure else 'delivered'}")
    if any(errors.values()):
        raise typer.Exit(1)


def _send_test(channel: "Channel") -> str | None:
    from lenspair.report.notify.channels import DeliveryError
    from lenspair.report.notify.messages import message

    try:
        channel.send(message("test", text="This channel works."))
    except DeliveryError as error:
        return str(error)
    return None


def _stop_on_signal() -> threading.Event:
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        # The handler may interrupt a wait on this very event, whose lock is not reentrant.
        signal.signal(number, lambda *_: threading.Thread(target=stop.set).start())
    return stop

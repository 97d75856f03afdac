"""The daemon: a synchronous loop over the stream, with everything else in the background."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from datetime import UTC, timedelta
from datetime import time as time_of_day
from functools import partial
from typing import Any
from urllib.parse import urlsplit

from lenspair.archive.database import Database
from lenspair.common.times import now
from lenspair.common.workers import process_name
from lenspair.daemon.jobs import make_scheduler, repeat
from lenspair.daemon.memory import freeze_start_up, release_freed_memory
from lenspair.daemon.metrics import Metrics
from lenspair.daemon.monitor import Monitor
from lenspair.daemon.reconciler import Reconciler
from lenspair.daemon.website import Website
from lenspair.errors import ArchiveUnavailableError
from lenspair.events.event import Event
from lenspair.events.runs import run_at
from lenspair.ingest.kafka.stream import AlertStream, process_kafka_message
from lenspair.ingest.pipeline import Outcome, Pipeline
from lenspair.report.health import REPORT_EVERY_S, advice, differing_settings, incomplete_alerts
from lenspair.report.notify.channels import configured_channels, subscribers
from lenspair.report.notify.courier import Courier
from lenspair.report.notify.digest import owe_digests
from lenspair.report.notify.messages import message
from lenspair.report.reach import outside_warning
from lenspair.settings import Settings
from lenspair.web.server import url_of

log = logging.getLogger(__name__)

_LONGEST_PAUSE_S = 10.0
_MARKS_BETWEEN_MESSAGES = 200


class Daemon:
    """Consumes alerts into an archive until ``stop`` is set."""

    def __init__(
        self,
        settings: Settings,
        database: Database,
        stop: threading.Event,
        on_outcome: Callable[[Outcome], None] = lambda _: None,
    ) -> None:
        self._judge = settings.judge()
        self._website = None if settings.no_http else Website(settings)
        self.url = self._website and url_of(self._website.socket)
        if self.url:  # Port 0 has become a real one.
            settings = settings.model_copy(update={"http": urlsplit(self.url).netloc})
        self._settings = settings
        self._database = database
        self._stop = stop
        self._on_outcome = on_outcome
        self._name = process_name()
        self._metrics = Metrics()
        self._monitor = Monitor(settings, on_gap=self._reconcile_fully)
        self._was_healthy = True
        self._has_warned_of_runs = False
        self._gaps_logged: list[str] = []
        channels = configured_channels(settings)
        self._pipeline = Pipeline(
            database,
            self._judge,
            include_mock=settings.include_mock,
            subscribers=subscribers(channels),
        )
        self._couriers = [Courier(database, channel) for channel in channels]
        warn = partial(self._monitor.warn, "gracedb")
        self._reconciler = Reconciler(settings, self._pipeline, stop, warn)
        self._scheduler = make_scheduler()
        self._clock_offset_s = time.time() - time.monotonic()

    def run(self) -> None:
        """Work until stopped, finishing the alert in hand."""
        with ExitStack() as cleanup:
            if self._website:
                cleanup.callback(self._website.close)
                log.info("Serving on %s", self.url)
                if self._couriers and not self._settings.site_url:
                    log.warning("Messages will have no links until public_url is set")
            group = self._prepare_archive()
            stream = cleanup.enter_context(
                closing(AlertStream(self._settings, group, self._monitor))
            )
            self._monitor.heard()  # Silence counts from now, not from before the warm-up.
            self._start_background(cleanup)
            while not self._stop.is_set():
                alert = stream.poll()
                if alert is not None and self._store(alert):
                    stream.commit(alert)
                self._follow_clock()
                self._monitor.deaf(stream.deafness())
                self._metrics.lag.set(stream.lag())
        log.info("Stopped")

    def _prepare_archive(self) -> str:
        self._pipeline.warm_up()
        freeze_start_up()
        with self._database.transaction() as tx:
            tx.state.lock()
            judge = self._judge
            needs = advice(tx, judge.id, judge.rule.runs, judge.id)
            for line in (*differing_settings(tx, judge.description), *needs):
                log.warning("%s", line)
            for courier in self._couriers:
                tx.outbox.make_due(courier.channel.name)
            if self._couriers:  # Only these adopt what an earlier release had told.
                tx.told.enrol(subscribers([courier.channel for courier in self._couriers]))
                tx.told.end_upgrade()
            tx.state.forget_daemons(now() - timedelta(days=1))
            log.info("Ready, with %d events in %s", tx.events.count(), self._database.name)
            return tx.state.consumer_group()

    def _start_background(self, cleanup: ExitStack) -> None:
        def every(seconds: float, name: str, step: Callable[[], bool | None]) -> None:
            job = partial(repeat, step, self._stop)
            self._scheduler.add_job(
                job, "interval", name=name, seconds=seconds, next_run_time=now()
            )

        every(1, "watch", self._watch)
        every(REPORT_EVERY_S, "report", self._report)
        every(5, "memory", release_freed_memory)
        every(5, "checkpoint", self._database.checkpoint)
        every(10, "catch up", partial(self._pipeline.catch_up, limit=_MARKS_BETWEEN_MESSAGES))
        every(20, "gaps", self._log_gaps)
        for courier in self._couriers:
            every(1, "deliver", courier.deliver_next)
        if not self._settings.no_gracedb:
            every(5 * 60, "reconcile", self._reconciler.check)
            self._scheduler.add_job(self._reconcile_fully, "interval", hours=6)
        if (at := self._settings.digest_at) is not None:
            daily = {"hour": at.hour, "minute": at.minute, "second": at.second}
            digest = partial(self._owe_digest, at)
            self._scheduler.add_job(
                digest, "cron", name="digest", timezone=at.tzinfo or UTC, **daily
            )
        cleanup.callback(self._report, running=False)
        self._scheduler.start()
        cleanup.callback(self._scheduler.shutdown)
        cleanup.callback(self._stop.set)

    def _store(self, alert: Any) -> bool:
        """Store an alert, however long the database is away; false if stopped first."""
        pause_s = 0.5
        while True:
            began = time.perf_counter()
            try:
                outcomes = process_kafka_message(self._pipeline, alert)
                break
            except ArchiveUnavailableError as error:
                self._monitor.archive("alerts", str(error))
                log.warning("Pausing for %g s: %s", pause_s, error)
            if self._stop.wait(pause_s):
                return False
            pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)
        self._wake("deliver")
        self._monitor.archive("alerts", None)
        self._metrics.observe(outcomes, time.perf_counter() - began)
        for outcome in outcomes:
            if outcome.status == "stored":
                log.info("%s", outcome.describe())
                self._warn_if_outside_runs(outcome.event)
            self._on_outcome(outcome)
        return True

    def _warn_if_outside_runs(self, event: Event | None) -> None:
        runs = self._judge.rule.runs
        if self._has_warned_of_runs or not event or event.mock or run_at(runs, event.time)[1]:
            return
        with suppress(ArchiveUnavailableError), self._database.transaction() as tx:
            for line in outside_warning(tx, runs):
                log.warning("%s", line)
                self._has_warned_of_runs = True

    def _log_gaps(self) -> None:
        with self._database.transaction() as tx:
            lines = list(incomplete_alerts(tx))
        for line in lines:
            if line not in self._gaps_logged:
                log.warning("%s", line)
        self._gaps_logged = lines

    def _wake(self, name: str | None = None) -> None:
        """Run the repeating jobs of a name now, or else all."""
        for job in self._scheduler.get_jobs():
            if name in (job.name, None) and job.name != "digest":
                job.modify(next_run_time=now())

    def _follow_clock(self) -> None:
        """Jobs and retries wait for a time of day, so they would stall when it is set back."""
        before, self._clock_offset_s = self._clock_offset_s, time.time() - time.monotonic()
        if before - self._clock_offset_s > 1:
            log.warning("The clock was set back by %.0f s", before - self._clock_offset_s)
            self._wake()
            with suppress(ArchiveUnavailableError), self._database.transaction() as tx:
                for courier in self._couriers:
                    tx.outbox.make_due(courier.channel.name)

    def _reconcile_fully(self) -> None:
        self._reconciler.request_full()
        self._wake("reconcile")

    def _watch(self) -> None:
        """Publish the daemon's health, and tell the operator when it turns."""
        health = self._monitor.report()
        self._metrics.healthy.set(health["healthy"])
        self._metrics.silence.set(health["silent_s"])
        if health["healthy"] != self._was_healthy:
            self._was_healthy = health["healthy"]
            if self._was_healthy:
                text = f"lenspair on {self._name} has recovered."
                log.info("%s", text)
                self._reconcile_fully()
            else:
                text = (
                    f"lenspair on {self._name} is missing alerts: {'; '.join(health['problems'])}"
                )
                log.error("%s", text)
            for courier in self._couriers:
                if courier.channel.takes_notices:
                    courier.add_notice(
                        message("health", text=text) | {"healthy": self._was_healthy}
                    )
        if self._website:
            self._website.publish(health, self._metrics.render())

    def _report(self, *, running: bool = True) -> None:
        """Leave the daemon's health in the archive, which also tests that it can be written."""
        try:
            with self._database.transaction() as tx:
                channels = [courier.channel.name for courier in self._couriers]
                self._metrics.set_backlogs(channels, tx.outbox.backlogs())
                self._metrics.events.set(tx.events.count())
                self._metrics.quarantined.set(tx.quarantine.count())
                if reconciled := tx.state.reconciled_until():
                    self._metrics.reconciled.set(reconciled.timestamp())
                health = self._monitor.report() | {"running": running, "name": self._name}
                health["http"] = self._website and self._settings.http
                health |= {"rule_id": self._judge.id, "deciding": self._judge.description}
                tx.state.report_health(self._name, health)
            self._monitor.archive("reports", None)
        except ArchiveUnavailableError as error:
            self._monitor.archive("reports", str(error))

    def _owe_digest(self, at: time_of_day) -> None:
        names = [each.channel.name for each in self._couriers if each.channel.takes_notices]
        # If it fails, the next digest covers both days.
        with suppress(ArchiveUnavailableError), self._database.transaction() as tx:
            owe_digests(tx, names, at, self._settings.site_url)

"""Comparing recent events with GraceDB, because Kafka forgets."""

import logging
import threading
from collections.abc import Callable
from contextlib import closing
from datetime import timedelta
from typing import TYPE_CHECKING

from lenspair.common.times import now
from lenspair.ingest.pipeline import Pipeline
from lenspair.settings import Settings

if TYPE_CHECKING:
    from lenspair.ingest.gracedb.downloads import Patience

log = logging.getLogger(__name__)

_RECENT = timedelta(days=1)


class Reconciler:
    """Checks the last day, or on request everything that a gap could have touched."""

    def __init__(
        self,
        settings: Settings,
        pipeline: Pipeline,
        stop: threading.Event,
        warn: Callable[[str | None], None],
    ) -> None:
        self._settings = settings
        self._pipeline = pipeline
        self._stop = stop
        self._warn = warn
        self._requested, self._completed = 1, 0
        self._patience: Patience | None = None

    def request_full(self) -> None:
        """Make the next check a full one, and the ones after until one succeeds."""
        self._requested += 1

    def check(self) -> bool:
        """Fetch what the archive lacks. Tell whether a full check was asked for meanwhile."""
        # Here, so that the stream does not wait for GraceDB's client to load.
        from lenspair.ingest.gracedb.backfill import Backfill
        from lenspair.ingest.gracedb.client import GraceDbClient
        from lenspair.ingest.gracedb.downloads import Patience

        self._patience = self._patience or Patience()
        began, request = now(), self._requested
        full = request > self._completed
        since = began - _RECENT
        if full:
            with self._pipeline.database.transaction() as tx:
                last = tx.state.reconciled_until() or began
            # Updates missed since then concern events that are older still.
            since = last - timedelta(days=self._settings.reconcile_days)
        with closing(GraceDbClient(self._settings, self._stop)) as client:
            backfill = Backfill(client, self._pipeline, self._patience)
            report = backfill.run(since, began + _RECENT, low_significance=True)
        if report.alerts:
            log.info("Took %d alerts from GraceDB that the archive lacked", report.alerts)
        for reason in report.unusable + report.warnings:
            log.warning("%s", reason)
        for reason in report.set_aside:
            log.warning("%s. It is set aside, and will be asked for less and less often", reason)
        if self._stop.is_set():
            return False
        self._warn(report.failed[0] if report.failed else None)
        if report.failed:
            log.warning("The check against GraceDB is incomplete: %s", report.failed[0])
        elif full:
            with self._pipeline.database.transaction() as tx:
                tx.state.set_reconciled_until(began)
            self._completed = request
        return self._requested > request

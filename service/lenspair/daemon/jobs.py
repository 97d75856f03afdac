"""The daemon's background jobs, on APScheduler."""

import logging
import threading
import time
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any

from apscheduler.executors.base import BaseExecutor, run_job
from apscheduler.schedulers.background import BackgroundScheduler

from lenspair.errors import ArchiveUnavailableError

log = logging.getLogger(__name__)

_JOIN_S = 2.0


class _DaemonThreads(BaseExecutor):  # type: ignore[misc]
    """Unlike a pool's threads, these let the process exit while one waits on the network."""

    def _do_submit_job(self, job: Any, run_times: list[datetime]) -> None:
        def run() -> None:
            self._run_job_success(job.id, run_job(job, "default", run_times, __name__ + ".runs"))

        threading.Thread(target=run, name=f"job {job.name}", daemon=True).start()

    def shutdown(self, wait: bool = True) -> None:
        deadline = time.monotonic() + _JOIN_S
        while any(self._instances.values()) and time.monotonic() < deadline:
            time.sleep(0.01)


def make_scheduler() -> Any:
    """Make a scheduler that skips a job while its last run goes on, and logs only failures."""
    for name in ("apscheduler.scheduler", __name__ + ".runs"):
        logging.getLogger(name).setLevel(logging.ERROR)
    return BackgroundScheduler(
        timezone=UTC,
        executors={"default": _DaemonThreads()},
        job_defaults={"coalesce": True, "misfire_grace_time": None},
    )


def repeat(step: Callable[[], bool | None], stop: threading.Event) -> None:
    """Call ``step`` again while it returns true. The job's next run follows any failure."""
    try:
        while not stop.is_set() and step():
            pass
    except ArchiveUnavailableError as error:
        log.debug("A background job is waiting: %s", error)

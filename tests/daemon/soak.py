"""Kill the daemon again and again, on SQLite and PostgreSQL at once, and see what was lost.

Too slow for the suite: run it with `make soak`. Each daemon is `lenspair run`, forked from a
process that has loaded the code, the kernels and the thresholds, to save seconds on each.
"""

import argparse
import functools
import multiprocessing
import os
import random
import signal
import sys
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from importlib import import_module
from itertools import count, islice
from pathlib import Path

import psutil

from lenspair.archive.database import Database
from lenspair.cli import app
from lenspair.ingest.pipeline import Pipeline
from lenspair.report.notify.courier import Courier
from lenspair.settings import Settings
from support.alerts import alert, contents, feed, retraction
from support.kafka import MockCluster
from support.postgres import Postgres
from support.processes import QUIET, wait_for
from support.servers import Receiver

FORK = multiprocessing.get_context("forkserver")
# Starting a process polls all others, and of two threads that poll one, only one learns its end.
POLLING = threading.Lock()
PHASES = ("starting", "storing", "delivering")
GROUP = "soak"
WAITING_ALERTS = 4


def preload():
    judge = Settings().judge()
    Settings.judge = lambda _: judge
    with tempfile.TemporaryDirectory() as folder, Database(f"{folder}/warm.db") as database:
        Pipeline(database, judge).warm_up()
    for name in ("lenspair.daemon.service", "sqlalchemy.dialects.postgresql", "psycopg"):
        import_module(name)


class Phases:
    """What a daemon is doing, in memory that outlives it."""

    def __init__(self):
        self._active = FORK.RawArray("b", [1, 0, 0])
        self.alerts_begun = FORK.RawValue("i")

    def active(self):
        return [name for name, flag in zip(PHASES, self._active, strict=True) if flag] or ["idle"]

    def follow(self, owner, method, phase):
        original = getattr(owner, method)

        @functools.wraps(original)
        def followed(*arguments):
            self.alerts_begun.value += phase == "storing"
            self._active[0], self._active[PHASES.index(phase)] = 0, 1
            try:
                return original(*arguments)
            finally:
                self._active[PHASES.index(phase)] = 0

        setattr(owner, method, followed)


def run_daemon(arguments, phases, log):
    os.dup2(os.open(log, os.O_WRONLY | os.O_CREAT | os.O_APPEND), sys.stderr.fileno())
    phases.follow(Pipeline, "process_message", "storing")
    phases.follow(Courier, "_send", "delivering")
    app(arguments)


def endless_alerts(rng):
    """Yield new events, updates and retractions, crowded so that most of them make news."""
    days = []
    for number in count():
        where = rng.uniform(0, 120), rng.uniform(-25, 25), rng.uniform(3, 12)
        cards = {"LOGBSN": rng.uniform(5, 100)}
        if not days or (draw := rng.random()) < 0.4:
            days.append(rng.uniform(0, 400))
            yield alert(f"E{len(days) - 1}", days[-1], where, cards=cards)
        elif (known := rng.randrange(len(days))) and draw > 0.85:
            yield retraction(f"E{known}", days[known])
        else:
            yield alert(
                f"E{known}", days[known], where, "UPDATE", after_s=100 + number, cards=cards
            )


class Trial:
    """One archive with its broker and webhook, and the daemons that are killed on it."""

    def __init__(self, db, folder, seed):
        self.db, self.log = db, folder / "daemon.log"
        self.broker, self.receiver = MockCluster(partitions=1), Receiver()
        self.receiver.delay_s = 0.02
        self.sent, self.struck = [], Counter()
        self._rng, self._alerts = random.Random(seed), endless_alerts(random.Random(seed))
        self._start_s, self._work_s = 1.0, 0.5

    def kill_one(self):
        waiting = len(self.sent) - self.broker.committed(GROUP)
        self.broker.send(*(more := list(islice(self._alerts, WAITING_ALERTS - waiting))))
        self.sent += more
        began = time.monotonic()
        daemon, phases = self._start()
        if self._rng.random() < 0.2:
            time.sleep(self._rng.uniform(0, self._start_s))
        else:
            # The waits follow how long things last on this machine, at this load.
            self._start_s = _wait_for_first_alert(daemon, phases) - began
            time.sleep(self._rng.uniform(0, self._work_s))
            self._work_s *= 0.85 if phases.alerts_begun.value > 2 else 1.1
        status = _end(daemon, signal.SIGKILL)
        assert status == -signal.SIGKILL, f"it ended with {status}: {self.log.read_text()[-2000:]}"
        self.struck.update(phases.active())

    def finish(self):
        """Let a last daemon catch up."""
        daemon, _ = self._start()
        try:
            wait_for(lambda: self.broker.committed(GROUP) == len(self.sent))
            with Database(self.db) as database:
                wait_for(lambda: not _owed(database), patience_s=600)
        finally:
            _end(daemon, signal.SIGTERM)
        self.broker.close()
        self.receiver.close()

    def _start(self):
        flags = "--db", self.db, "--webhook", self.receiver.url, "--kafka", f"group.id={GROUP}"
        phases = Phases()
        arguments = ["run", *flags, *self.broker.flags, *QUIET], phases, self.log
        with POLLING:
            (daemon := FORK.Process(target=run_daemon, args=arguments)).start()
        return daemon, phases


def _end(daemon, number):
    with suppress(ProcessLookupError):
        os.kill(daemon.pid, number)
    with POLLING, closing(daemon):
        daemon.join()
        return daemon.exitcode


def _wait_for_first_alert(daemon, phases):
    deadline = time.monotonic() + 120
    while not phases.alerts_begun.value and psutil.pid_exists(daemon.pid):
        assert time.monotonic() < deadline, "the daemon takes no alerts"
        time.sleep(0.005)
    return time.monotonic()


def _owed(database):
    with database.transaction() as tx:
        return tx.outbox.backlogs()


def _gist(body):
    kinds = "new", "updated", "withdrawn"
    return body["event"], *(tuple((p["first"], p["second"]) for p in body[k]) for k in kinds)


def _state(database, judge, event_ids):
    Pipeline(database, judge).refresh_chance()
    with database.transaction() as tx:
        digests = {each.digest for name in event_ids for each in tx.events.history(name)}
    return digests, contents(database)


def compare(trial, folder):
    """Set the archive and the webhook's messages against those of a run that nobody killed."""
    judge, event_ids = Settings().judge(), {each["superevent_id"] for each in trial.sent}
    due = []
    with Database(str(folder / "undisturbed.db")) as reference, Database(trial.db) as archive:
        feed(Pipeline(reference, judge, subscribers={"webhook": 0}), *trial.sent)
        with reference.transaction() as tx:
            while delivery := tx.outbox.claim("webhook", 60):
                due.append(_gist(delivery.body))
                tx.outbox.remove(delivery)
        (alerts, expected), (stored, found) = (
            _state(d, judge, event_ids) for d in (reference, archive)
        )
    bodies = trial.receiver.bodies()
    received = [_gist(body) for body in {body["delivery_id"]: body for body in bodies}.values()]
    return {
        "alerts sent": len(trial.sent),
        "alerts lost": len(alerts - stored),
        "messages due": len(due),
        "messages lost": (Counter(due) - Counter(received)).total(),
        "messages repeated under one delivery_id": len(bodies) - len(received),
        "open candidates": len(found[1]),
        "passed": bool(due) and (stored, found, received) == (alerts, expected, due),
    }


def soak(name, db, folder, kills, seed):
    (folder := folder / name).mkdir()
    trial = Trial(db, folder, seed)
    for done in range(1, kills + 1):
        trial.kill_one()
        if done % 100 == 0:
            print(f"{name}: {done} of {kills} kills", file=sys.stderr)
    trial.finish()
    return {"kills": kills, "struck while": dict(trial.struck)} | compare(trial, folder)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=1000, help="half of them on each database")
    parser.add_argument("--seed", type=int, default=0, help="of the alerts")
    options = parser.parse_args()
    # Your own settings, and so your own channels, must play no part.
    for name in [name for name in os.environ if name.startswith("LENSPAIR_")]:
        del os.environ[name]
    os.environ |= {"LENSPAIR_CONFIG": os.devnull, "PYTHONPATH": os.pathsep.join(sys.path)}
    FORK.set_forkserver_preload(["soak"])
    with (
        tempfile.TemporaryDirectory() as work,
        closing(Postgres()) as server,
        ThreadPoolExecutor() as pool,
    ):
        archives = {"SQLite": f"{work}/soak.db", "PostgreSQL": server.new_database()}
        runs = {
            name: pool.submit(soak, name, db, Path(work), options.kills // 2, options.seed + place)
            for place, (name, db) in enumerate(archives.items())
        }
        for name, run in runs.items():
            print(name, *(f"  {key}: {value}" for key, value in run.result().items()), sep="\n")
    sys.exit(not all(run.result()["passed"] for run in runs.values()))


if __name__ == "__main__":
    main()
elif __name__ == "soak":  # In the process that the daemons are forked from.
    preload()

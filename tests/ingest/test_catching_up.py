"""What one writer leaves undone shows in `status`, and whoever scores next finishes it."""

import signal
import subprocess
import sys
import threading
import time
from contextlib import closing

import pytest

from lenspair.archive import stale
from lenspair.archive.database import Database
from lenspair.common.times import now
from lenspair.common.workers import local_threads
from lenspair.ingest.pipeline import Pipeline
from lenspair.ingest.rescore import rescore
from lenspair.settings import Settings
from support.alerts import alert, contents, crowd, encode, feed, open_pairs
from support.cluster import Cluster
from support.files import write
from support.processes import QUIET, wait_for

KILLED_AT = """
import os, sys, lenspair.cli, pkgutil
owner, _, name = sys.argv.pop(1).rpartition(".")
setattr(pkgutil.resolve_name(owner), name, lambda *_, **__: os.kill(os.getpid(), 9))
lenspair.cli.main()
"""
MASSES = b"name,gps,chirp_mass_detector\nGW1,1419724818,8\nGW2,1419811218,60\n"


def killed_at(function, *command):
    done = subprocess.run([sys.executable, "-c", KILLED_AT, f"lenspair.{function}", *command])
    assert done.returncode == -signal.SIGKILL


def pretend_a_daemon_runs(database, **settings):
    judge = Settings(**settings).judge()
    health = {"running": True, "name": "there:1", "problems": [], "warnings": [], "silent_s": 0}
    health |= {"reported": now().isoformat(), "rule_id": judge.id, "deciding": judge.description}
    with database.transaction() as tx:
        tx.state.report_health("there:1", health)
    return Pipeline(database, judge)


@pytest.fixture
def before(pipeline, database):
    feed(pipeline, *(alert(name, day) for day, name in enumerate("ABC")))
    return contents(database)


def test_a_killed_rescore_is_counted_and_then_finished(cli, pipeline, database, before):
    killed_at("ingest.rescore._clear_marks", "rescore", "--fpr", "0.1")
    status = cli("status", "--json")
    assert status["stale"] == 3
    assert status["warnings"] == ["3 events wait to be scored. Run `lenspair rescore`."]
    assert len(cli("candidates", "--max-false-alarms-per-year", 1e9, "--json")) == 3
    assert {pair["fpr"] for pair in contents(database)[1]} == {0.1}
    pipeline.catch_up()
    assert (contents(database), cli("status", "--json")["warnings"]) == (before, [])


def test_a_killed_remove_is_counted_and_then_finished(cli, database, before):
    cli("catalog", write("wrong.csv", MASSES))
    killed_at("ingest.pipeline.Pipeline.finish_marks", "remove", "--catalog", "wrong.csv")
    assert cli("status", "--json")["stale"] == 2
    assert contents(database) != before
    cli("ingest", write("a.json", encode(alert("A"))))
    assert (contents(database), cli("status", "--json")["stale"]) == (before, 0)


def test_a_rescore_keeps_its_marks_until_it_falls_silent(
    pipeline, database, judge, before, monkeypatch
):
    finished = []

    def interfere(done, total):
        if done == 1:
            monkeypatch.setattr(stale, "now", lambda: now() + stale._CLAIM_LAPSES)
        finished.append(pipeline.finish_marks())

    with local_threads() as workers:
        rescore(database, Settings(fpr=0.1).judge(), workers, interfere)
    assert (finished, contents(database)) == ([0, 3], before)


def test_long_work_lets_a_waiting_writer_in(database, monkeypatch):
    monkeypatch.setattr("lenspair.archive.database._TURN_S", 0)
    got_in = threading.Event()

    def write_once():
        with database.transaction() as tx:
            tx.state.lock()
        got_in.set()

    for step in database.in_turns(range(8)):
        with database.transaction() as tx:
            tx.state.lock()
            if step == 0:
                (writer := threading.Thread(target=write_once)).start()
            got_in.wait(0.3)
            was_let_in = got_in.is_set()
    writer.join()
    assert was_let_in


@pytest.mark.parametrize("flags", [[], ["--announce"]])
def test_a_daemon_announces_what_it_finishes_only_if_the_command_would_have(
    cli, database, judge, receiver, monkeypatch, flags
):
    monkeypatch.setenv("LENSPAIR_WEBHOOK", receiver.url)
    alerts = write("a.jsonl", b"\n".join(encode(alert(n, d)) for d, n in enumerate("AB")))
    cli("ingest", alerts, "--no-score", *flags)
    Pipeline(database, judge, subscribers={"hook": 0}).catch_up()
    assert open_pairs(database) == {("A", "B")}
    assert len(cli("outbox", "--json")) == len(flags)


def test_other_settings_than_the_daemons_are_named_and_never_advised(cli, database):
    daemon = pretend_a_daemon_runs(database, pair_low_significance=True)
    feed(daemon, alert("A", significant=False), alert("B", 1, significant=False))
    difference = "pair_low_significance is true there and false here"
    (warning,) = cli("status", "--json")["warnings"]
    assert difference in warning
    assert "rescore" not in warning
    assert difference in cli("rescore").stderr
    assert "2 events are not scored under the daemon's settings" in cli("status").stdout


def test_the_daemon_scores_again_what_a_command_with_other_settings_did(cli, database):
    daemon = pretend_a_daemon_runs(database, fpr=0.02)
    feed(daemon, alert("A"))
    assert (
        "fpr is 0.02 there and 0.01 here"
        in cli("ingest", write("b.json", encode(alert("B", 1)))).stderr
    )
    assert "1 events wait to be scored. The daemon" in cli("status").stdout
    daemon.catch_up()
    assert [pair["fpr"] for pair in contents(database)[1]] == [0.02]


@pytest.mark.slow
def test_a_real_daemon_records_its_settings_and_finishes_marks(cli, start, broker, database):
    start("run", *broker.flags, *QUIET, "--fpr", "0.02").wait_for_log("Listening")
    wait_for(lambda: "fpr is 0.02 there" in cli("status").stdout)
    feed(Pipeline(database, Settings().judge(), score=False), alert("A"), alert("B", 1))
    assert [pair["fpr"] for pair in wait_for(lambda: contents(database)[1])] == [0.02]


def test_a_withdrawn_pair_has_one_set_of_figures_and_they_are_todays(cli, pipeline, before):
    cli("triage", "A", "B", "--status", "running")
    feed(pipeline, alert("B", 1, (40, 45, 4), "UPDATE", after_s=900))
    for change in (
        lambda: cli("rescore", "--fpr", 0.02),
        lambda: feed(pipeline, alert("A", 0, (40, 19, 4), after_s=900)),
        lambda: cli("rescore"),
    ):
        change()
        stored, today = cli("triage", "A", "B", "--json"), cli("compare", "A", "B", "--json")
        assert (stored["withdrawn"], stored["changed_since_triage"]) == (True, True)
        assert stored["bayes_factor"] == pytest.approx(today["bayes_factor"], rel=1e-4)


@pytest.mark.slow
def test_a_scheduler_without_workers_that_then_dies(before):
    with closing(Cluster(workers=0)) as cluster:
        command = sys.executable, "-m", "lenspair", "rescore", "--scheduler", cluster.address
        process = subprocess.Popen(command, stderr=subprocess.PIPE, text=True)
        assert "has no workers yet" in process.stderr.readline()
        time.sleep(2)
    errors = process.communicate()[1]
    assert (process.returncode, "Traceback" in errors) == (1, False), errors
    assert "lost the Dask scheduler" in errors.splitlines()[-1]
    with Database("lenspair.db") as database:
        assert contents(database) == before


def test_a_command_that_puts_off_the_chance_figures_ends_with_the_daemons(cli, pipeline, database):
    feed(pipeline, *crowd(8))
    cli("ingest", write("a.jsonl", b"\n".join(map(encode, crowd(8)))), "--db", "bulk.db")
    assert cli("candidates", "--json", "--db", "bulk.db") == contents(database)[1] != []

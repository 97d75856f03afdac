import os
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import pytest

from lenspair.archive.database import Database
from lenspair.common.workers import Workers, dask_cluster, local_threads
from lenspair.ingest.pipeline import Pipeline
from lenspair.ingest.rescore import rescore
from lenspair.scoring.candidate import TriageStatus
from lenspair.settings import Settings
from support.alerts import ELSEWHERE, alert, contents, crowd, encode, feed, open_pairs, retraction
from support.cluster import Cluster


def rescore_locally(database, judge, **options):
    with local_threads() as workers:
        return rescore(database, judge, workers, **options)


@pytest.mark.parametrize("block_events", [4, 500])
def test_rescoring_equals_scoring_as_alerts_come(either_url, pipeline, judge, block_events):
    alerts = [*crowd(18), retraction("S250103a", 300)]
    feed(pipeline, *alerts)
    with Database(either_url) as database:
        feed(Pipeline(database, judge, score=False), *alerts)
        assert open_pairs(database) == set()
        rescore_locally(database, judge, block_events=block_events)
        assert contents(database) == contents(pipeline.database)


def test_new_settings_keep_triage_and_notify_nobody(either_url, judge):
    with Database(either_url) as database:
        feed(Pipeline(database, judge), *crowd(18))
        before = contents(database)[1]
        weakest = max(before, key=lambda pair: pair["false_positive_probability"])
        with database.transaction() as tx:
            tx.candidates.triage(
                weakest["first"], weakest["second"], TriageStatus.DISMISSED, "", ""
            )
        summary = rescore_locally(database, Settings(fpr=1e-3).judge())
        assert 0 < summary.withdrawn == len(before) - summary.candidates
        rescore_locally(database, judge)
        assert [pair["triage"] for pair in contents(database)[1]].count("dismissed") == 1
        with database.transaction() as tx:
            assert tx.outbox.backlogs() == []


def test_what_a_daemon_does_meanwhile_stands(pipeline, database, judge):
    feed(pipeline, *(alert(name, day) for day, name in enumerate("ABCDEF")))

    def interfere(done, total):
        if done == 1:
            feed(pipeline, retraction("A"), alert("C", 2, ELSEWHERE, after_s=99), alert("G", 9))

    rescore_locally(database, judge, progress=interfere, block_events=2)
    assert {name for pair in open_pairs(database) for name in pair} == set("BDEFG")
    assert len(open_pairs(database)) == 10


def test_status_asks_for_a_rescore_until_it_is_done(cli):
    Path("a.jsonl").write_bytes(b"\n".join(map(encode, crowd(3))))
    cli("ingest", "a.jsonl", "--no-score")
    assert "rescore" in cli("status").stdout
    cli("rescore")
    assert "rescore" not in cli("status").stdout
    assert "rescore" in cli("status", "--fpr", 0.02).stdout


@pytest.mark.slow
@pytest.mark.parametrize("reachable", [True, False])
def test_a_cluster_that_loses_its_only_worker_and_gains_another(
    postgres, pipeline, judge, cleanup, caplog, reachable
):
    database = cleanup.enter_context(Database(postgres.new_database()))
    feed(pipeline, *crowd(18))
    feed(Pipeline(database, judge, score=False), *crowd(18))
    cluster = cleanup.enter_context(closing(Cluster(workers=0)))
    # The server offers no TLS, so a worker that insists on it is shut out.
    environment = os.environ | {"PGSSLMODE": "prefer" if reachable else "require"}
    first = cluster.add_worker(env=environment)

    def replace_worker(done, total):
        if done == 2:
            first.kill()
            cluster.add_worker(env=environment)

    with dask_cluster(cluster.address) as workers:
        rescore(database, judge, workers, replace_worker, block_events=4)
    assert contents(database) == contents(pipeline.database)
    assert ("read and write for the workers" in caplog.text) != reachable


def test_workers_that_join_late_get_tasks():
    counts, all_running = iter([1]), threading.Barrier(6, timeout=120)
    with ThreadPoolExecutor(6) as executor:
        workers = Workers(executor, 1, lambda: next(counts, 6))
        assert len(list(workers.map(lambda _: all_running.wait(), range(6)))) == 6

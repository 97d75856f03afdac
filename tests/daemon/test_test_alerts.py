"""Messages with the header that marks SCiMMA's tests."""

from contextlib import closing

import pytest

from lenspair.daemon.monitor import Monitor
from lenspair.ingest.kafka.stream import AlertStream, process_kafka_message
from lenspair.ingest.pipeline import Pipeline
from lenspair.settings import Settings
from support.alerts import alert, events_of, open_pairs, retraction
from support.processes import wait_for


@pytest.mark.parametrize("include_mock", [False, True])
def test_a_test_alert_touches_no_real_event(broker, database, judge, include_mock):
    broker.send(alert("S250101a"), partition=0, headers={"_id": b"1"})
    tests = alert("S250102a", 1), alert("B", 2), alert("MS250104a", 3), retraction("S250101a")
    broker.send(*tests, b"junk", partition=0, headers={"_id": b"2", "_test": b"true"})
    pipeline = Pipeline(database, judge, include_mock=include_mock)
    settings = Settings(kafka=broker.plain)
    with closing(AlertStream(settings, "group", Monitor(settings, print))) as stream:
        outcomes = [process_kafka_message(pipeline, wait_for(stream.poll))[0] for _ in range(6)]

    expected = ["stored", *["stored" if include_mock else "dropped"] * 4, "dropped"]
    assert [outcome.status for outcome in outcomes] == expected
    real = [(name, e["retracted"]) for name, e in events_of(database).items() if not e["mock"]]
    assert real == [("S250101a", False)]
    paired = {name for pair in open_pairs(database) for name in pair}
    assert paired == ({"TS250102a", "TS0-B", "MS250104a"} if include_mock else set())
    with database.transaction() as tx:
        assert tx.quarantine.count() == 0

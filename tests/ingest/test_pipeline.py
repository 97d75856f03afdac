"""The event rules, on both databases."""

import random
from dataclasses import replace

import pytest
import sqlalchemy as sa

from lenspair.archive.candidates import CandidateQuery
from lenspair.archive.database import Database
from lenspair.archive.outbox import OutboxStore
from lenspair.errors import ArchiveUnavailableError
from lenspair.ingest.pipeline import Pipeline
from lenspair.scoring.candidate import TriageStatus
from lenspair.scoring.judge import Judge
from support.alerts import (
    ELSEWHERE,
    HERE,
    alert,
    at,
    contents,
    crowd,
    encode,
    events_of,
    feed,
    open_pairs,
    retraction,
    verdicts,
)

NO_LOGBSN = {"LOGBSN": None}


@pytest.fixture
def database(either_url, cleanup):
    return cleanup.enter_context(Database(either_url))


def test_a_short_delay_promotes_and_a_long_one_never_vetoes(pipeline, database):
    broad = (40, 20, 45)
    feed(
        pipeline,
        alert("A", 0),
        alert("Years", 3000),
        alert("Soon", 0.1, broad),
        alert("Far", 1, ELSEWHERE),
    )
    routes = {(pair["first"], pair["second"]): pair["routes"] for pair in contents(database)[1]}
    assert routes["A", "Years"] == ["sky"]
    assert routes["A", "Soon"] == ["delay"]
    assert ("A", "Far") not in routes
    assert ("Soon", "Years") not in routes


def test_an_update_rescores_and_an_older_alert_is_only_history(pipeline, database):
    feed(pipeline, alert("A"), alert("B", 1))
    feed(
        pipeline,
        alert("B", 1, ELSEWHERE, "UPDATE", after_s=9000),
        alert("B", 1, HERE, "INITIAL", after_s=900),
    )
    assert open_pairs(database) == set()
    with database.transaction() as tx:
        assert [each.type for each in tx.events.history("B")] == [
            "UPDATE",
            "INITIAL",
            "PRELIMINARY",
        ]
        (withdrawn,) = tx.candidates.matching(CandidateQuery(include_withdrawn=True))
    assert withdrawn.withdrawn


def test_equal_creation_times_are_settled_by_type(pipeline, database):
    feed(
        pipeline,
        alert("A", kind="INITIAL"),
        alert("A", 0, ELSEWHERE),
        alert("A", kind="EARLYWARNING"),
    )
    assert events_of(database)["A"]["alert_type"] == "INITIAL"


def test_an_alert_without_a_map_keeps_the_last_one_but_can_move_the_time(pipeline, database):
    feed(pipeline, alert("A", where=None), alert("B", 1))
    assert open_pairs(database) == set()
    feed(
        pipeline,
        alert("A", after_s=70),
        alert("A", 0, None, "UPDATE", after_s=80, time=at(seconds=30)),
    )
    assert [pair["delay_s"] for pair in contents(database)[1]] == [86370]


@pytest.mark.parametrize("position", range(3))
def test_a_retraction_withdraws_whenever_it_arrives(pipeline, database, position):
    alerts = [alert("A"), alert("B", 1)]
    alerts.insert(position, retraction("B", 1))
    feed(pipeline, *alerts)
    assert open_pairs(database) == set()
    assert (events_of(database)["B"]["retracted"], events_of(database)["B"]["time"]) == (
        True,
        at(1)[:-1] + ".000Z",
    )


def test_low_significance_events_pair_only_with_significant_ones_by_default(
    pipeline, database, judge
):
    feed(pipeline, alert("A", significant=False), alert("B", 1, significant=False), alert("C", 2))
    assert open_pairs(database) == {("A", "C"), ("B", "C")}
    generous = Judge(replace(judge.rule, pair_low_significance=True), judge.table)
    feed(Pipeline(database, generous), alert("D", 3, significant=False))
    assert ("A", "D") in open_pairs(database)


def test_mocks_are_dropped_or_paired_only_with_each_other(pipeline, database, judge):
    alerts = alert("S250101a"), alert("MS250102a", 1), alert("TS250103a", 2)
    assert [each.status for each in feed(pipeline, *alerts)] == ["stored", "dropped", "dropped"]
    feed(Pipeline(database, judge, include_mock=True), *alerts)
    assert open_pairs(database) == {("MS250102a", "TS250103a")}


def test_a_retraction_under_either_name_withdraws_the_signal(pipeline, database):
    feed(pipeline, alert("G1", time=at(seconds=2)), alert("S2", 1), alert("S1a"))
    assert open_pairs(database) == {("S1a", "S2")}
    feed(pipeline, retraction("G1"))
    assert open_pairs(database) == set()


def test_the_snr_and_its_source(pipeline, database):
    feed(pipeline, alert("A", cards={"LOGBSN": 50.0}), alert("B", 1, cards={"LOGBSN": -3.0}))
    feed(
        pipeline,
        alert("C", 2, (0, 0, 9), "UPDATE", after_s=900, cards=NO_LOGBSN),
        alert("C", 2, cards={"LOGBSN": 200.0}),
    )
    feed(
        pipeline,
        alert("D", 3, (0, 0, 3), cards=NO_LOGBSN),
        alert("E", 4, (0, 0, 20), cards=NO_LOGBSN),
    )
    events = list(events_of(database).values())
    assert [event["snr_source"] for event in events] == [
        "logbsn",
        "logbsn",
        "earlier",
        "area",
        "area",
    ]
    assert [event["snr"] for event in events[:3]] == pytest.approx([15.0, 3.6, 26.4])
    assert events[3]["snr"] > events[4]["snr"]


def test_a_bad_alert_is_quarantined_once_and_the_event_keeps_its_map(pipeline, database):
    bad = alert("B", 1, b"<html>", "UPDATE", after_s=900)
    feed(pipeline, alert("A"), alert("B", 1), bad, bad)
    assert open_pairs(database) == {("A", "B")}
    with database.transaction() as tx:
        (entry,) = tx.quarantine.all()
        assert "HTML" in entry.reason
        assert tx.quarantine.payload(entry.id) == encode(bad)


@pytest.mark.parametrize("seed", range(4))
def test_any_order_and_repetition_give_the_same_archive(pipeline, database, judge, seed):
    alerts = [
        *crowd(10),
        *(
            alert("Moved", 5, (40, 0, 8), kind, after_s=after_s, time=at(5, shift_s))
            for kind, after_s, shift_s in (
                ("EARLYWARNING", 1, 20),
                ("PRELIMINARY", 30, 1),
                ("UPDATE", 99, 0),
            )
        ),
        alert("Tied", 7, (30, 0, 5)),
        alert("Tied", 7, (60, 0, 5)),
        alert("Gone", 9, (45, 0, 9)),
        retraction("Gone", 9),
        retraction("Unknown"),
        alert("Promoted", 11, significant=False),
        alert("Promoted", 11, None, "INITIAL", after_s=999),
        alert("Faint", 12, significant=False),
        *(alert(f"Chain{n}", 5, (40, 0, 8), time=at(5, 12 + 4 * n)) for n in range(4)),
        retraction("Chain0", 5),
    ]
    with Database("in-order.db") as reference:
        feed(Pipeline(reference, judge), *alerts)
        expected = verdicts(reference)
    rng = random.Random(seed)
    shuffled = alerts + rng.choices(alerts, k=15)
    rng.shuffle(shuffled)
    feed(pipeline, *shuffled)
    assert len(expected[1]) > 10
    assert verdicts(database) == expected


def test_a_failure_leaves_nothing_of_the_alert_behind(database, judge, monkeypatch):
    def fail(*_):
        raise sa.exc.OperationalError("INSERT", None, OSError("disk full"))

    pipeline = Pipeline(database, judge, subscribers={"hook": 0})
    feed(pipeline, alert("A"))
    with monkeypatch.context() as patch:
        patch.setattr(OutboxStore, "add", fail)
        with pytest.raises(ArchiveUnavailableError, match="disk full"):
            feed(pipeline, alert("B", 1))
    feed(pipeline, alert("C", 2))
    assert list(events_of(database)) == ["A", "C"]
    assert open_pairs(database) == {("A", "C")}


def test_the_screen_catches_up_with_another_writer(pipeline, database, judge):
    other = Pipeline(database, judge)
    feed(pipeline, alert("A"), alert("B", 1))
    feed(other, alert("C", 2), retraction("A"), alert("B", 1, ELSEWHERE, "UPDATE", after_s=900))
    feed(pipeline, alert("D", 3))
    assert open_pairs(database) == {("C", "D")}


def test_triage_survives_withdrawal_and_shows_a_changed_score(pipeline, database):
    feed(pipeline, alert("A"), alert("B", 1))
    with database.transaction() as tx:
        tx.candidates.triage("B", "A", TriageStatus.QUEUED, "promising\0", "")
    assert contents(database)[1][0]["changed_since_triage"] is False
    feed(pipeline, alert("B", 1, ELSEWHERE, after_s=70), alert("B", 1, (44, 20, 4), after_s=80))
    (pair,) = contents(database)[1]
    assert (pair["triage"], pair["changed_since_triage"]) == ("queued", True)


def test_each_candidate_records_the_rule_and_table_that_judged_it(pipeline, database, judge):
    feed(pipeline, alert("A"), alert("B", 1), alert("C", 500, ELSEWHERE))
    (pair,) = contents(database)[1]
    assert (pair["rule_id"], pair["calibration"], pair["fpr"]) == (judge.id, judge.table.id, 0.01)
    assert pair["archive_pairs"] == 3
    # One of the three is a day apart, which chance passes far more often than 1 in 100.
    assert 0.1 < pair["expected_chance_candidates"] < 1
    assert pair["npo_passes"] == (pair["npo"] >= pair["npo_threshold"]) is True

"""Superevents that lie seconds apart, as a noise trigger beside a real signal does."""

import csv
from datetime import timedelta
from itertools import pairwise

import pytest

from lenspair.archive.database import Database
from lenspair.archive.schema import events
from lenspair.common.times import format_time, from_gps, parse_time
from lenspair.events.alert import CatalogEntry
from lenspair.ingest.pipeline import Pipeline
from support.alerts import ELSEWHERE, HERE, alert, at, contents, events_of, feed, retraction
from support.maps import public

HOUR = timedelta(hours=1)


def candidates_of(database, name):
    keys = "first", "second", "bayes_factor", "pair_id"
    return [[p[key] for key in keys] for p in contents(database)[1] if name in p.values()]


def check_two_signals(judge, one, other):
    """Each alert has a partner at its own place, and loses it only by its own retraction."""
    names = one["superevent_id"], other["superevent_id"]
    partners = [
        alert(name, 0, where, time=format_time(parse_time(one["event"]["time"]) + delay))
        for name, where, delay in (("P", HERE, HOUR), ("Q", ELSEWHERE, 2 * HOUR))
    ]
    for gone, stays in (names, names[::-1]):
        with Database("sqlite://") as database:
            pipeline = Pipeline(database, judge)
            feed(pipeline, *partners, one, other)
            assert len({events_of(database)[name]["skymap_id"] for name in names}) == 2
            before = candidates_of(database, stays)
            assert len(before) == len(candidates_of(database, gone)) == 1
            feed(pipeline, retraction(gone))
            assert (candidates_of(database, stays), candidates_of(database, gone)) == (before, [])


@pytest.mark.parametrize("order", [1, -1])
def test_a_noise_trigger_takes_neither_the_map_nor_the_life_of_a_real_event(judge, order):
    real = alert("S1c", time=at(0, 2.7))
    noise = alert("S1b", 0, ELSEWHERE, after_s=900, significant=False)
    check_two_signals(judge, *[real, noise][::order])


def test_within_a_second_the_significant_one_leads_and_outlives_the_other(pipeline, database):
    twin = alert("S1a", 0, ELSEWHERE, after_s=900, significant=False, time=at(0, 0.6))
    feed(pipeline, alert("S1b"), alert("S2", 1), twin)
    assert events_of(database)["S1a"]["duplicate_of"] == "S1b"
    before = candidates_of(database, "S1b")
    feed(pipeline, retraction("S1a"))
    assert candidates_of(database, "S1b") == before != []


def test_other_names_and_catalogue_rows_go_to_the_nearer_superevent(pipeline, database):
    feed(pipeline, alert("S1a"), alert("S1b", time=at(0, 1.5)), alert("G1", time=at(0, 4)))
    pipeline.apply_catalog_entry(CatalogEntry("GW1", parse_time(at(0, 0.6)), 30))
    found = events_of(database)
    assert (found["S1a"]["aliases"], found["S1b"]["aliases"]) == (["GW1"], ["G1"])


def test_rescore_separates_what_an_earlier_release_merged(pipeline, database, cli):
    feed(pipeline, alert("S1a", 0, ELSEWHERE), alert("S1b", time=at(0, 2.7)), alert("S2", 1))
    expected = contents(database)
    merged = {"duplicate_of": "S1a", "pairable": False, "signal_key": None, "aliases": "S1a"}
    with database.engine.begin() as connection:
        connection.execute(events.update().filter_by(id="S1b").values(merged))
        connection.exec_driver_sql("DELETE FROM candidates")
    cli("rescore")
    assert contents(database) == expected


@pytest.mark.slow
def test_every_close_pair_of_the_real_calendar(judge):
    with public("runs/superevents.tsv").open() as table:
        rows = sorted(csv.DictReader(table, delimiter="\t"), key=lambda row: float(row["gps"]))
    apart, together = 0, 0
    for neighbours in pairwise(rows):
        gap_s = float(neighbours[1]["gps"]) - float(neighbours[0]["gps"])
        if gap_s > 5:
            continue
        alerts = [
            alert(
                row["id"],
                where=where,
                time=format_time(from_gps(float(row["gps"]))),
                significant=row["significant"] == "true",
            )
            for row, where in zip(neighbours, (HERE, ELSEWHERE), strict=True)
        ]
        for ordered in (alerts, alerts[::-1]):
            if gap_s > 1:
                check_two_signals(judge, *ordered)
                apart += 1
                continue
            with Database("sqlite://") as database:
                feed(Pipeline(database, judge), *ordered)
                assert [e["duplicate_of"] for e in contents(database)[0]].count(None) == 1
            together += 1
    print(f"{apart // 2} pairs are two signals, and {together // 2} are one")
    assert min(apart, together) > 0

"""Alerts that the collaborations' catalogue does not confirm."""

import csv

import pytest

from lenspair.common.times import format_time, from_gps, parse_time, to_gps
from lenspair.events.alert import CatalogEntry
from lenspair.ingest.catalogs import load_catalog
from support.alerts import alert, at, contents, events_of, feed
from support.gwosc import as_v2
from support.maps import public


def listed(days, catalog):
    return [CatalogEntry(f"GW{d}", parse_time(at(d)), 12, 1, catalog=catalog) for d in days]


def omitted(database):
    return {name: e["omitted_by"] for name, e in events_of(database).items() if e["omitted_by"]}


def test_an_omitted_event_ranks_lower_and_a_newer_one_is_not_touched(pipeline, database, cli):
    feed(pipeline, alert("S0"), alert("Noise", 1), alert("Newer", 11))
    before = {pair["second"]: pair for pair in contents(database)[1] if pair["first"] == "S0"}
    load_catalog(pipeline, listed([0, *range(-40, -1), 10], "GWTC-9.0"), None)
    feed(pipeline, alert("Late", 5))
    assert omitted(database) == {"Noise": "GWTC-9.0", "Late": "GWTC-9.0"}
    after = {pair["second"]: pair for pair in contents(database)[1] if pair["first"] == "S0"}
    assert after["Noise"]["bayes_factor"] < before["Noise"]["bayes_factor"] / 5
    assert after["Newer"]["bayes_factor"] == before["Newer"]["bayes_factor"]
    assert "not in GWTC-9.0" in cli("events").stdout
    cli("remove", "--catalog", "gwosc")
    assert omitted(database) == {}


@pytest.mark.parametrize(
    ("catalog", "count", "marked"),
    [("GWTC-3-confident", 35, True), ("GWTC-3-confident", 34, False), (None, 99, False)],
)
def test_only_a_whole_catalogue_demotes(pipeline, database, catalog, count, marked):
    feed(pipeline, alert("Noise", 0.05))
    load_catalog(pipeline, listed([n / 10 for n in range(count)], catalog), "mine.csv")
    assert bool(omitted(database)) == marked


@pytest.mark.slow
def test_gwtc_against_the_real_significant_alerts(pipeline, database, cli):
    with public("runs/superevents.tsv").open() as table:
        rows = [
            row for row in csv.DictReader(table, delimiter="\t") if row["significant"] == "true"
        ]
    times = {row["id"]: format_time(from_gps(float(row["gps"]))) for row in rows}
    feed(pipeline, *(alert(name, where=None, time=time) for name, time in times.items()))
    for name in ("gwosc-event-versions.csv", "gwtc-5.0.json"):
        cli("catalog", public(f"catalog/{name}"))
    found = omitted(database)
    print(found)
    assert found["S190510g"] == "GWTC-2.1-confident"
    assert set(found.values()) == {"GWTC-2.1-confident", "GWTC-3-confident", "GWTC-4.1", "GWTC-5.0"}
    assert not found.keys() & {"S190425z", "S250207bg"}
    assert len(found) <= 13 + 7


def test_the_first_few_events_of_a_new_catalogue_omit_nothing(pipeline, database):
    feed(pipeline, alert("S9", 9))
    load_catalog(pipeline, listed([0, 5, 20], "GWTC-6.0"), None)
    assert omitted(database) == {}


def test_an_event_that_gwosc_lists_without_figures_is_not_omitted(pipeline, database, gwosc, cli):
    feed(pipeline, alert("Listed", 5), alert("Noise", 5.5))
    gwosc.records = as_v2(
        {"name": f"GW{day}", "gps": to_gps(parse_time(at(day))), "version": 1}
        | {"catalog": "GWTC-9.0"}
        | ({} if day == 5 else {"p_astro": 0.9})
        for day in range(-30, 10)
    )
    cli("catalog", "--fetch", "--gwosc-url", gwosc.url)
    assert omitted(database) == {"Noise": "GWTC-9.0"}

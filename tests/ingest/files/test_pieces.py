"""An alert that was saved in pieces gives what the whole alert gives."""

import base64
import json
import tempfile
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lenspair.archive.database import Database
from lenspair.ingest.files.bare_maps import MapOptions
from lenspair.ingest.files.reading import read_files
from lenspair.ingest.pipeline import Pipeline
from support.alerts import ELSEWHERE, HERE, alert, at, encode, retraction, verdicts
from support.files import as_meta_yaml, as_voevent, bare, dated_map, ids, tarred, write, zipped
from support.maps import public
from support.masses import bins_for

BAYESTAR = {"CREATOR": "BAYESTAR", "LOGBSN": 60.0, "DISTSTD": 250.0}
SAMPLES = {"CREATOR": "ligo-skymap-from-samples", "LOGBSN": None, "DISTSTD": 100.0}


def parts(record):
    """Split an alert into its notice and, under a name that is still to be chosen, its map."""
    if not record["event"]:
        return record, None
    event = dict(record["event"])
    return record | {"event": event}, base64.b64decode(event.pop("skymap"))


def whole(number, record):
    return {f"{record['superevent_id']}-{number}.json": encode(record)}


def as_gocart(number, record):
    notice, skymap = parts(record)
    folder = f"{record['superevent_id']}/{number}_{record['alert_type'].lower()}"
    return {f"{folder}/meta.yaml": as_meta_yaml(notice), f"{folder}/map.multiorder.fits": skymap}


def as_gracedb(number, record):
    (notice, skymap), name = parts(record), record["superevent_id"]
    files = {f"{name}/{name}-{number}-{record['alert_type'].title()}.xml": as_voevent(notice)}
    return files | ({f"{name}/{notice['event']['skymap_filename']}": skymap} if skymap else {})


def as_namesakes(number, record):
    (notice, skymap), stem = parts(record), f"{record['superevent_id']}-{number}"
    return {f"{stem}.json": encode(notice), f"{stem}.fits": skymap}


LAYOUTS = as_gocart, as_gracedb, as_namesakes


def saved(layout, records):
    files = (layout(number, record).items() for number, record in enumerate(records, 1))
    return {name: data for each in files for name, data in each if data}


@st.composite
def stories(draw, day, *, with_bins):
    """Draw an event's alerts. The maps' own dates say nothing of the alerts' order."""
    name, records, versions = f"S2501{day + 1:02d}a", [], {}
    kinds = ["EARLYWARNING", "PRELIMINARY", "PRELIMINARY", "INITIAL", "UPDATE", "UPDATE"]
    is_test = draw(st.integers(0, 5)) == 0
    for place in sorted(draw(st.sets(st.integers(0, 5), min_size=1, max_size=4))):
        maker, cards = draw(st.sampled_from([("bayestar", BAYESTAR), ("Bilby", SAMPLES)]))
        version = versions[maker] = versions.get(maker, -1) + 1
        time, distance = at(day, draw(st.floats(0, 0.5))), draw(st.floats(300, 3000))
        cards = cards | {
            "DISTMEAN": distance,
            "DATE": at(day, draw(st.integers(1, 30)))[:-1],
            "DATE_OBS": draw(st.sampled_from([time[:-1], None])),
            "OBJECT": draw(st.sampled_from([name, f"G5000{day}{place}", None])),
        }
        noise = draw(st.sampled_from([0.0, 0.3, 0.9]))
        event = {
            "time": time,
            "significant": draw(st.booleans()),
            "instruments": draw(st.sampled_from([["H1", "L1"], ["H1", "L1", "V1"]])),
            "search": "MDC" if is_test else "AllSky",
            "classification": {"BBH": 1 - noise, "Terrestrial": noise},
            "skymap_filename": f"{maker}.multiorder.fits,{version}",
        }
        if with_bins and draw(st.booleans()):
            event["mchirp_source"] = bins_for(draw(st.floats(8, 60)), distance)
        where = (40 + draw(st.integers(0, 9)), 20, draw(st.integers(3, 9)))
        sent = 60 * 3**place
        records.append(alert(name, day, where, kinds[place], after_s=sent, cards=cards, **event))
    return records + [retraction(name, day)] * (not is_test and draw(st.integers(0, 5)) == 0)


def outcome(judge, files, order, pack=None):
    """Ingest files in some order, loose or as an archive, and return the events and pairs."""
    with tempfile.TemporaryDirectory() as folder, Database(f"{folder}/a.db") as database:
        files = {name: files[name] for name in order}
        files = {"archive": pack(files)} if pack else files
        paths = [Path(write(f"{folder}/in/{name}", data)) for name, data in files.items()]
        pipeline = Pipeline(database, judge, include_mock=True)
        for _, item in read_files(paths, MapOptions()):
            pipeline.process(item)
        pipeline.refresh_chance()
        return verdicts(database)


@pytest.mark.slow
@pytest.mark.parametrize("layout", LAYOUTS)
@settings(max_examples=25)
@given(st.data())
def test_every_layout_gives_the_same_events_in_any_order(judge, layout, data):
    # A VOEvent has no place for bins.
    events = [data.draw(stories(day, with_bins=layout != as_gracedb)) for day in range(2)]
    records = [record for story in events for record in story]
    if layout != as_gracedb and data.draw(st.booleans(), "older alerts name no map"):
        for record in records:
            (record["event"] or {}).pop("skymap_filename", None)
    alerts, files = saved(whole, records), saved(layout, records)
    expected = outcome(judge, alerts, alerts)
    order, pack = data.draw(st.permutations(list(files))), st.sampled_from([None, tarred, zipped])
    assert outcome(judge, files, order, data.draw(pack)) == expected
    assert len(expected[0]) == 2


@pytest.mark.parametrize("count", [1, 2, 3])
@pytest.mark.parametrize("layout", [as_gocart, as_namesakes])
def test_real_alerts_in_pieces(judge, layout, count):
    names = [f"S241102br-{kind}.json" for kind in ("preliminary", "initial", "update")][:count]
    records = [json.loads(public(f"alerts/{name}").read_text()) for name in names]
    alerts, files = saved(whole, records), saved(layout, records)
    assert outcome(judge, files, files) == outcome(judge, alerts, alerts)


def skymap(distance, made_s=20, where=HERE, **cards):
    cards = BAYESTAR | {"DISTMEAN": distance, "DATE": at(seconds=made_s)[:-1]} | cards
    return dated_map(0, where, **cards)


def notice(kind="INITIAL", link=None, form=as_voevent, after_s=600, **event):
    return form(alert("S250101a", 0, None, kind, after_s=after_s, skymap_filename=link, **event))


def event_of(cli, files, *paths):
    for name, data in files.items():
        write(f"in/{name}", data)
    cli("ingest", *(paths or ["in"]))
    return cli("events", "--json")[0]


def sources(files):
    """Say for each map whether it came as its notice's alert, or bare."""
    paths = [Path(write(name, data)) for name, data in files.items()]
    found = read_files(paths, MapOptions())
    return {path.name: item.alert.type for path, item in found if getattr(item, "skymap", None)}


def test_a_vetted_map_gives_the_narrower_mass(cli):
    files = {"x/meta.yaml": notice(form=as_meta_yaml), "x/map.fits": skymap(900.0)}
    apart = event_of(cli, files)
    cli(
        "ingest",
        write("a.json", encode(alert("S250101a", 0, files["x/map.fits"], "INITIAL"))),
        "--db",
        "b",
    )
    assert apart == cli("events", "--json", "--db", "b")[0]
    cli("ingest", write("S250101a.fits", files["x/map.fits"]), "--db", "c")
    assert apart["chirp_mass_high"] < cli("events", "--json", "--db", "c")[0]["chirp_mass_high"]


@pytest.mark.parametrize("packed", ["notices", "maps", None])
def test_a_link_finds_its_map_in_another_folder_or_archive(cli, packed):
    groups = {
        "maps": {"S250101a/a.fits,0": skymap(1500.0, 25), "S250101a/b.fits,0": skymap(2500.0, 19)},
        "notices": {
            "1.xml": notice("PRELIMINARY", "a.fits,0", after_s=60),
            "2.xml": notice(link="b.fits,0"),
        },
    }
    files = {
        f"{group}/{name}": data
        for group in groups.keys() - {packed}
        for name, data in groups[group].items()
    }
    files |= {packed: zipped(groups[packed])} if packed else {}
    assert event_of(cli, files)["distance_mpc"] == 2500


def test_a_map_that_is_given_alone_takes_the_notice_beside_it(cli):
    files = {"meta.yaml": notice(form=as_meta_yaml), "map.fits": skymap(900.0)}
    event = event_of(cli, files, "in/map.fits")
    assert (event["id"], event["alert_type"]) == ("S250101a", "INITIAL")
    compared = cli("compare", "in/map.fits", bare("b.fits", 1), "--json")["events"][0]
    assert compared["chirp_mass_high"] == event["chirp_mass_high"]


@pytest.mark.parametrize(
    ("link", "names", "taken"),
    [
        ("bayestar.multiorder.fits,1", ["bayestar.multiorder.fits"], 0),
        ("bayestar.multiorder.fits,1", ["bayestar.multiorder.fits", "bayestar.fits.gz,1"], 1),
        ("bayestar.multiorder.fits,1", ["S250101a_bayestar.multiorder.fits,1", "map.fits"], 0),
        ("bayestar.multiorder.fits,1", ["bayestar.multiorder.fits,0"], None),
        ("bayestar.multiorder.fits,1", ["Bilby.multiorder.fits"], None),
        ("bayestar.fits.gz", ["bayestar.fits.gz,0", "bayestar.fits.gz,1"], 1),
        (None, ["bayestar.fits.gz", "bayestar.multiorder.fits"], 1),
        (None, ["combined.multiorder.fits", "map.fits"], 1),
        (None, ["G500001.fits", "G500002.fits"], None),
    ],
)
def test_which_map_a_notice_takes(link, names, taken):
    files = {f"S250101a/{name}": skymap(900.0 + place) for place, name in enumerate(names)}
    found = sources(files | {"S250101a/notice.xml": notice(link=link)})
    assert found == {n: "INITIAL" if place == taken else "MAP" for place, n in enumerate(names)}


def test_a_map_without_a_version_goes_to_the_newest_notice():
    files = {"1.xml": notice("PRELIMINARY", after_s=60), "2.xml": notice(), "a.fits": skymap(900.0)}
    assert sources(files) == {"a.fits": "INITIAL"}


@pytest.mark.parametrize(
    "data",
    [skymap(900.0, 86400, **SAMPLES), skymap(900.0, DATE_OBS=at(seconds=100)[:-1])],
    ids=["made after it was sent", "of another signal"],
)
def test_a_notice_takes_no_map_that_cannot_be_its_own(data):
    assert sources({"1.xml": notice("PRELIMINARY"), "a.fits": data}) == {"a.fits": "MAP"}


def test_a_map_at_another_time_than_its_events_notice_is_refused(cli):
    write("S250101a/z.xml", notice())
    bare("S250101a/a.fits", 0.5)
    assert "give --id if it is another event" in cli("ingest", "S250101a", status=1).stderr
    assert cli("events", "--json")[0]["area90_deg2"] is None


def test_a_catalogues_name_for_the_map_is_kept(cli):
    event = event_of(cli, {"GW250101/1.xml": notice(), "GW250101/a.fits": skymap(900.0)})
    assert {event["id"], *event["aliases"]} == {"S250101a", "GW250101"}


@pytest.mark.parametrize("maps", [["S250101a.fits"], ["a.fits", "b.fits"]])
@pytest.mark.parametrize(
    "data",
    [
        as_voevent(alert("S250101a"), role="test"),
        notice().replace(b"<What>", b'<What><Param name="HardwareInj" value="1"/>'),
    ],
    ids=["test", "injection"],
)
def test_a_map_is_dropped_with_its_test_notice(cli, maps, data):
    write("in/1.xml", data)
    for name in maps:
        bare(f"in/{name}")
    bare("in/real.fits", 1)
    cli("ingest", "in")
    assert ids(cli) == ["UTC250102_000000"]


@pytest.mark.parametrize(
    ("name", "data", "distance"),
    [
        ("1.xml", notice(link="amplfi.multiorder.fits,0"), 700),
        ("z/1.xml", notice(), 700),
        ("z.json", encode(alert("S250101a", 0, skymap(900.0))), 900),
        ("z/bayestar.multiorder.fits", skymap(900.0), 900),
    ],
    ids=["its notice", "another notice", "an alert", "another map"],
)
def test_an_undated_map_takes_its_events_time(cli, name, data, distance):
    bare("in/S250101a/amplfi.multiorder.fits", where=ELSEWHERE, DATE_OBS=None, DISTMEAN=700.0)
    event = event_of(cli, {f"S250101a/{name}": data})
    assert (event["time"], event["distance_mpc"]) == ("2025-01-01T00:00:00.000Z", distance)

"""One signal, whatever it is called."""

import io
import tempfile
from dataclasses import replace
from functools import cache

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lenspair.archive.database import Database
from lenspair.common.times import parse_time
from lenspair.errors import InputError
from lenspair.events.alert import (
    Alert,
    AlertType,
    Arrival,
    CatalogEntry,
    Details,
    MapKind,
    MassBins,
    summarize,
)
from lenspair.formats.alerts import parse_record
from lenspair.formats.skymaps import read_skymap
from lenspair.ingest.pipeline import Pipeline
from lenspair.scoring.candidate import TriageStatus
from support.alerts import (
    ELSEWHERE,
    HERE,
    alert,
    at,
    contents,
    events_of,
    feed,
    open_pairs,
    retraction,
    verdicts,
)
from support.maps import blob, multiorder_fits
from support.masses import bins_for, distance_for, weighing


@pytest.fixture
def database(either_url):
    with Database(either_url) as opened:
        yield opened


def bare(name, day=0, where=HERE, kind=None, *, off_s=0.0, written_s=0, also=None, **options):
    localization = read_skymap(io.BytesIO(multiorder_fits(blob(*where), LOGBSN=None)))
    summary = replace(summarize(localization), kind=kind)
    times = parse_time(at(day, written_s)), parse_time(at(day, off_s))
    statement = Alert(
        name, AlertType.MAP, *times, map=summary, map_name=also, origin=f"{kind}.fits"
    )
    return Arrival(statement, localization.skymap, **options)


def test_a_signal_pairs_on_its_best_map_under_any_name(pipeline, database):
    feed(pipeline, alert("S1", 0, ELSEWHERE), alert("S2", 3))
    assert open_pairs(database) == set()
    pipeline.process(bare("GW1", kind=MapKind.MIXED, off_s=0.3))
    pipeline.process(bare("GW1", 0, ELSEWHERE, MapKind.PE, written_s=9e6))
    feed(pipeline, alert("S1", 0, ELSEWHERE, "UPDATE", after_s=1e7))
    assert open_pairs(database) == {("S1", "S2")}
    with database.transaction() as tx:
        assert tx.events.map_in_use(tx.events.get("S1")).origin == "mixed.fits"
    pipeline.process(bare("GW1", 0, ELSEWHERE, MapKind.PE, written_s=9e6, use_map=True))
    assert open_pairs(database) == set()


def test_two_ids_of_one_signal_are_compared_by_their_own_maps(pipeline, either_url, cli):
    feed(pipeline, alert("S1"))
    pipeline.process(bare("G1", 0, ELSEWHERE))
    pair = cli("compare", "S1", "G1", "--db", either_url, "--json")
    assert (pair["npo"], pair["excluded"]) == (pytest.approx(0, abs=1e-6), "the two are one signal")


def test_a_searchs_file_yields_to_an_alerts_map(pipeline, database):
    feed(pipeline, alert("S1"), alert("S2", 3))
    pipeline.process(bare("G1", 0, ELSEWHERE, MapKind.BAYESTAR, written_s=9e6))
    assert open_pairs(database) == {("S1", "S2")}


def test_an_early_warnings_map_yields_to_any_other(pipeline, database):
    feed(pipeline, alert("S1", 0, ELSEWHERE, "EARLYWARNING"), alert("S2", 3))
    pipeline.process(bare("G1", kind=MapKind.BAYESTAR))
    assert open_pairs(database) == {("S1", "S2")}


def test_a_file_named_as_an_early_warning_yields_to_an_older_file(pipeline, database):
    early = bare("G1", 0, ELSEWHERE, MapKind.BAYESTAR, written_s=60)
    pipeline.process(
        Arrival(replace(early.alert, details=Details(search="EarlyWarning")), early.skymap)
    )
    pipeline.process(bare("G1", kind=MapKind.BAYESTAR))
    feed(pipeline, alert("S2", 3))
    assert open_pairs(database) == {("G1", "S2")}


def test_triage_and_candidates_survive_a_new_name_that_takes_the_lead(pipeline, database):
    pipeline.process(bare("G1"))
    feed(pipeline, alert("S2", 3))
    (before,) = contents(database)[1]
    with database.transaction() as tx:
        tx.candidates.triage("G1", "S2", TriageStatus.QUEUED, "look", "")
    (outcome,) = feed(pipeline, alert("S1", time=at(0, 1)))
    (pair,) = contents(database)[1]
    assert (pair["first"], pair["triage"], pair["pair_id"]) == ("S1", "queued", before["pair_id"])
    assert not outcome.news.keys() & {"new", "withdrawn"}
    with database.transaction() as tx:
        assert [verdict.note for verdict in tx.candidates.verdicts("S2", "G1")] == ["look"]


@pytest.mark.parametrize("name", ["S1", "G1", "G2", "GW250101_000000"])
def test_every_name_finds_the_signal_and_can_retract_it(pipeline, database, either_url, cli, name):
    feed(pipeline, alert("S1"), alert("S2", 3))
    pipeline.process(bare("G1", also="G2"))
    pipeline.apply_catalog_entry(CatalogEntry("GW250101_000000", parse_time(at()), 12))
    here = "--db", either_url, "--json"
    assert cli("compare", name, "S2", *here)["routes"]
    assert cli("triage", "S2", name, "--status", "queued", *here)["first"] == "S1"
    assert [pair["triage"] for pair in cli("candidates", "--event", name, *here)] == ["queued"]
    feed(pipeline, retraction(name))
    assert open_pairs(database) == set()
    assert events_of(database)["S1"]["retracted"]


def test_candidates_that_a_signal_inherits_are_judged_again(pipeline, database):
    feed(pipeline, alert("S1", 0, ELSEWHERE), alert("S2", 3))
    pipeline.process(bare("G2", kind=MapKind.BAYESTAR, off_s=8))
    assert open_pairs(database) == {("G2", "S2")}
    pipeline.process(bare("G1", kind=MapKind.BAYESTAR, off_s=4))
    assert open_pairs(database) == set()


def test_a_map_never_joins_an_event_at_another_time(pipeline, database):
    feed(pipeline, alert("S1"))
    before = contents(database)
    with pytest.raises(InputError, match=r"2025-01-01T00.*2025-01-11T00.*--id.*--time"):
        pipeline.process(bare("S1", 10, ELSEWHERE))
    assert contents(database) == before
    pipeline.process(bare("S2", 10, ELSEWHERE, MapKind.MIXED))
    feed(pipeline, alert("S2", 3))
    assert open_pairs(database) == {("S1", "S2")}


@cache
def statements():
    def bins(mass, **fields):
        made = bins_for(mass, distance_for(12, 0))
        return MassBins(tuple(made["bin_edges"]), tuple(made["probabilities"]), **fields)

    records = [
        weighing("S1", 0, 12),
        weighing("S1", 0, 13, kind="INITIAL", after_s=900),
        weighing("S1b", 0, 9, time=at(0, 0.4), significant=False),
        weighing("S2", 2, 12.5, mchirp_source=bins_for(12.5, distance_for(12.5, 2))),
        weighing("S3", 4, 12, significant=False, classification={"BBH": 0.1, "Terrestrial": 0.9}),
        weighing("S4", 6, 12),
        retraction("S5", 8),
    ]
    return [
        *map(parse_record, records),
        bare("G1", off_s=4, kind=MapKind.BAYESTAR, also="G6"),
        bare("GW1", 0, (41, 20, 2), MapKind.MIXED),
        bare("GW1", 0, (42, 20, 3), MapKind.PE, written_s=99),
        bare("GW3", 4, kind=MapKind.PE, user_chirp_mass=12.4),
        bare("G4", 6, off_s=1),
        bare("G5", 8, also="S5"),
        ("S1", bins(12.2)),
        ("S1", bins(12.6, version=1)),
        ("G1", bins(12.4, from_samples=True)),
        ("G6", bins(12.8, version=2)),
        CatalogEntry("GW3", parse_time(at(4)), 9.0, 1, p_astro=0.6),
        CatalogEntry("GW3", parse_time(at(4)), None, 2, p_astro=0.8, detectors=("H1", "L1", "V1")),
        CatalogEntry("GW4", parse_time(at(6)), 14.0, 1, chirp_mass=12.5, gracedb_id="S4"),
    ]


def archive_of(judge, said):
    with tempfile.TemporaryDirectory() as folder, Database(f"{folder}/order.db") as database:
        pipeline = Pipeline(database, judge)
        for each in said:
            if isinstance(each, Arrival):
                pipeline.process(each)
            elif isinstance(each, CatalogEntry):
                pipeline.apply_catalog_entry(each)
            else:
                pipeline.set_mass_bins(*each)
        return verdicts(database)


@pytest.mark.slow
@settings(max_examples=12)
@given(data=st.data())
def test_any_order_of_any_statements_gives_the_same_signals_and_candidates(judge, data):
    places = range(len(statements()))
    left_out = data.draw(st.sets(st.sampled_from(places), max_size=4))
    order = [place for place in data.draw(st.permutations(places)) if place not in left_out]
    events, candidates = archive_of(judge, [statements()[place] for place in sorted(order)])
    assert archive_of(judge, [statements()[place] for place in order + order[:3]]) == (
        events,
        candidates,
    )
    if not left_out:
        assert {event["duplicate_of"] or event["id"] for event in events} == {
            "S1",
            "S2",
            "S3",
            "S4",
            "G5",
        }
        assert len(candidates) == 6

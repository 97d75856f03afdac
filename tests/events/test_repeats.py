"""Saying something again is no news of a mass."""

from dataclasses import replace
from datetime import timedelta
from functools import cache

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lenspair.events.alert import MassBins
from lenspair.events.derive import derive_signal
from lenspair.events.history import History
from lenspair.events.runs import RUNS
from lenspair.formats.alerts import parse_record
from lenspair.sky.screen import downsample
from support.alerts import HERE, alert, events_of, feed
from support.masses import EDGES, bins_for, distance_for, weighing

DISTANCE = distance_for(18, 0)


def bins(shares):
    return {"bin_edges": EDGES, "probabilities": [shares.get(low, 0) for low in EDGES[:-1]]}


def from_samples(where=HERE, kind="UPDATE", **fields):
    cards = {"LOGBSN": None, "CREATOR": "bilby", "DISTMEAN": DISTANCE, "DISTSTD": 0.3 * DISTANCE}
    return alert("A", 0, where, kind, cards=cards, **fields)


BINS = [None, bins({11: 1}), bins({11: 0.7, 22: 0.3}), bins({44: 1}), bins_for(12.5, DISTANCE)]
MAPS = [
    lambda **fields: weighing("A", 0, 18, **fields),
    lambda **fields: weighing("A", 0, 65, (50, 20, 6), **fields),
    lambda **fields: alert("A", where=None, **fields),
    from_samples,
]


@pytest.mark.parametrize("where", [HERE, (41, 20, 3)], ids=["the same map", "a new map"])
def test_a_second_update_that_repeats_the_bins(pipeline, database, where):
    def mass_after(*alerts):
        feed(pipeline, *alerts)
        return events_of(database)["A"]["chirp_mass"]

    initial = weighing("A", 0, 18, kind="INITIAL", mchirp_source=BINS[1])
    first = mass_after(initial, from_samples(after_s=3600, mchirp_source=BINS[2]))
    assert mass_after(from_samples(where, after_s=7200, mchirp_source=BINS[2])) == first
    # The template lies inside its one bin. Read as a template's, the update's lie above its edge.
    assert 11 < first < 22


@cache
def arrival(kind, skymap, carried, pipeline):
    fields = {"kind": kind, "mchirp_source": BINS[carried], "pipeline": pipeline}
    return parse_record(MAPS[skymap](**fields))


ARRIVALS = st.builds(
    arrival,
    st.sampled_from(["EARLYWARNING", "PRELIMINARY", "INITIAL", "UPDATE", "RETRACTION"]),
    st.integers(0, len(MAPS) - 1),
    st.integers(0, len(BINS) - 1),
    st.sampled_from(["gstlal", "gstlal", "CWB", "aframe"]),
)
FILES = st.builds(
    lambda document, sampled: MassBins(tuple(EDGES), tuple(document["probabilities"]), sampled),
    st.sampled_from(BINS[1:]),
    st.booleans(),
)


def mass_of(timed, files):
    history, maps = History(bins=list(files)), {}
    for minutes, each in timed:
        sent = replace(each.alert, created=each.alert.created + timedelta(minutes=minutes))
        history.alerts.append(sent)
        if each.mass_bins:
            history.bins.append(replace(each.mass_bins, alert_digest=sent.digest))
        if each.skymap:
            maps[sent.map.id] = each.skymap
    (event,) = derive_signal({"A": history}, [], lambda name: downsample(maps[name]), RUNS)
    return event.mass, event.reach_ratio


@settings(max_examples=400)
@given(st.lists(ARRIVALS, min_size=1, max_size=5), st.lists(FILES, max_size=2), st.data())
def test_sending_any_alert_again_under_a_later_time_changes_no_mass(arrivals, files, data):
    timed = [(10 * place, each) for place, each in enumerate(arrivals)]
    minutes, chosen = data.draw(st.sampled_from(timed))
    again = minutes + data.draw(st.integers(1, 60)), chosen
    assert mass_of([*timed, again], files) == mass_of(timed, files)

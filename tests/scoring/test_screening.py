"""Screening must lose nothing: the candidates are those of scoring every pair exactly."""

from itertools import combinations

import numpy as np
import pytest

from lenspair.events.event import ScoringEvent
from lenspair.ingest.files.sides import file_side
from lenspair.scoring.index import EventIndex
from lenspair.scoring.rule import STATISTICS
from lenspair.settings import Settings
from lenspair.sky.healpix import from_multiorder, from_nested
from lenspair.sky.packing import pack, unpack
from lenspair.sky.screen import Screen, downsample
from lenspair.sky.statistics import overlap
from lenspair.sky.turning import turn
from support.maps import public, skymap
from support.masses import with_evidence

RULES = [
    *({"statistic": s, "routes": "sky", "fpr": fpr} for s in STATISTICS for fpr in (0.01, 0.3)),
    *({"statistic": s} for s in STATISTICS),
    *({"statistic": s, "keep": 0.99} for s in STATISTICS),
    {"routes": "delay", "fpr": 0.02},
    *({"evidence": each} for each in ("none", "mass", "signal")),
]


def generated_maps():
    rng = np.random.default_rng(1)
    widths = np.geomspace(0.01, 300, 50)
    maps = [skymap(*rng.normal(20, min(width, 20), 2).clip(-89, 89), width) for width in widths]
    maps += [skymap(rng.uniform(0, 360), rng.uniform(-80, 80), width) for width in widths[15:45]]
    peak = maps[0].ends[maps[0].peak] - 1
    cells = [np.array([4 * 4**order + (peak >> 2 * (29 - order))]) for order in (0, 3, 4, 12, 29)]
    return [*maps, *(from_multiorder(c, np.ones(1)) for c in cells), from_nested(np.ones(12))]


def real_maps():
    maps = [file_side(path).skymap for path in sorted((public("skymaps")).iterdir())]
    return [*maps, *(turn(each, 0.3) for each in maps)]


@pytest.fixture(scope="module", params=[generated_maps, real_maps])
def sky(request):
    """Members, their packed maps, and the exact overlap of every pair."""
    rng = np.random.default_rng(2)
    packed = {f"E{number:03d}": pack(each) for number, each in enumerate(request.param())}
    maps = {name: unpack(each) for name, each in packed.items()}
    times = 1.7e9 + np.cumsum(np.round(10 ** rng.uniform(1, 7, len(maps))))
    members = [
        ScoringEvent(
            name, time, rng.uniform(5, 60), rng.integers(1, 5), True, False, name, downsample(m)
        )
        for (name, m), time in zip(maps.items(), times, strict=True)
    ]
    members = [with_evidence(member, rng) for member in members]
    return members, packed, {(a, b): overlap(maps[a], maps[b]) for a, b in combinations(maps, 2)}


@pytest.mark.parametrize("statistic", STATISTICS)
def test_bounds_are_never_below_the_statistic(sky, statistic):
    members, _, exact = sky
    screen = Screen([statistic])
    screen.put(range(len(members)), [member.downsampled for member in members])
    bounds = {m.id: screen.upper_bounds(statistic, m.downsampled) for m in members}
    for (a, b), values in exact.items():
        lower = min(bounds[a][int(b[1:])], bounds[b][int(a[1:])])
        assert lower + 1e-30 >= getattr(values, statistic)


@pytest.mark.parametrize("rule", RULES, ids=str)
def test_candidates_equal_those_of_scoring_every_pair(sky, rule):
    members, packed, exact = sky
    judge = Settings(**rule).judge()
    firsts, seconds = zip(*combinations(members, 2), strict=True)
    a, b = judge.columns(firsts), judge.columns(seconds)
    everything = judge.pairs(
        list(exact),
        b.posix_time - a.posix_time,
        np.array(list(exact.values())),
        a.position,
        b.position,
        factors=judge.factor_values(a, b),
    )
    expected = {pair.ids: pair.routes for pair in everything if pair.routes}

    index, loaded = EventIndex(judge), []
    index.update({member.id: member for member in members})

    def load(ids):
        loaded.extend(ids)
        return [packed[name] for name in ids]

    for member in members:
        found = {pair.ids: pair.routes for pair in index.candidates(member, load)}
        assert found == {ids: routes for ids, routes in expected.items() if member.id in ids}
    assert expected
    if "keep" not in rule and judge.rule.fpr < 0.1:
        assert len(loaded) / 2 < 0.8 * len(exact), "the screen turned little away"


def test_the_roster_counts_no_spare_row(judge, monkeypatch):
    index, coarse = EventIndex(judge), downsample(from_nested(np.ones(12)))
    monkeypatch.setattr(np, "empty", np.ones)  # Memory that was used before.
    index.update({name: ScoringEvent(name, 0, 10, 2, True, False, name, coarse) for name in "ABC"})
    index.update({"B": None})
    assert index.census() == {(False, True): 2}

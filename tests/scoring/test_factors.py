from itertools import combinations_with_replacement

import numpy as np
import pytest

from lenspair.common.times import parse_time
from lenspair.common.validation import validate
from lenspair.errors import InputError
from lenspair.events import p_astro, snr
from lenspair.events.event import ScoringEvent
from lenspair.events.masses import from_bins, from_map, gaussian, likelihood, stated
from lenspair.events.masses.likelihood import Grade
from lenspair.events.p_astro import p_astro_of
from lenspair.events.runs import reach_at
from lenspair.scoring.factors import FACTORS
from lenspair.scoring.factors.mass import MassFactor
from lenspair.settings import Settings
from support.alerts import alert, feed
from support.masses import with_evidence

PLAIN = ScoringEvent("A", 0, 10, 2, True, False, "", b"")


def rows(grade, count, rng):
    return MassFactor().features([with_evidence(PLAIN, rng, grade) for _ in range(count)])


@pytest.mark.parametrize("grades", list(combinations_with_replacement(Grade, 2)))
def test_the_mass_factor_averages_1_among_unrelated_pairs(grades):
    values, shares, _ = MassFactor().unrelated(*grades)
    assert (shares.sum(), values @ shares) == pytest.approx((1, 1), rel=0.03)


@pytest.mark.parametrize("grade", [Grade.MAP, Grade.SHARP])
def test_drawn_pairs_follow_the_stated_distribution(grade):
    events = rows(grade, 3000, np.random.default_rng(0))
    drawn = np.concatenate(
        [MassFactor().values(events[[n]], events[n - 50 : n]) for n in range(50, 3000)]
    )
    values, shares, _ = MassFactor().unrelated(grade, grade)
    for level in (0.1, 1, 3):
        assert np.mean(drawn > level) == pytest.approx(shares[values > level].sum(), rel=0.2)


def test_an_unknown_mass_gives_exactly_1():
    rng = np.random.default_rng(0)
    assert set(MassFactor().values(rows(Grade.UNKNOWN, 1, rng), rows(Grade.SHARP, 9, rng))) == {1}


def test_the_signal_probability_comes_from_the_best_source():
    assert p_astro_of(0.7, {"Terrestrial": 0.9}, 1e-5) == 0.7
    assert p_astro_of(None, {"Terrestrial": 0.75}, 1e-12) == 0.25
    assert p_astro_of(None, {}, 1e-5) < 0.1 < 0.9 < p_astro_of(None, {}, 1e-8)
    assert p_astro_of(None, {}, None) == 1
    assert p_astro_of(None, {"Terrestrial": 1.0}, None) > 0


@pytest.mark.parametrize("evidence", ["", "phase", "none,mass"])
def test_evidence_is_never_switched_off_by_mistake(evidence):
    with pytest.raises(InputError, match="mass"):
        validate(Settings, {"evidence": evidence}, "setting")


def test_reach_can_be_amended_and_added_to():
    runs = Settings(
        reach={"o4a": {"H1": 99}, "IR1": {"since": "2027-01-15", "L1": "180"}}
    ).rule.runs
    assert reach_at(runs, parse_time("2023-08-01"), ["H1", "L1"]) == ({"H1": 99, "L1": 150}, True)
    assert reach_at(runs, parse_time("2027-03-01"), ["L1"]) == ({"L1": 180}, True)
    assert reach_at(runs, parse_time("2026-03-01"), ["L1"]) == ({"L1": 160}, False)


@pytest.mark.parametrize(
    ("reach", "cause"),
    [
        ({"O5": {"H1": 160}}, "needs `since`"),
        ({"O4a": {"H1": -1}}, "positive number"),
        ({"O4a": {"Hanford": 1}}, "nor a detector"),
        ({"O4a": {"until": "2001-01-01"}}, "ends before"),
    ],
)
def test_a_wrong_reach_is_explained(reach, cause):
    with pytest.raises(InputError, match=cause):
        validate(Settings, {"reach": reach}, "setting")


@pytest.mark.parametrize("factor", FACTORS)
def test_status_notices_a_release_that_changes_a_model(cli, pipeline, monkeypatch, factor):
    feed(pipeline, alert("A"))
    assert cli("status", "--json")["warnings"] == []
    monkeypatch.setattr(factor, "constants", (*factor.constants[:-1], 0.5))
    assert "lenspair rescore" in cli("status", "--json")["warnings"][0]


@pytest.mark.parametrize("model", [snr, p_astro, likelihood, from_map, from_bins, stated, gaussian])
def test_no_number_of_a_model_is_left_out_of_the_rule(model):
    def flat(value):
        return [x for each in value for x in flat(each)] if isinstance(value, tuple) else [value]

    named = {id(each) for factor in FACTORS for each in flat(factor.constants)}
    numbers = {k: v for k, v in vars(model).items() if k.isupper() and isinstance(v, float)}
    assert numbers
    assert [name for name, value in numbers.items() if id(value) not in named] == []

"""The demo's masses, and what becomes of its decoy."""

import gzip
import json
import re

import pytest

from lenspair.daemon.demo import ALERTS, decoy_pairs, planted_pairs
from lenspair.report.phrases import mass_phrase, percentage
from support.processes import run_lenspair

RECORDS = [json.loads(line) for line in gzip.decompress(ALERTS.read_bytes()).splitlines()]
DECOYS, PLANTED = (list(map(frozenset, find(RECORDS))) for find in (decoy_pairs, planted_pairs))


@pytest.fixture
def candidates_with(cli):
    def candidates(*options):
        cli("ingest", ALERTS, "--include-mock", *options)
        return {frozenset((p["first"], p["second"])): p for p in cli("candidates", "--json")}

    return candidates


def test_without_evidence_the_decoy_is_a_candidate(candidates_with):
    assert len(set(candidates_with("--evidence", "none")) & set(DECOYS)) >= 2
    assert len(DECOYS) == 3


def test_by_default_the_decoy_is_no_candidate(candidates_with):
    assert set(candidates_with()).isdisjoint(DECOYS)


def test_the_planted_pairs_look_like_real_lensed_ones(candidates_with):
    found = candidates_with()
    pairs = [found[ids] for ids in PLANTED]
    assert all(30 < pair["first_chirp_mass"] < 100 for pair in pairs)
    assert sum(pair["delay_s"] < 3 * 86400 for pair in pairs) == len(pairs) - 1
    assert set(list(found)[:4]) < set(PLANTED)


def test_the_report_gives_the_probabilities_the_masses_and_the_decoys_fate(cli):
    report = run_lenspair("demo", "--db", "lenspair.db", "--no-http").stdout
    lines = re.findall(
        r"(\S+) and (\S+): (\w+).*\n +lensing probability (.+%).*\n"
        r".*masses (.+), mass factor (\S+)",
        report,
    )
    assert {frozenset(line[:2]) for line in lines} == {*DECOYS, *PLANTED}
    for a, b, fate, probability, masses, factor in lines:
        pair = cli("compare", a, b, "--json")
        by_id = {event["id"]: mass_phrase(event) for event in pair["events"]}
        assert masses == f"{by_id[a]} and {by_id[b]}"
        assert probability == percentage(pair["lensing_probability"])
        assert (fate in ("recovered", "passed")) == bool(pair["routes"])
        assert (float(factor) < 1) == ({a, b} in DECOYS)

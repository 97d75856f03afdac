"""The demo's masses, and what becomes of its decoy."""

import gzip
import json
import re

import pytest

from lenspair.daemon.demo import ALERTS, decoy_pairs, planted_pairs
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
    assert set(candidates_with("--evidence", "none")) >= {*DECOYS, *PLANTED}
    assert len(DECOYS) == 3


def test_by_default_the_decoy_is_no_candidate(candidates_with):
    assert set(candidates_with()).isdisjoint(DECOYS)


def test_the_report_gives_the_masses_and_the_decoys_fate(cli):
    report = run_lenspair("demo", "--db", "lenspair.db", "--no-http").stdout
    lines = re.findall(r"(\S+) and (\S+): (\w+).*masses (.+), mass factor (\S+)", report)
    assert {frozenset(line[:2]) for line in lines} == {*DECOYS, *PLANTED}
    for a, b, fate, masses, factor in lines:
        pair = cli("compare", a, b, "--json")
        by_id = {event["id"]: event["chirp_mass"] for event in pair["events"]}
        assert masses == f"{by_id[a]:.3g} and {by_id[b]:.3g}"
        assert (fate in ("recovered", "passed")) == bool(pair["routes"])
        assert (float(factor) < 1) == ({a, b} in DECOYS)

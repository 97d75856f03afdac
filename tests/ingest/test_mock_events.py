"""Hiding mock events, and being rid of them."""

import re

import pytest

import lenspair
from lenspair.ingest.pipeline import Pipeline
from lenspair.settings import Settings
from support.alerts import alert, feed
from support.web import serving

REAL = [alert(f"S{day}", day) for day in (1, 2, 3)]
MOCK = [alert(f"MS{day}", day + 0.5, (40, 20, day + 3)) for day in (1, 2, 3)]


@pytest.mark.parametrize(
    ("mock", "flags", "query", "prefixes"),
    [
        (None, [], "", {"S", "MS"}),
        (False, ["--no-mock"], "false", {"S"}),
        (True, ["--mock"], "true", {"MS"}),
    ],
)
def test_every_list_can_be_filtered(cli, database, judge, mock, flags, query, prefixes):
    feed(Pipeline(database, judge, include_mock=True), *REAL, *MOCK)
    with serving(Settings(), database) as client, lenspair.open_archive() as archive:
        lists = [archive.events(mock=mock)["id"], archive.candidates(mock=mock)["first"]]
        for name, page in (("events", "events"), ("candidates", ""), ("multiplets", "multiplets")):
            lists.append(cli(name, *flags).stdout)
            lists += [client.get(f"/{path}?mock={query}").text for path in (page, f"api/{name}")]
    for shown in lists:
        assert set(re.findall(r"\b(M?S)[123]\b", str(shown))) == prefixes
    assert [event["id"] for event in cli("overview", "--json")["recent"]] == ["S3", "S2", "S1"]

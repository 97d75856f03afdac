import json
from contextlib import closing

import pytest

from support.alerts import alert, feed
from support.gwosc import Gwosc
from support.samples import as_hdf5, as_table, event, table


class Publisher(Gwosc):
    """GWOSC, and the site that holds its files."""

    def __init__(self):
        self.files, self.sent, self.has_ranges = {}, 0, True
        super().__init__()

    def respond(self, request, data):
        *_, version, last = request.path.partition("?")[0].split("/")
        if last == "parameters" and version in self.files:
            results = [{"pipeline_type": "search", "is_preferred": True, "data_url": self.url}]
            for name in ("older", version):
                url = f"{self.url}/files/{name}"
                results.append(
                    {"pipeline_type": "pe", "is_preferred": name == version, "data_url": url}
                )
            return 200, {"results": results}
        if not (file := self.files.get(last)):
            return super().respond(request, data)
        if not self.has_ranges:
            return 200, file
        first, end = map(int, request.headers["Range"].removeprefix("bytes=").split("-"))
        self.sent += end + 1 - first
        return 206, file[first : end + 1], {"Content-Range": f"bytes {first}-{end}/{len(file)}"}


@pytest.fixture
def publisher(cleanup, monkeypatch, pipeline):
    feed(pipeline, alert("S250101a"), alert("S250111a", 10))
    server = cleanup.enter_context(closing(Publisher()))
    monkeypatch.setenv("LENSPAIR_GWOSC_URL", server.url)
    return server


def test_published_samples_are_fetched_by_ranges_and_only_once(cli, publisher):
    padding = {"C01:Mixed/posterior_samples": as_table(table(count=600_000))}
    wanted = {"C01:IMRPhenomXPHM/posterior_samples": as_table(table(44))}
    # The first event's last version has no file, and the second event's is missing at first.
    publisher.files = {"GW250101_000000-v2": as_hdf5(padding | wanted), "GW250111_000000-v1": None}
    result = cli("catalog", "--fetch", "--samples", status=1)
    assert "GW250111_000000-v1: HTTP 404" in result.stderr
    assert "label C01:IMRPhenomXPHM" in result.stderr
    assert event(cli)["chirp_mass"] == pytest.approx(44, rel=0.01)
    assert publisher.sent < len(publisher.files["GW250101_000000-v2"]) / 20

    untimed = as_hdf5({"Overall_posterior": as_table(table(timed=False))})
    publisher.files = {"GW250101_000000-v2": None, "GW250111_000000-v1": untimed}
    counts = cli("catalog", "--fetch", "--samples", "--json")
    assert (counts["samples"], counts["failed"]) == (1, 0)
    assert event(cli, "S250111a")["chirp_mass_from"] == "samples"


def test_what_cannot_be_fetched_is_named(cli, publisher):
    publisher.files = {"GW250101_000000-v3": json.dumps({"detail": "moved"}).encode()}
    said = cli("catalog", "--fetch", "--samples", status=1).stderr
    assert "cut off or damaged" in said
    assert "GW250111_000000: no samples are published" in said
    publisher.has_ranges = False
    assert "only whole files" in cli("catalog", "--fetch", "--samples", status=1).stderr
    assert "needs --fetch" in cli("catalog", "a.csv", "--samples", status=2).stderr

from pathlib import Path
from types import SimpleNamespace

import pytest

from lenspair.formats.catalog import read_catalog
from lenspair.ingest.gwosc import GwoscError, fetch_catalog
from support.alerts import alert, encode, feed
from support.gwosc import VERSIONS, as_csv, as_v2
from support.tls import BAD_CERTIFICATES


@pytest.fixture(autouse=True)
def pauses(monkeypatch):
    taken = []
    monkeypatch.setattr("lenspair.common.retrying.time", SimpleNamespace(sleep=taken.append))
    return taken


@pytest.fixture
def published():
    Path("table.csv").write_text(as_csv([row | {"gracedb_id": None} for row in VERSIONS]))
    return read_catalog(Path("table.csv"))


def test_fetch_reaches_the_archive(cli, pipeline, gwosc):
    feed(pipeline, alert("S250101a"))
    result = cli("catalog", "--fetch", "--gwosc-url", f"{gwosc.url}/", "--json")
    assert (result["entries"], result["matched"], gwosc.pages) == (2, 1, [1, 2, 3])
    assert cli("events", "--json")[0]["snr"] == 17.5


@pytest.mark.parametrize("arguments", [(), ("table.csv", "--fetch")])
def test_it_takes_a_table_or_a_download(cli, arguments):
    assert "either a table" in cli("catalog", *arguments, status=2).stderr


@pytest.mark.parametrize("fault", [500, 502, "cut off", "html", "empty"])
def test_a_page_that_fails_is_asked_for_again(gwosc, published, fault):
    gwosc.faults[2] = [fault, fault]
    assert fetch_catalog(gwosc.url) == published
    assert gwosc.pages == [1, 2, 2, 2, 3]


def test_it_waits_as_long_as_it_is_asked_to(gwosc, published, pauses):
    gwosc.faults[3] = [429]
    assert fetch_catalog(gwosc.url) == published
    assert pauses == [30]


@pytest.mark.parametrize(
    ("faults", "cause"),
    [
        ([502] * 4, "page 2 of the catalogue: HTTP 502"),
        ([404], "HTTP 404; check gwosc_url"),
        (["html"] * 4, "not JSON"),
        (["loop"], "leads back"),
    ],
)
def test_half_a_catalogue_changes_nothing(cli, pipeline, gwosc, faults, cause):
    feed(pipeline, alert("S250101a"))
    gwosc.faults[2] = list(faults)
    assert cause in cli("catalog", "--fetch", "--gwosc-url", gwosc.url, status=1).stderr
    assert cli("events", "--json")[0]["snr_source"] == "logbsn"


def test_a_server_that_is_down(cli, gwosc):
    gwosc.close()
    assert "refused" in cli("catalog", "--fetch", "--gwosc-url", gwosc.url, status=1).stderr


def test_every_page_comes_over_tls_though_the_links_say_http(gwosc, published, behind_tls):
    proxy = behind_tls(gwosc.url)
    assert fetch_catalog(proxy.url) == published
    with pytest.raises(GwoscError, match=r"page 2.*has expired"):
        fetch_catalog(proxy.url, lambda *_: proxy.present("expired"))


@pytest.mark.parametrize(("certificate", "cause"), BAD_CERTIFICATES.items())
def test_a_bad_certificate_is_refused_at_once(cli, gwosc, behind_tls, pauses, certificate, cause):
    proxy = behind_tls(gwosc.url, certificate)
    assert cause in cli("catalog", "--fetch", "--gwosc-url", proxy.url, status=1).stderr
    assert (gwosc.pages, pauses) == ([], [])


def test_fetching_again_mends_an_archive_that_holds_an_outside_row(cli, gwosc, either_url):
    outside = VERSIONS[0] | {"version": 4, "network_matched_filter_snr": 9.0}
    Path("old.csv").write_text(as_csv([*VERSIONS, outside]))
    Path("alert").write_bytes(encode(alert("S250101a")))
    gwosc.records += as_v2([outside | {"catalog": "IAS-O3a"}])
    snrs = []
    cli("ingest", "alert", "--db", either_url)
    for source in (["old.csv"], ["--fetch", "--gwosc-url", gwosc.url]):
        cli("catalog", *source, "--db", either_url)
        snrs.append(cli("events", "--json", "--db", either_url)[0]["snr"])
    assert snrs == [9, 17.5]

"""Finding, filtering, paging and downloading."""

import csv
import io
import re
from html import unescape
from urllib.parse import quote

import pytest

from lenspair.archive.database import Database
from lenspair.common.text import format_number
from lenspair.ingest.pipeline import Pipeline
from lenspair.report.phrases import percentage
from lenspair.settings import Settings
from lenspair.web import lists
from lenspair.web.typed import read_fields
from support.alerts import alert, crowd, feed, retraction
from support.files import bare
from support.maps import public
from support.web import serving

TOKEN = {"token": "let-me-in"}


@pytest.fixture
def client(database, cleanup):
    return cleanup.enter_context(serving(Settings(triage_token="let-me-in"), database))


def links(text, kind):
    return re.findall(rf'class="id{kind}" href="([^"]+)"', text)


def following(text):
    found = re.search(r'href="([^"]+)" rel="next"', text)
    return found and unescape(found[1])


def test_the_search_takes_any_name_in_any_case_or_its_start(client, pipeline, cli):
    feed(pipeline, alert("S250101a"), alert("S250101ab", 0.5), alert("G333631", 0))
    cli("ingest", bare("m.fits", OBJECT="GW250101"))
    for name in ("s250101A", " g3336", "gw2501", "GW250101_000000"):
        found = client.get(f"/search?q={name}", allow_redirects=False)
        assert found.headers["Location"] == "/events/S250101a", name
    assert (
        client.get("/events/gw250101", allow_redirects=False).headers["Location"]
        == "/events/S250101a"
    )
    assert len(links(client.get("/events?q=s25").text, "")) == 2
    assert links(client.get("/events?q=%25").text, "") == []
    assert links(client.get("/?event=g333").text, " pair") == ["/pairs/S250101a/S250101ab"]
    assert "No event has such a name" in client.get("/?event=GW99").text
    assert "could be S250101a, S250101ab" in client.get("/?event=S25").text


@pytest.mark.parametrize(
    ("name", "typed", "meant"),
    [
        ("min_lensing_probability", "1%", 0.01),
        ("min_lensing_probability", "0.02", 0.02),
        ("min_lensing_probability", "over 99 %", 0.99),
        ("min_lensing_probability", "5", 0.05),
        ("min_bayes_factor", "30,800", 30800),
        ("min_bayes_factor", "0,125", 0.125),
        ("max_false_alarms_per_year", "2e-05", 2e-5),
        ("since", "190521", "2019-05-21T00:00:00"),
        ("until", "2019-05-21", "2019-05-21T23:59:59.999999"),
        ("until", "2024-2", "2024-02-29T23:59:59.999999"),
        ("until", "2023", "2023-12-31T23:59:59.999999"),
        ("until", "2024", "2024-12-31T23:59:59.999999"),
        ("since", "1242442967", "1242442967"),
    ],
)
def test_a_field_means_what_people_mean(name, typed, meant):
    assert getattr(read_fields(lists.CandidateFilter, {name: typed})[0], name) == meant


def test_a_mistake_shows_beside_its_field_and_programs_keep_their_meanings(client, pipeline):
    feed(pipeline, alert("A", 0.5))
    page = client.get("/?since=12345&min_bayes_factor=3&until=2025-13-01")
    assert (page.status_code, re.findall(r'id="(\w+)-mistake"', page.text)) == (
        422,
        ["since", "until"],
    )
    assert 'value="12345"' in page.text
    assert 'value="3"' in page.text
    assert links(client.get("/events?since=2025-01-01&until=2025-01-01").text, "") == ["/events/A"]
    assert client.get("/api/events?until=2025-01-01").json() == []
    assert client.get("/api/candidates?min_lensing_probability=1%25").status_code == 422


@pytest.mark.parametrize("sort", ["rank", "chance", "newest"])
def test_paging_skips_nothing_while_rows_change(either_url, judge, sort, cli):
    with Database(either_url) as database, serving(Settings(), database) as client:
        feed(Pipeline(database, judge), *(alert(f"S{n}", n) for n in range(5)))
        expected = links(client.get(f"/?sort={sort}").text, " pair")
        for offset in (1, 5, 9, 10):
            assert (
                links(client.get(f"/?sort={sort}&offset={offset}").text, " pair")
                == expected[offset:]
            )
        query, seen = f"?limit=3&triage=new&sort={sort}", []
        while query:
            text = client.get(f"/{query}").text
            seen += links(text, " pair")
            cli("triage", *seen[-1].split("/")[2:], "--status", "dismissed", "--db", either_url)
            query = following(text)
        assert (seen, len(seen)) == (expected, 10)
        assert "6 candidates" in client.get("/?limit=2").text


@pytest.mark.parametrize("name", ["events", "candidates", "multiplets"])
def test_a_download_has_every_page_of_what_is_shown(client, pipeline, cli, monkeypatch, name):
    feed(pipeline, *crowd(16), retraction("Timeless"), retraction("Timeless2"))
    monkeypatch.setattr(lists, "_LONGEST_PAGE", 1 if name == "events" else 2)
    path = "/" + name.removeprefix("candidates")
    listed = cli(name, "--json")[:: -1 if name == "events" else 1]
    assert len(listed) > 2
    assert client.get(f"{path}?format=json").json() == listed
    assert client.get(f"{path}?format=csv").text == client.get(f"/api/{name}?format=csv").text
    assert f"{len(listed)} {name}" in client.get(f"{path}?limit=1").text
    assert client.get(f"/api/{name}?limit=1&offset=1").json() == listed[1:2]


def assert_one_set_of_figures(client, cli, *flags):
    listed = cli("candidates", "--all", "--json", *flags)
    assert {pair["withdrawn"] for pair in listed} == {False, True}
    rows = csv.DictReader(io.StringIO(client.get("/?all=true&format=csv").text))
    table = client.get("/?all=true&limit=1000").text.split("<tr")[2:]
    for pair, row, line in zip(listed, rows, table, strict=True):
        path = f"/pairs/{pair['first']}/{pair['second']}"
        assert client.get(f"/api{path}").json().items() >= pair.items()
        for key in ("lensing_probability", "bayes_factor", "false_alarm_rate_per_year", "delay_s"):
            assert (float(row[key]) if row[key] else None) == pair[key]
        shown = percentage(pair["lensing_probability"]), format_number(pair["bayes_factor"])
        rate = pair["false_alarm_rate_per_year"]
        shown += ("–" if rate is None else format_number(rate, 2),)
        for text in (line, client.get(path).text):
            assert [f">{figure}<" in text for figure in shown] == [True] * 3, path


def test_every_view_of_a_pair_has_the_same_figures(pipeline, database, cli):
    feed(pipeline, *(alert(name, day) for day, name in enumerate("ABCD")), retraction("D", 3))
    feed(pipeline, alert("B", 1, (40, 45, 4), "UPDATE", after_s=900))
    cli("rescore", "--lensed-fraction", 0.0015)
    with serving(Settings(lensed_fraction=0.0005), database) as client:
        assert_one_set_of_figures(client, cli, "--lensed-fraction", 0.0005)
        assert "because D has been retracted" in client.get("/pairs/A/D").text
        assert "has been withdrawn" in client.get("/pairs/A/B").text


@pytest.mark.slow
def test_every_view_of_a_real_pair_has_the_same_figures(client, cli):
    cli("ingest", public("skymaps"), "--fpr", 0.05)
    cli("catalog", public("catalog/gwtc-5.0.json"), "--fpr", 0.05)
    cli("rescore")
    assert_one_set_of_figures(client, cli)


def test_a_second_click_records_nothing_and_an_old_page_is_told_what_changed(client, pipeline, cli):
    feed(pipeline, alert("A"), alert("B", 1))
    seen = dict(
        re.findall(r'type="hidden" name="(\w+)" value="([^"]*)"', client.get("/pairs/A/B").text)
    )
    note = "\r\n".join(["x" * 79] * 124)
    for _ in range(2):
        form = TOKEN | seen | {"note": note, "status": "running"}
        assert client.post("/pairs/A/B/triage", data=form, allow_redirects=False).status_code == 303
    assert len(cli("triage", "A", "B", "--json")["verdicts"]) == 1
    feed(pipeline, alert("B", 1, (40, 45, 4), "UPDATE", after_s=900))
    late = client.post("/pairs/A/B/triage", data=TOKEN | seen | {"status": "confirmed"})
    assert late.status_code == 409
    assert re.search("left it at running; its Bayes factor has gone .* been withdrawn", late.text)


def test_a_pairs_history_outlives_its_map_and_stays_text(client, pipeline, cli):
    feed(pipeline, alert("A"), alert("B", 1))
    evil = "javascript:'><script>"
    form = TOKEN | {"ln_coherence_ratio": "−3,5", "link": evil, "method": evil, "note": evil}
    client.post("/pairs/A/B/triage", data=form, allow_redirects=False)
    cli("remove", "A", "--map", cli("events", "--json")[0]["skymap_id"])
    for path in ("/pairs/A/B", "/?all=true", f"/events?q={quote(evil)}", f"/?since={quote(evil)}"):
        text = client.get(path).text
        assert "&lt;script&gt;" in text, path
        assert "<script>" not in text
        assert 'href="javascript' not in text
    assert "-3.5" in client.get("/pairs/A/B").text

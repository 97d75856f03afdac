import io
import zipfile
from pathlib import Path

import pytest
from ligo.skymap.io import read_sky_map

from lenspair.archive.database import Database
from lenspair.ingest.pipeline import Pipeline
from lenspair.settings import Settings
from support.alerts import ELSEWHERE, alert, crowd, feed, retraction
from support.web import serving

SCRIPT = "<script>alert(1)</script>"


@pytest.fixture
def client_with(pipeline, database, cleanup):
    feed(
        pipeline,
        alert("S250101a", pipeline=SCRIPT),
        alert("S250102a", 1),
        alert("Far", 2, ELSEWHERE),
    )
    feed(
        pipeline,
        alert("S250101a", 0, None, "INITIAL", after_s=999, pipeline=SCRIPT),
        retraction("Unknown"),
    )
    return lambda **settings: cleanup.enter_context(serving(Settings(**settings), database))


@pytest.fixture
def client(client_with):
    return client_with(triage_token="let-me-in")


def test_events_history_and_pairs(client, cli):
    assert client.get("/api/events").json() == cli("events", "--json")[::-1]
    assert client.get("/api/candidates").json() == cli("candidates", "--json")
    assert [a["alert_type"] for a in client.get("/api/events/S250101a/alerts").json()] == [
        "INITIAL",
        "PRELIMINARY",
    ]
    assert client.get("/api/pairs/Far/S250101a").json() == cli(
        "compare", "Far", "S250101a", "--json"
    )
    assert "/api/candidates" in client.get("/openapi.json").json()["paths"]


@pytest.mark.parametrize("sort", ["rank", "chance", "newest"])
def test_paging_visits_every_candidate_once(either_url, judge, sort, cli):
    with Database(either_url) as database, serving(Settings(), database) as client:
        feed(Pipeline(database, judge), *crowd(20))
        url, seen = f"/api/candidates?limit=7&sort={sort}", []
        while url:
            response = client.get(url)
            seen += response.json()
            url = response.links.get("next", {}).get("url")
        assert client.get("/api/pairs/%00/x").status_code == 404
    assert len(seen) > 14
    assert seen == cli("candidates", "--json", "--sort", sort, "--db", either_url)


def test_the_filter_on_the_false_alarm_rate_pages_like_the_command(pipeline, database, cli):
    feed(pipeline, *crowd(14))
    rates = sorted(pair["false_alarm_rate_per_year"] for pair in cli("candidates", "--json"))
    wanted = cli("candidates", "--json", "--max-false-alarms-per-year", rates[4])
    assert 5 <= len(wanted) < len(rates)
    with serving(Settings(), database) as client:
        first = client.get(f"/api/candidates?max_false_alarms_per_year={rates[4]}&limit=4")
        assert first.json() + client.get(first.links["next"]["url"]).json() == wanted
        page = client.get(f"/?max_false_alarms_per_year={rates[4]}").text
    assert page.count('class="id pair"') == len(wanted)


def test_openapi_describes_masses_names_and_rates(client):
    schemas = client.get("/openapi.json").json()["components"]["schemas"]
    event, pair = (set(schemas[name]["properties"]) for name in ("Event", "Pair"))
    assert {"chirp_mass", "chirp_mass_from", "p_astro", "aliases", "map_kind"} <= event
    assert {"mass_bayes_factor", "signal_probability", "false_alarm_rate_per_year"} <= pair


def test_a_stored_map_opens_in_ligo_skymap_and_in_lenspair(client, cli):
    Path("served.fits").write_bytes(client.get("/api/events/S250101a/skymap.fits").content)
    table = read_sky_map("served.fits", moc=True)
    assert table.meta["instruments"] == {"H1", "L1"}
    assert read_sky_map("served.fits")[0].sum() == pytest.approx(1, abs=1e-5)
    assert cli("compare", "served.fits", "S250101a", "--json")["npo"] == pytest.approx(1, abs=1e-6)


def test_the_follow_up_download(client):
    response = client.get("/api/pairs/S250102a/S250101a/follow-up.zip")
    assert "S250101a_S250102a/joint.ini" in zipfile.ZipFile(io.BytesIO(response.content)).namelist()


def test_triage_needs_the_token_and_is_off_without_one(client, client_with):
    def post(to, token):
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        return to.post(
            "/api/pairs/S250101a/S250102a/triage", json={"status": "running"}, headers=headers
        )

    assert [post(client, token).status_code for token in (None, "wrong")] == [401, 401]
    assert [post(client_with(triage_token=t), "").status_code for t in (None, "")] == [403, 403]
    assert (
        client.post("/pairs/S250101a/S250102a/triage", data={"status": "running"}).status_code
        == 401
    )
    assert client.get("/api/candidates").json()[0]["triage"] == "new"
    assert post(client, "let-me-in").json()["triage"] == "running"


@pytest.mark.parametrize(
    ("path", "status"),
    [
        ("/", 200),
        (f"/?event={SCRIPT}&route=&since=", 200),
        ("/?event=' OR 1=1 --", 200),
        (f"/?since={SCRIPT}", 422),
        ("/?limit=0", 422),
        ("/?max_false_alarms_per_year=-1", 422),
        ("/overview", 200),
        ("/events", 200),
        ("/events/S250101a", 200),
        ("/events/Unknown", 200),
        ("/events/<script>", 404),
        ("/multiplets", 200),
        ("/pairs/S250101a/S250102a", 200),
        ("/pairs/S250101a/Far", 200),
        ("/pairs/S250101a/Unknown", 404),
        ("/docs", 200),
    ],
)
def test_pages_keep_text_as_text_and_load_nothing_from_outside(client, cli, path, status):
    cli("triage", "S250101a", "S250102a", "--note", SCRIPT, "--author", SCRIPT)
    response = client.get(path)
    assert (response.status_code, response.headers["content-type"][:9]) == (status, "text/html")
    assert "<script>" not in response.text
    assert 'src="http' not in response.text
    assert "default-src 'self'" in response.headers["content-security-policy"]


@pytest.mark.parametrize(
    ("path", "status"),
    [
        ("events/nope", 404),
        ("events/Unknown/skymap.fits", 404),
        ("candidates?sort=npo;", 422),
        ("events?until=soon", 422),
    ],
)
def test_api_errors_name_the_cause(client, path, status):
    response = client.get(f"/api/{path}")
    assert (response.status_code, type(response.json()["detail"])) == (status, str)

"""A user's whole paths, in Chromium."""

import csv
import json
import shutil
import signal
import zipfile
from pathlib import Path

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect, sync_playwright

from lenspair.daemon.demo import ALERTS

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-quic",
    "--disable-sync",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
NOTE = "<img src=x onerror=\"document.title='pwned'\"> worth a look"
A, B, C = "MS260323c", "MS260324d", "MS260325e"

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")
expect.set_options(timeout=120_000)


@pytest.fixture
def server(cli, start, monkeypatch):
    cli("ingest", ALERTS, "--include-mock")
    monkeypatch.setenv("LENSPAIR_TRIAGE_TOKEN", "let-me-in")
    return start("serve", "--http", "127.0.0.1:0")


@pytest.fixture
def visit(server):
    """Open a path as another person. No page may ask for anything from elsewhere."""
    requested = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=OFFLINE)

        def new_page(path, **options):
            page = browser.new_page(**options)
            page.set_default_timeout(120_000)
            page.on("request", lambda request: requested.append(request.url))
            page.goto(server.url + path)
            return page

        yield new_page
    assert [url for url in requested if not url.startswith((server.url, "data:"))] == []


def record(page, status=None, note="", token="let-me-in"):
    if status:
        page.get_by_label("Verdict").select_option(status)
    page.get_by_label("Note").fill(note)
    page.get_by_label("Token").fill(token)
    with page.expect_navigation():
        page.get_by_role("button", name="Record").click()


def download(page, link):
    with page.expect_download() as downloaded:
        page.get_by_role("link", name=link).click()
    return Path(downloaded.value.path())


@pytest.mark.slow
def test_from_a_name_to_a_pair_a_result_a_verdict_and_a_download_without_javascript(visit):
    page = visit("/overview", java_script_enabled=False)
    page.get_by_label("Find an event").fill(A.lower())
    page.keyboard.press("Enter")
    page.locator("a.multiplet").first.click()
    page.wait_for_url(f"**/multiplets/{A}/{B}/{C}")
    page.locator(f"a[href='/pairs/{A}/{B}']").click()
    folder = zipfile.ZipFile(download(page, "Download the joint-PE folder"))
    assert f"{A}_{B}/joint.ini" in folder.namelist()

    record(page, "dismissed", NOTE, token="wrong")
    expect(page.get_by_role("alert").last).to_contain_text("token is wrong")
    expect(page.get_by_label("Note")).to_have_value(NOTE)
    page.get_by_text("A joint-PE result").click()
    Path("result.json").write_text(json.dumps({"ln_ratio_sampling_priors": -9, "events": [B, A]}))
    page.get_by_label("coherence_ratio.json").set_input_files("result.json")
    record(page, note=NOTE)
    assert page.locator(".note").inner_text() == NOTE
    expect(page.locator(".answer")).to_contain_text("dismissed")

    page.get_by_role("link", name="Candidates").click()
    page.get_by_label("P(lensed)").fill("0.1%")
    page.get_by_role("button", name="Filter").click()
    page.wait_for_url("**min_lensing_probability**")
    expect(page.locator(f"a[href='/pairs/{A}/{B}']")).to_have_count(0)
    page.get_by_role("link", name="Show the 1 dismissed pair too").click()
    page.wait_for_url("**dismissed=true")
    rows = list(csv.DictReader(download(page, "CSV").read_text().splitlines()))
    assert len(rows) == page.locator("a.pair").count()
    assert [(r["note"], r["ln_coherence_ratio"]) for r in rows if r["note"]] == [(NOTE, "-9.0")]


@pytest.mark.slow
def test_two_people_on_one_pair(visit, cli):
    ada, ben, cai = (visit(f"/pairs/{A}/{B}") for _ in range(3))
    record(ada, "confirmed")
    record(ben, note="only a note")
    assert cli("triage", A, B, "--json")["triage"] == "confirmed"
    record(cai, "dismissed", "from an old page")
    expect(cai.get_by_role("alert").last).to_contain_text("has left it at confirmed")
    assert cli("triage", A, B, "--json")["triage"] == "confirmed"
    record(cai, note="from an old page")
    statuses = [entry["status"] for entry in cli("triage", A, B, "--json")["verdicts"]]
    assert statuses == ["confirmed", "confirmed", "dismissed"]


@pytest.mark.slow
def test_every_page_is_accessible_and_fits_a_phone(visit, cli):
    cli("triage", A, C, "--status", "dismissed", "--note", NOTE)
    paths = ["/?dismissed=true&all=true", "/?since=x", "/overview", "/events", "/multiplets"]
    paths += [f"/events/{A}", f"/multiplets/{A}/{B}/{C}", "/nothing", f"/pairs/{A}/{B}"]
    for path in paths:
        page = visit(path, bypass_csp=True)
        page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
        assert page.evaluate("[...document.images].every(image => image.naturalWidth)"), path
        found = Axe().run(page).response["violations"]
        serious = [each for each in found if each["impact"] in ("serious", "critical")]
        assert [(each["id"], each["nodes"][0]["html"]) for each in serious] == [], path
        page.set_viewport_size({"width": 375, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= 375, path

    page.reload()
    for field, keys in (("note", "by keyboard"), ("status", "q"), ("token", "let-me-in")):
        for _ in range(80):
            if page.evaluate("document.activeElement.id") != field:
                page.keyboard.press("Tab")
        page.keyboard.type(keys)
    with page.expect_navigation():
        page.keyboard.press("Enter")
    assert (
        cli("triage", A, B, "--json").items() >= {"triage": "queued", "note": "by keyboard"}.items()
    )


@pytest.mark.slow
def test_the_apis_page_works_offline_and_a_frozen_server_shows_red(visit, server):
    page = visit("/docs")
    expect(
        page.get_by_text("Candidates, best first").or_(page.get_by_text("List Candidates"))
    ).to_be_visible()
    expect(page.locator("#health")).to_have_class("idle")
    server.process.send_signal(signal.SIGSTOP)
    expect(page.locator("#health")).to_have_class("bad")
    expect(page.locator("#problems")).to_contain_text("does not answer")

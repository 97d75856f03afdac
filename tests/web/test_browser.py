import shutil
import zipfile

import pytest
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


@pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")
def test_from_the_overview_to_a_pair_its_folder_and_a_verdict(cli, start, monkeypatch):
    cli("ingest", ALERTS, "--include-mock")
    monkeypatch.setenv("LENSPAIR_TRIAGE_TOKEN", "let-me-in")
    server = start("serve", "--http", "127.0.0.1:0")
    best = cli("candidates", "--json")[0]
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=CHROMIUM, args=OFFLINE).new_page()
        page.set_default_timeout(120_000)
        requested, errors = [], []
        page.on("request", lambda request: requested.append(request.url))
        page.on("console", lambda message: errors.append(message.text))

        page.goto(server.url)
        page.get_by_role("link", name="Overview").click()
        page.wait_for_url("**/overview")
        assert page.locator(".answer").inner_text() == cli("overview", "--json")["summary"]
        assert page.locator("figure img").evaluate("image => image.naturalWidth") > 1000
        expect(page.locator("a.pair").first).to_contain_text(best["second"])

        page.get_by_role("link", name="All candidates").click()
        page.get_by_label("FAR/yr").fill(str(1.001 * best["false_alarm_rate_per_year"]))
        page.get_by_label("Route").select_option("delay")
        page.get_by_role("button", name="Filter").click()
        expect(page.locator("a.pair")).to_have_count(1, timeout=120_000)
        page.locator("a.pair").click()
        page.wait_for_load_state()
        expect(page.locator("h1")).to_contain_text(best["second"])
        assert page.locator("figure img").evaluate("image => image.naturalWidth") > 1000

        with page.expect_download() as download:
            page.get_by_text("Download the joint-PE folder").click()
        assert any(
            name.endswith("/joint.ini")
            for name in zipfile.ZipFile(download.value.path()).namelist()
        )

        page.get_by_label("Verdict").select_option("queued")
        page.get_by_label("Note").fill(NOTE)
        page.get_by_label("Token").fill("let-me-in")
        page.get_by_role("button", name="Record").click()
        assert page.locator(".note").inner_text() == NOTE

        page.set_viewport_size({"width": 375, "height": 800})
        pair, event = f"/pairs/{best['first']}/{best['second']}", f"/events/{best['first']}"
        for path in ("", "/overview", "/events", pair, event):
            page.goto(server.url + path)
            assert page.evaluate("document.documentElement.scrollWidth") <= 375
    assert all(url.startswith(server.url) for url in requested)
    assert errors == []
    assert cli("candidates", "--json")[0]["triage"] == "queued"
    assert server.stop() == 0

"""Take the manual's pictures from the running demo. It needs Chromium."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

from playwright.sync_api import sync_playwright

IMAGES = Path(__file__).parents[1] / "docs" / "images"
PAGES = {"overview.png": "/overview", "pair-page.png": "/pairs/MS260323c/MS260324d"}
WIDTH, MARGIN = 1200, 16
OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


def photograph(site: str) -> None:
    """Save each page from its top to the end of its plot."""
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=OFFLINE)
        page = browser.new_page(viewport={"width": WIDTH, "height": 800})
        for name, path in PAGES.items():
            page.goto(site + path, timeout=120_000)
            plot = page.locator("figure").bounding_box()
            clip = {"x": 0, "y": 0, "width": WIDTH, "height": plot["y"] + plot["height"] + MARGIN}
            page.screenshot(path=IMAGES / name, clip=clip, full_page=True)


def main() -> None:
    command = [sys.executable, "-m", "lenspair", "demo", "--http", "127.0.0.1:0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as demo:
        try:
            addresses = (re.search(r"result at (http://\S+)", line) for line in demo.stdout)
            photograph(next(filter(None, addresses))[1])
        finally:
            demo.terminate()


if __name__ == "__main__":
    main()

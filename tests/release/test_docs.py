"""The examples in the README and the docs.

A block that cannot run here is preceded by a comment that begins "not run", and gives the reason.
Its ``lenspair`` commands are still checked for their flags.
"""

import doctest
import json
import os
import re
import runpy
import shlex
import shutil
import sqlite3
import subprocess
import sys
import tomllib
from contextlib import closing
from operator import attrgetter
from pathlib import Path

import pytest

import lenspair
from lenspair.archive.schema import metadata
from lenspair.cli import app
from lenspair.daemon.demo import ALERTS
from lenspair.settings import Settings, load_settings
from lenspair.simulation.calibrate import load_plan
from support.alerts import alert
from support.maps import blob, multiorder_fits

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(<!-- not run: .+ -->\n)?```(\w+)\n((?s:.*?))```")


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples(page, cli, start, broker, gracedb, gwosc, receiver, monkeypatch):
    cli("ingest", ALERTS, "--include-mock")
    gracedb.add_alerts(alert("S250101a"), alert("S250102a", 1))
    for name, day in (("a.fits", 1), ("b.fits", 3)):
        Path(name).write_bytes(
            multiorder_fits(blob(40, 20, 5), DATE_OBS=f"2025-03-0{day}T00:00:00")
        )
    Path("events.csv").write_text("name,gps,network_matched_filter_snr\nGW250101,1419724818,14")
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.setenv(
        "LENSPAIR_KAFKA", f"bootstrap.servers={broker.address} security.protocol=plaintext"
    )
    monkeypatch.setenv("LENSPAIR_HTTP", "127.0.0.1:0")
    monkeypatch.setenv("LENSPAIR_WEBHOOK", receiver.url)

    for skipped, language, code in BLOCK.findall(page.read_text()):
        if language == "sh":
            for line in code.splitlines():
                run_line(line, bool(skipped), cli, start)
        elif language == "python":
            subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)
        elif language == "sql":
            with closing(sqlite3.connect("lenspair.db")) as connection:
                assert connection.execute(code).fetchall()
        elif language == "toml":
            Path("example.toml").write_text(code)
            (load_plan if "snr_grid" in code else load_settings)(
                Path("example.toml"), **{"seed": None}
            )
        elif language == "json":
            json.loads(code)
        else:
            assert language in ("text", "console")  # test_tutorial.py runs the latter.


def test_each_public_python_name_has_an_example_that_runs(cli):
    cli("ingest", ALERTS, "--include-mock")
    for name, day in (("a.fits", 1), ("b.fits", 3)):
        Path(name).write_bytes(multiorder_fits(blob(40, 20, 2), DATE_OBS=f"2025-03-0{day}"))
    names = [name for name in lenspair.__all__ if not name.endswith("Error")]
    methods = [f"Archive.{n}" for n in vars(lenspair.Archive) if n[0] != "_" and n != "close"]
    with lenspair.open_archive() as archive:
        for name in names + methods:
            text, known = attrgetter(name)(lenspair).__doc__, {"lenspair": lenspair}
            test = doctest.DocTestParser().get_doctest(
                text, known | {"archive": archive}, name, None, 0
            )
            assert test.examples, name
            assert not doctest.DocTestRunner().run(test).failed, name


def run_line(line, skipped, cli, start):
    program, *arguments = shlex.split(line, comments=True)
    if program == "make":
        rules = "".join(path.read_text() for path in (ROOT / "Makefile", *ROOT.glob("tools/*.mk")))
        assert re.search(rf"^{arguments[0]}:", rules, re.MULTILINE)
    elif skipped:
        if program == "lenspair":
            cli(*arguments, "--help")
    elif program == "lenspair" and arguments[0] in ("run", "serve"):
        service = start(*arguments)
        service.wait_for_log("Listening" if arguments[0] == "run" else "Serving")
        assert service.get("/api/candidates").json()
        assert service.stop() == 0
    else:
        assert shutil.which(program)
        result = subprocess.run(line, shell=True, capture_output=True, text=True)
        assert result.returncode == 0, f"{line}\n{result.stderr}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_reference_explains_every_setting_command_and_table():
    sections = tomllib.loads((ROOT / "docs" / "settings.toml").read_text()).values()
    explained = [name for section in sections for name, meaning in section.items() if meaning]
    assert sorted(explained) == sorted(Settings.model_fields)

    pages = runpy.run_path(str(ROOT / "tools" / "reference_pages.py"))["reference_pages"]()
    for command in app.registered_commands:
        assert command.callback.__doc__
        assert f"lenspair {command.callback.__name__.replace('_', '-')} " in pages["commands.md"]

    tables = (ROOT / "docs" / "database.md").read_text()
    assert [name for name in metadata.tables if f"`{name}`" not in tables] == []


def test_the_manual_stays_short_enough_to_read():
    assert sum(len(page.read_text().split()) for page in PAGES) <= 15_000

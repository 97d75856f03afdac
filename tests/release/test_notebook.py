"""The manual's notebook runs on the demo's archive."""

import subprocess
import sys
from pathlib import Path

import pytest

from lenspair.daemon.demo import demo_alerts
from lenspair.ingest.pipeline import Pipeline
from support.alerts import feed

NOTEBOOK = Path(__file__).parents[2] / "docs/figures.ipynb"


@pytest.mark.slow
def test_it_goes_from_an_archive_to_every_figure(database, judge, monkeypatch):
    feed(Pipeline(database, judge, include_mock=True), *demo_alerts())
    Path("figures.ipynb").write_bytes(NOTEBOOK.read_bytes())
    monkeypatch.setenv("HOME", str(Path.cwd()))
    program = Path(sys.executable).with_name("jupyter-execute")
    subprocess.run([program, "--inplace", "figures.ipynb"], check=True)
    assert len(list(Path().glob("*.pdf"))) == 4
    executed = Path("figures.ipynb").read_text()
    assert "At 90%, there are fewer than" in executed

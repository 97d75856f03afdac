"""What the daemon's own process may load and keep. The benchmark measures its size."""

import subprocess
import sys


def output_of(code):
    return subprocess.run(
        [sys.executable, "-c", code], capture_output=True, check=True, text=True
    ).stdout


def test_the_daemon_loads_no_library_for_pages_plots_or_simulation():
    loaded = output_of("import sys, lenspair.cli, lenspair.daemon.service; print(*sys.modules)")
    heavy = {"fastapi", "uvicorn", "matplotlib", "healpy", "pandas", "scipy.stats"}
    assert "lenspair.ingest.pipeline" in loaded
    assert heavy.isdisjoint(loaded.split())


def test_the_limit_on_sqlite_holds_for_later_connections():
    code = """
import sqlite3
from lenspair.daemon.memory import limit_caches
limit_caches()
print(*sqlite3.connect("any.db").execute("PRAGMA soft_heap_limit").fetchone())
"""
    assert 0 < int(output_of(code)) < 20e6

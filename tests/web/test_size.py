"""What the web server may load. The benchmark measures its size."""

import subprocess
import sys

from support.alerts import feed
from support.masses import weighing

BROWSE = """
import sys
from lenspair.archive.database import Database
from lenspair.settings import Settings
sys.path.append(sys.argv[1])
from support.web import serving
with Database("lenspair.db") as database, serving(Settings(), database) as client:
    for path in sys.argv[2:]:
        client.get(path).raise_for_status()
print(*sys.modules)
"""


def test_pages_load_neither_the_compiler_nor_the_plotting_libraries(pipeline, request):
    paths = ["/overview", "/pairs/A/B"]
    feed(pipeline, weighing("A", 0, 30), weighing("B", 1, 30))
    command = [sys.executable, "-c", BROWSE, request.path.parents[1], *paths]
    loaded = subprocess.run(command, capture_output=True, check=True, text=True).stdout.split()
    assert "jinja2" in loaded
    assert {"numba", "matplotlib", "ligo.skymap"}.isdisjoint(loaded)

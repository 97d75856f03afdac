"""Two promises: programs written against a release keep working, and what it stored opens whole.

The files beside this one are records of a release. Add new ones; never make these again.
"""

import ast
import importlib
import inspect
import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path
from pkgutil import resolve_name

import numpy as np
import pytest
from typer.main import get_command

import lenspair
from lenspair.archive.database import Database
from lenspair.cli import app
from lenspair.daemon.metrics import Metrics
from lenspair.ingest.pipeline import Pipeline
from lenspair.moved import MOVED
from lenspair.report.notify.messages import message
from lenspair.settings import Settings
from lenspair.web.app import create_app
from support.alerts import alert, encode, feed, open_pairs
from support.maps import blob, multiorder_fits

HERE = Path(__file__).parent
RELEASES = "1.0", "1.1", "1.2", "1.3"
EXPORTS = json.loads((HERE / "exports.json").read_text())
"""Every name in any ``__all__`` of each release."""


def python_names():
    for name in lenspair.__all__:
        value = getattr(lenspair, name)
        members = vars(value).items() if inspect.isclass(value) else []
        for path, each in [(name, value), *((f"{name}.{k}", v) for k, v in members if k[0] != "_")]:
            yield path
            if inspect.isfunction(each) or each is lenspair.Archive:
                for place, parameter in enumerate(inspect.signature(each).parameters.values()):
                    positional = parameter.kind is parameter.POSITIONAL_OR_KEYWORD
                    yield f"{path}({f'{place}: ' * positional}{parameter.name})"


def interface(cli):
    """Describe today's public names, given the released archive in the current folder."""
    with Database("lenspair.db") as database:
        paths = create_app(Settings(), database).openapi()["paths"]
    (pair, *_) = pairs = cli("candidates", "--json")
    return {
        "commands": [
            f"{name} {flag}"
            for name, command in get_command(app).commands.items()
            for parameter in command.params
            for flag in parameter.opts
        ],
        "settings": list(Settings.model_fields),
        "event": list(cli("events", "--json")[0]),
        "pair": list(pairs[0]),
        "compare": list(cli("compare", pair["first"], pair["second"], "--json")),
        "threshold": list(cli("threshold", "--snr", 9, 9, "--json")),
        "status": list(cli("status", "--json")),
        "message": list(message("candidates")),
        "routes": [
            f"{method} {path} {parameter['name']}".strip()
            for path, methods in paths.items()
            for method, operation in methods.items()
            for parameter in [{"name": ""}, *operation.get("parameters", [])]
        ],
        "metrics": [
            line.split()[2]
            for line in Metrics().render().decode().splitlines()
            if "TYPE lenspair" in line
        ],
        "python": list(python_names()),
    }


def assert_holds(now, then):
    """Compare JSON values, allowing new keys and the last digits of a float."""
    if isinstance(then, dict):
        for key in then:
            assert_holds(now[key], then[key])
    elif isinstance(then, list):
        for pair in zip(now, then, strict=True):
            assert_holds(*pair)
    else:
        assert now == (pytest.approx(then, rel=1e-5) if isinstance(then, float) else then)


def stored(cli):
    """Read everything that the archive in the current folder holds."""
    candidates = cli("candidates", "--all", "--json")
    old_table = "--calibration", HERE / "1.0/calibration.npz"
    return {
        "events": cli("events", "--json"),
        "candidates": candidates,
        "verdicts": [
            cli("triage", c["first"], c["second"], "--json")["verdicts"] for c in candidates
        ],
        "recomputed": [
            {key: record[key] for key in ("npo", "cr90", "cross_hpd", "npo_threshold", "context")}
            for c in candidates
            for record in [cli("compare", c["first"], c["second"], *old_table, "--json")]
        ],
        "quarantine": cli("quarantine", "--json"),
        "outbox": cli("status", "--json")["outbox"],
    }


@pytest.fixture(params=RELEASES)
def recorded(request):
    """Put a release's archive in place, and give a reader of its records."""
    folder = HERE / request.param
    shutil.copyfile(folder / "archive.sqlite", "lenspair.db")
    return lambda name: json.loads((folder / name).read_text())


def test_every_released_name_still_exists(cli, recorded):
    today = interface(cli)
    for kind, names in recorded("interface.json").items():
        assert set(names) - set(today[kind]) == set(), kind


def test_the_released_archive_opens_whole_and_takes_new_alerts(cli, judge, recorded):
    def row_counts():
        with closing(sqlite3.connect("lenspair.db")) as connection:
            tables = connection.execute(
                "SELECT name FROM sqlite_master WHERE type = 'table'"
            ).fetchall()
            return {
                t: connection.execute(f"SELECT count(*) FROM {t}").fetchone()[0] for (t,) in tables
            }

    before = row_counts()
    assert_holds(stored(cli), recorded("archive.json"))
    assert_holds(row_counts(), before)
    with Database("lenspair.db") as database:
        feed(
            Pipeline(database, judge, include_mock=True), alert("MS260325z", 448, (223.5, 31.5, 3))
        )
        partners = {name for pair in open_pairs(database) if "MS260325z" in pair for name in pair}
    assert partners >= {"MS260323c", "MS260324d", "MS260328e"}


@pytest.mark.parametrize("name", MOVED)
def test_a_moved_module_is_found_under_its_old_name(name):
    old, new = map(importlib.import_module, (name, MOVED[name]))
    functions = [each for each, _ in inspect.getmembers(new, inspect.isfunction) if each[0] != "_"]
    assert functions or inspect.getmembers(new, inspect.isclass)
    assert all(getattr(old, each) is getattr(new, each) for each in functions)


@pytest.mark.parametrize("release", EXPORTS)
def test_every_name_that_a_release_exported_is_still_there(release):
    assert all(resolve_name(name) is not None for name in EXPORTS[release])


def test_the_newest_record_lists_every_export():
    root = Path(lenspair.__file__).parents[1]
    exported = {
        f"{'.'.join(path.relative_to(root).with_suffix('').parts).removesuffix('.__init__')}:{name}"
        for path in root.rglob("*.py")
        for node in ast.parse(path.read_text()).body
        if isinstance(node, ast.Assign) and ast.unparse(node.targets[0]) == "__all__"
        for name in ast.literal_eval(node.value)
    }
    assert exported == set(EXPORTS[max(EXPORTS)])


def test_the_second_releases_ways_of_reading_and_saving_work(pipeline, database, judge):
    from lenspair.archive.event_state import save_state
    from lenspair.sources.files import MapOptions, as_arrival, read_arrivals, read_file

    (saved := Path("alert.json")).write_bytes(encode(alert("S250101a")))
    header = {"DATE-OBS": "2025-03-01T00:00:00"}
    (bare := Path("S250301b.fits")).write_bytes(multiorder_fits(blob(10, 20, 5), **header))
    (arrival,), (loose,) = read_arrivals(saved, MapOptions()), read_file(bare)
    assert loose.header.observed.month == 3
    assert as_arrival(loose, bare, MapOptions()).alert.event_id == "S250301b"
    assert "absent.json" in str(*read_arrivals(Path("absent.json"), MapOptions()))
    event = pipeline.process(arrival).event
    with database.transaction() as tx:
        assert save_state(tx, tx.state.lock(), event, judge.id) == (event, [])
    assert np.exp(judge.log_rate_asked["npo"]).max() < 2 * judge.rule.fpr


@pytest.mark.slow
def test_the_second_releases_way_of_localizing_works():
    from lenspair.calibration.bayestar import Source, localize, receivers
    from lenspair.calibration.noise import power_spectrum
    from lenspair.sources.skymaps import parse_skymap

    noise = power_spectrum("aLIGOZeroDetHighPower")
    network = receivers(20, 15, {"H1": noise, "L1": noise}, 20.0)
    fits = localize(Source(20, 15, 1, 0.5, 0, 1), 1.4e9, network, 20, np.random.default_rng(0))
    assert parse_skymap(fits).skymap.area90_sr < 0.5

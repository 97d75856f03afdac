"""GraceDB's old and new names, versions and lists all lead to one archive."""

import json
import threading
from itertools import product

import pytest

from lenspair.archive.database import Database
from lenspair.daemon.reconciler import Reconciler
from lenspair.ingest.pipeline import Pipeline
from lenspair.settings import load_settings
from support.alerts import alert, avro, contents, encode, events_of, feed, retraction, verdicts
from support.maps import public
from support.servers import GraceDb

OLD, NEW = "{id}-{type}.json", "{id}-{n}-{type}.json"


def simulated_alerts():
    return [
        alert("S250101a", kind="EARLYWARNING", where=None, after_s=-10),
        *(alert("S250101a", 0, (40, 20, width), after_s=100 - width) for width in (9, 6)),
        alert("S250101a", kind="UPDATE", after_s=9000),
        alert("S250102a", 1, kind="INITIAL"),
        alert("S250103a", 2),
        retraction("S250103a", 2),
    ]


def real_alerts():
    paths = [*public("alerts").glob("S241102br-*"), public("alerts/S250207bg-preliminary.json")]
    return sorted((json.loads(p.read_bytes()) for p in paths), key=lambda a: a["time_created"])


@pytest.mark.parametrize("alerts", [simulated_alerts, real_alerts])
@pytest.mark.parametrize(
    ("name", "version", "file_list"), list(product([OLD, NEW], ["v1", "v2"], GraceDb.FILE_LISTS))
)
def test_backfill_and_the_daemons_check_equal_the_stream(
    cli, gracedb, database, judge, alerts, name, version, file_list
):
    gracedb.alert_name, gracedb.versions = name, [version]
    gracedb.file_list = GraceDb.FILE_LISTS[file_list]
    gracedb.add_alerts(*(alerts := alerts()))
    assert cli("backfill", "--json")["stored"] == len(alerts)
    with Database("checked.db") as checked, Database("stream.db") as stream:
        settings, warnings = load_settings(reconcile_days=10_000), []
        Reconciler(settings, Pipeline(checked, judge), threading.Event(), warnings.append).check()
        feed(Pipeline(stream, judge), *alerts)
        assert contents(database) == contents(checked)
        assert verdicts(database) == verdicts(stream)
    assert (warnings, cli("status", "--json")["warnings"]) == ([None], [])


@pytest.mark.parametrize("ending", ["", "v1", "v2/"])
def test_the_version_that_the_user_names_is_the_one_asked(cli, gracedb, ending):
    gracedb.add_alerts(alert("S1"))
    assert cli("backfill", "--gracedb-url", gracedb.api + ending, "--json")["stored"] == 1
    roots = {path.partition("superevents")[0].rstrip("/") for path in gracedb.requests}
    assert roots == {f"/api/{ending}".rstrip("/")}


def test_a_version_that_the_server_lacks_is_an_error(cli, gracedb):
    result = cli("backfill", "--gracedb-url", f"{gracedb.api}v3/", status=1)
    assert "the API root (HTTP 404)" in result.stderr


def test_an_event_whose_names_change_halfway_keeps_every_alert_once(cli, gracedb, database):
    first, update = alert("S1"), alert("S1", 0, (50, 20, 2), "UPDATE", after_s=9000)
    gracedb.add_alerts(first)
    gracedb.files["S1"] |= {
        "S1-1-preliminary.json": encode(first),
        "S1-1-preliminary.avro": b"Its JSON is enough.",
        "S1-2-update.avro": avro(update),
    }
    assert cli("backfill", "--json")["stored"] == 2
    assert events_of(database)["S1"]["alert_type"] == "UPDATE"
    gracedb.requests.clear()
    cli("backfill")
    assert [path for path in gracedb.requests if "S1-" in path] == []


def test_a_list_of_files_in_pages(cli, gracedb):
    gracedb.add_alerts(alert("S1"))
    first_page = {"files": ["a.txt"], "links": {"next": f"{gracedb.api}superevents/S1/files/"}}
    gracedb.faults = [("files/$", first_page)]
    assert cli("backfill", "--json")["stored"] == 1

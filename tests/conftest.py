import json
import logging
import os
import runpy
import signal
from contextlib import ExitStack, closing
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from typer.testing import CliRunner

from lenspair.archive.database import Database
from lenspair.cli import app
from lenspair.ingest.pipeline import Pipeline
from lenspair.settings import Settings
from support.gwosc import Gwosc
from support.kafka import MockCluster
from support.mail import MailServer
from support.postgres import Postgres
from support.processes import Service
from support.servers import GraceDb, Receiver
from support.tls import Authority, TlsProxy

OFFLINE = Path(__file__).parent / "support" / "offline"
NOWHERE = "127.0.0.1:9"

runpy.run_path(str(OFFLINE / "sitecustomize.py"))
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def isolated(monkeypatch, tmp_path):
    """Start in an empty folder, with every default that names a public host pointed at loopback."""
    for name in [name for name in os.environ if name.startswith("LENSPAIR_")]:
        monkeypatch.delenv(name)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(OFFLINE), prepend=os.pathsep)
    monkeypatch.setenv("no_proxy", "*")
    monkeypatch.setenv("LENSPAIR_GRACEDB_URL", f"http://{NOWHERE}/api/")
    monkeypatch.setenv("LENSPAIR_GWOSC_URL", f"http://{NOWHERE}")
    monkeypatch.setenv("LENSPAIR_GRACEDB_REQUESTS_PER_MINUTE", "1e6")
    monkeypatch.setenv(
        "LENSPAIR_KAFKA",
        f"bootstrap.servers={NOWHERE} sasl.oauthbearer.token.endpoint.url=http://{NOWHERE}/token",
    )
    # Commands that run in this process configure logging.
    monkeypatch.setattr(logging.root, "handlers", list(logging.root.handlers))
    yield
    logging.captureWarnings(False)


@pytest.fixture
def cleanup():
    with ExitStack() as stack:
        yield stack


@pytest.fixture(scope="session")
def judge():
    return Settings().judge()


@pytest.fixture(scope="session")
def postgres():
    with closing(Postgres()) as server:
        yield server


@pytest.fixture(params=["sqlite", "postgresql"])
def either_url(request, tmp_path):
    if request.param == "sqlite":
        return str(tmp_path / "either.db")
    return request.getfixturevalue("postgres").new_database()


@pytest.fixture
def database(cleanup):
    """The archive that commands use by default."""
    return cleanup.enter_context(Database("lenspair.db"))


@pytest.fixture
def pipeline(database, judge):
    return Pipeline(database, judge)


@pytest.fixture
def cli():
    """Run a command in this process, and check its exit status."""

    def run(*arguments, status=0):
        result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == status, result.output
        return (
            json.loads(result.stdout)
            if "--json" in arguments and "--help" not in arguments
            else result
        )

    return run


@pytest.fixture
def broker(cleanup):
    return cleanup.enter_context(closing(MockCluster()))


@pytest.fixture
def receiver(cleanup):
    return cleanup.enter_context(closing(Receiver()))


@pytest.fixture
def mail(cleanup):
    return cleanup.enter_context(closing(MailServer()))


@pytest.fixture
def gracedb(cleanup, monkeypatch):
    server = cleanup.enter_context(closing(GraceDb()))
    monkeypatch.setenv("LENSPAIR_GRACEDB_URL", server.api)
    return server


@pytest.fixture
def gwosc(cleanup, monkeypatch):
    server = cleanup.enter_context(closing(Gwosc()))
    monkeypatch.setenv("LENSPAIR_GWOSC_URL", server.url)
    return server


@pytest.fixture
def authority(tmp_path_factory, monkeypatch):
    """A certificate authority that HTTP clients trust, in this process and its children."""
    authority = Authority(tmp_path_factory.mktemp("authority"))
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", authority.bundle)
    return authority


@pytest.fixture
def behind_tls(cleanup, authority):
    """Put a proxy with a good certificate, or a kind of bad one, in front of a plain server."""

    def start_proxy(target, certificate="good"):
        return cleanup.enter_context(closing(TlsProxy(target, authority, certificate)))

    return start_proxy


@pytest.fixture
def start(cleanup):
    """Start a long-running command, which is killed when the test ends."""

    def start_service(*arguments):
        service = Service(*arguments)
        cleanup.callback(lambda: print(service.log))
        cleanup.callback(service.stop, signal.SIGKILL)
        return service

    return start_service

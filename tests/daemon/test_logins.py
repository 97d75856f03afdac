"""Brokers that want TLS and a login, as GCN's and SCiMMA's do."""

import re
from contextlib import closing
from pathlib import Path

import pytest

from lenspair.daemon.monitor import Monitor
from lenspair.ingest.kafka.stream import AlertStream
from lenspair.settings import Settings
from support.kafka import DENIED, HEARTBEAT, kafka_flags, wait_for_signs_of_life
from support.processes import SERVING, wait_for
from support.sasl import USER, Guarded
from support.tls import BAD_CERTIFICATES

OPERATIONS = Path(__file__).parents[2] / "docs" / "operations.md"


@pytest.fixture
def guarded(broker, cleanup, behind_tls, authority):
    return Guarded(broker, cleanup, behind_tls, authority)


def refusal(settings, group=USER):
    """Return what the daemon would report, once that is more than a want of answers."""
    clock = iter(range(0, 10**9, 10))
    monitor = Monitor(settings.model_copy(update={"silence_s": 1e9}), print, clock.__next__)
    with closing(AlertStream(settings, group, monitor)) as stream:

        def problems():
            assert stream.poll() is None
            return [p for p in monitor.report()["problems"] if not p.startswith("the broker")]

        return wait_for(problems)[0]


@pytest.mark.slow
def test_a_renewed_certificate_is_taken_up(start, guarded, receiver, monkeypatch):
    monkeypatch.setenv("LENSPAIR_CLIENT_ID", "my-id")
    monkeypatch.setenv("LENSPAIR_CLIENT_SECRET", "my-secret")
    guarded.proxies["broker"].present("expired")
    flags = kafka_flags(guarded.options | {"group.id": USER})
    daemon = start("run", *flags, *SERVING, "--webhook", receiver.url)
    assert "certificate has expired" in daemon.wait_for_health(503)["problems"][0]
    guarded.proxies["broker"].present("good")
    wait_for(receiver.pairs)
    daemon.wait_for_health(200)
    assert guarded.gateway.mechanisms == {"OAUTHBEARER"}


@pytest.mark.parametrize(("certificate", "cause"), BAD_CERTIFICATES.items())
def test_a_broker_with_a_bad_certificate(guarded, certificate, cause):
    guarded.proxies["broker"].present(certificate)
    settings = Settings(kafka=guarded.options, client_id="my-id", client_secret="my-secret")
    assert re.match(f"cannot trust the broker .*{cause}", refusal(settings))
    assert not guarded.gateway.mechanisms


@pytest.mark.parametrize(
    ("certificate", "cause"),
    [("untrusted", "issuer"), ("expired", "expired"), ("wrong-name", "subject name")],
)
def test_a_token_endpoint_with_a_bad_certificate(guarded, certificate, cause):
    guarded.proxies["token endpoint"].present(certificate)
    settings = Settings(kafka=guarded.options, client_id="my-id", client_secret="my-secret")
    assert re.match(f"cannot trust the token endpoint .*{cause}", refusal(settings))
    assert not guarded.tokens.grants


@pytest.mark.slow
def test_the_recipe_for_scimma(start, guarded, broker, receiver, monkeypatch):
    (recipe,) = re.findall(r"```toml\n([^`]*scimma[^`]*)```", OPERATIONS.read_text())
    address = guarded.options["bootstrap.servers"]
    Path("lenspair.toml").write_text(re.sub(r"kafka.scimma.org:\d+", address, recipe))
    broker.set_topic_error(HEARTBEAT, DENIED)
    monkeypatch.setenv("LENSPAIR_KAFKA", "sasl.password=S3CRET")
    monkeypatch.setenv("LENSPAIR_CLIENT_ID", "left over from GCN")
    monkeypatch.setenv("LENSPAIR_SILENCE_S", "3")
    daemon = start("run", *kafka_flags(guarded.options), *SERVING, "--webhook", receiver.url)
    wait_for(receiver.pairs)
    # Only two alerts were sent, so the rest must be answers from the alert topic.
    health = wait_for_signs_of_life(lambda: daemon.get("/healthz").json(), 3)
    assert (health["problems"], health["warnings"]) == ([], [])
    assert daemon.stop() == 0
    assert guarded.gateway.mechanisms == {"SCRAM-SHA-512"}
    assert "S3CRET" not in daemon.log


@pytest.mark.parametrize(
    ("password", "group", "cause"),
    [("wrong", USER, "credentials were refused"), ("S3CRET", "lenspair", "set group.id")],
)
def test_a_mistake_in_that_recipe_is_named(guarded, password, group, cause):
    login = {"sasl.mechanism": "SCRAM-SHA-512", "sasl.username": USER, "sasl.password": password}
    assert cause in refusal(Settings(kafka=guarded.options | login), group)

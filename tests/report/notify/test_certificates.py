"""Channels over TLS, as ``notify-test`` shows them."""

import pytest

from support.tls import BAD_CERTIFICATES


@pytest.fixture
def publishing(broker, behind_tls, authority, monkeypatch):
    proxy = behind_tls(broker.address)
    broker.advertise(proxy.port)
    options = f"bootstrap.servers={proxy.address} security.protocol=ssl log_level=0"
    monkeypatch.setenv("LENSPAIR_PUBLISH_KAFKA", f"{options} ssl.ca.location={authority.bundle}")
    monkeypatch.setenv("LENSPAIR_PUBLISH_TOPIC", "candidates")
    return proxy


def test_good_certificates(cli, behind_tls, receiver, publishing):
    proxy = behind_tls(receiver.url)
    flags = "--webhook", proxy.url, "--notify", f"jsons://{proxy.address}"
    assert [each["error"] for each in cli("notify-test", *flags, "--json")] == [None] * 3
    assert len(receiver.accepted) == 2


@pytest.mark.parametrize(("certificate", "cause"), BAD_CERTIFICATES.items())
def test_bad_certificates(cli, behind_tls, receiver, publishing, monkeypatch, certificate, cause):
    monkeypatch.setenv("LENSPAIR_DELIVERY_TIMEOUT_S", "2")
    publishing.present(certificate)
    proxy = behind_tls(receiver.url, certificate)
    flags = "--webhook", f"{proxy.url}/S3CRET", "--notify", f"jsons://{proxy.address}/S3CRET"
    errors = [each["error"] for each in cli("notify-test", *flags, "--json", status=1)]
    assert [cause in error and "S3CRET" not in error for error in errors] == [True] * 3, errors
    assert receiver.attempts == []

import urllib.request

import pytest
import requests

from lenspair.common.tls import certificate_problem
from support.tls import BAD_CERTIFICATES


def test_a_good_certificate_carries_a_large_body(behind_tls, receiver):
    body = {"kind": "test", "text": "x" * 1_000_000}
    assert requests.post(behind_tls(receiver.url).url, json=body, timeout=60).ok
    assert receiver.accepted == [body]


@pytest.mark.parametrize(("certificate", "cause"), BAD_CERTIFICATES.items())
def test_a_bad_certificate_is_named_without_the_url(behind_tls, receiver, certificate, cause):
    with pytest.raises(requests.RequestException) as refusal:
        requests.get(f"{behind_tls(receiver.url, certificate).url}/S3CRET", timeout=60)
    problem = certificate_problem(refusal.value)
    assert cause in problem
    assert "S3CRET" not in problem


def test_the_standard_library_wraps_its_errors_differently(behind_tls, receiver):
    with pytest.raises(OSError, match="CERTIFICATE") as refusal:
        urllib.request.urlopen(behind_tls(receiver.url, "untrusted").url, timeout=60)
    assert BAD_CERTIFICATES["untrusted"] in certificate_problem(refusal.value)


def test_other_failures_are_not_blamed_on_a_certificate(receiver):
    with pytest.raises(requests.RequestException) as failure:
        requests.get(receiver.url.replace("http:", "https:"), timeout=2)
    assert certificate_problem(failure.value) is None

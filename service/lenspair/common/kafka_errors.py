"""The Kafka client's errors, in plain words."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from confluent_kafka import KafkaError

from lenspair.common.tls import server_certificate_problem

_OUTAGES = {KafkaError._ALL_BROKERS_DOWN, KafkaError._RESOLVE, KafkaError._SSL}
_REFUSALS = {
    KafkaError._AUTHENTICATION,
    KafkaError.SASL_AUTHENTICATION_FAILED,
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
}
_UNVERIFIED_BROKER = re.compile(r"ssl://\[?([^/\s\]]+)\]?:(\d+)/.*certificate verify failed")


class Failure(NamedTuple):
    """Why a broker cannot be used; ``refused`` if someone must act, and it is no mere outage."""

    cause: str
    refused: bool


def explain(error: KafkaError, options: Mapping[str, str]) -> Failure | None:
    """Say what an error means to a client with these options; None if it is routine."""
    code, text = error.code(), error.str()
    if broker := _UNVERIFIED_BROKER.search(text):
        # The client has the same words for every bad certificate, so look at it again.
        host, port = broker.groups()
        trusted = options.get("ssl.ca.location"), options.get("ssl.ca.pem")
        problem = server_certificate_problem(host, int(port), *trusted)
        problem = problem or "its certificate could not be verified; check ssl.ca.location"
        return Failure(f"cannot trust the broker {host}:{port}: {problem}", refused=True)
    if "OAUTHBEARER token" in text and "certificate" in text:
        return Failure(f"cannot trust the token endpoint ({text})", refused=True)
    if code == KafkaError.GROUP_AUTHORIZATION_FAILED:
        return Failure(
            "the credentials may not use this consumer group; set group.id under kafka "
            f"to a name that the broker allows, such as USER-lenspair ({text})",
            refused=True,
        )
    if code in _REFUSALS or "SASL" in text:
        cause = f"the credentials were refused or could not be checked ({text})"
        return Failure(cause, refused=True)
    if code in _OUTAGES:
        return Failure(f"the broker is unreachable ({text})", refused=False)
    return None

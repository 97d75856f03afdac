"""The login and the group rule of a guarded broker, in front of one that has neither."""

import socket
import struct
from contextlib import closing

from confluent_kafka import KafkaError
from scramp import ScramException, ScramMechanism

from support.alerts import alert, avro
from support.relay import Relay, host_and_port
from support.servers import TokenEndpoint

FIND_COORDINATOR, HANDSHAKE, API_VERSIONS, AUTHENTICATE = 10, 17, 18, 36
USER = "you-1a2b3c4d"
SCRAM = ScramMechanism("SCRAM-SHA-512")


class SaslGateway(Relay):
    """Lets in any bearer token, and ``user`` by SCRAM, whose groups must begin with that name."""

    def __init__(self, target, user, password):
        self._target = host_and_port(target)
        self._user, self._keys = user, SCRAM.make_auth_info(password)
        self.mechanisms = set()
        super().__init__()

    def serve(self, client):
        with socket.create_connection(self._target) as broker:
            if not self._log_in(client, broker):
                return
            while True:
                key, _, body, request = _read_request(client)
                _write(broker, request)
                response = _read(broker)
                if key == FIND_COORDINATOR and not body[2:].startswith(self._user.encode()):
                    code = struct.pack(">h", KafkaError.GROUP_AUTHORIZATION_FAILED)
                    response = response[:8] + code + response[10:]
                _write(client, response)

    def _log_in(self, client, broker):
        key, version, body, request = _read_request(client)
        while key == API_VERSIONS:
            _write(broker, request)
            _write(client, _offering_sasl(_read(broker), version))
            key, version, body, request = _read_request(client)
        if key != HANDSHAKE:
            return False
        self.mechanisms.add(mechanism := body[2:].decode())
        _write(client, request[4:8] + struct.pack(">hi", 0, 0))
        if mechanism == "OAUTHBEARER":
            return _authenticate(client, lambda _: "")
        scram = SCRAM.make_server(lambda _: self._keys)

        def first(text):
            scram.set_client_first(text)
            return scram.get_server_first()

        def final(text):
            scram.set_client_final(text)
            return scram.get_server_final()

        return _authenticate(client, first) and _authenticate(client, final)


class Guarded:
    """A broker that holds two Avro alerts, behind TLS and SASL, and a token endpoint behind TLS."""

    def __init__(self, broker, cleanup, behind_tls, authority):
        broker.send(avro(alert("A")), avro(alert("B", 1)))
        self.gateway = cleanup.enter_context(closing(SaslGateway(broker.address, USER, "S3CRET")))
        self.tokens = cleanup.enter_context(closing(TokenEndpoint("my-id:my-secret")))
        self.proxies = {
            "broker": behind_tls(self.gateway.address),
            "token endpoint": behind_tls(self.tokens.url),
        }
        broker.advertise(self.proxies["broker"].port)
        self.options = {
            "bootstrap.servers": self.proxies["broker"].address,
            "sasl.oauthbearer.token.endpoint.url": self.proxies["token endpoint"].url,
            "ssl.ca.location": authority.bundle,
            "https.ca.location": authority.bundle,
        }


def _authenticate(client, answer):
    _, _, body, request = _read_request(client)
    try:
        code, reply = 0, answer(body[4:].decode()).encode()
    except ScramException:
        code, reply = KafkaError.SASL_AUTHENTICATION_FAILED, b""
    _write(client, request[4:8] + struct.pack(">hhi", code, -1, len(reply)) + reply)
    return not code


def _offering_sasl(response, version):
    """Add the two requests of a login to a broker's list of those that it knows."""
    if response[4:6] != b"\0\0":
        return response
    entries = struct.pack(">3h", HANDSHAKE, 0, 1), struct.pack(">3h", AUTHENTICATE, 0, 0)
    if version >= 3:
        return response[:6] + bytes([response[6] + 2]) + b"\0".join([*entries, response[7:]])
    count = struct.pack(">i", int.from_bytes(response[6:10]) + 2)
    return response[:6] + count + b"".join([*entries, response[10:]])


def _read_request(connection):
    request = _read(connection)
    key, version, _, name_length = struct.unpack_from(">hhih", request)
    return key, version, request[10 + name_length :], request


def _read(connection):
    size = connection.recv(4, socket.MSG_WAITALL)
    if len(size) < 4:
        raise EOFError
    return connection.recv(int.from_bytes(size), socket.MSG_WAITALL)


def _write(connection, frame):
    connection.sendall(len(frame).to_bytes(4) + frame)

"""Saying why a server's certificate was refused."""

import socket
import ssl
from collections.abc import Iterator
from pathlib import Path

_HANDSHAKE_TIMEOUT_S = 2.0
_UNTRUSTED = "its certificate is not signed by a trusted authority"
_WRONG_NAME = "its certificate is for another host name"
# By OpenSSL's X509_V_ERR codes.
_PROBLEMS = {
    9: "its certificate is not valid yet; check this machine's clock",
    10: "its certificate has expired",
    **dict.fromkeys((2, 18, 19, 20, 21), _UNTRUSTED),
    **dict.fromkeys((62, 64), _WRONG_NAME),
}


def certificate_problem(error: BaseException) -> str | None:
    """Return what is wrong with the certificate behind an error, or None if that is not its cause.

    The text follows a host's name and quotes no URL, which may be a secret.
    """
    for cause in _causes(error):
        if isinstance(cause, ssl.SSLCertVerificationError) and hasattr(cause, "verify_code"):
            other = f"its certificate was refused: {cause.verify_message}"
            return _PROBLEMS.get(cause.verify_code, other)
    return None


def root_cause(error: BaseException) -> BaseException:
    """Unwrap "Connection refused" and its kin, which requests hides in several layers."""
    while error.__context__:
        error = error.__context__
    return error


def server_certificate_problem(
    host: str, port: int, trusted_path: str | None = None, trusted_pem: str | None = None
) -> str | None:
    """Shake hands with a server, sending it nothing else, to learn what its certificate lacks."""
    is_folder = trusted_path is not None and Path(trusted_path).is_dir()
    file, folder = (None, trusted_path) if is_folder else (trusted_path, None)
    try:
        context = ssl.create_default_context(cafile=file, capath=folder, cadata=trusted_pem)
        with (
            socket.create_connection((host, port), _HANDSHAKE_TIMEOUT_S) as connection,
            context.wrap_socket(connection, server_hostname=host),
        ):
            return None
    except OSError as error:
        return certificate_problem(error)


def _causes(error: BaseException) -> Iterator[BaseException]:
    """Walk an error and all that it wraps: requests and urllib3 nest them in several ways."""
    waiting: list[object] = [error]
    seen = set()
    while waiting:
        each = waiting.pop()
        if isinstance(each, BaseException) and id(each) not in seen:
            seen.add(id(each))
            yield each
            waiting += [each.__cause__, each.__context__, getattr(each, "reason", None), *each.args]

"""Fails any Python process of the test suite that looks beyond this machine."""

import sys

_LOCAL = (None, "", "localhost", "::1", "::", "0.0.0.0")


def refuse_other_hosts(event, arguments):
    if event == "socket.getaddrinfo":
        host = arguments[0]
    elif event == "socket.connect" and isinstance(arguments[1], tuple):
        host = arguments[1][0]
    else:
        return
    if host not in _LOCAL and not str(host).startswith("127."):
        raise RuntimeError(f"a test tried to reach {host}")


sys.addaudithook(refuse_other_hosts)

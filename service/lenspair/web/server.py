"""Running the web application. Importing this loads none of it."""

import errno
import socket
import time

from lenspair.errors import LenspairError
from lenspair.settings import Settings, split_address
from lenspair.web.live import Live

# The server of a daemon that was just killed holds the port for a moment longer.
_PORT_PATIENCE_S = 3.0


def listen(address: str) -> socket.socket:
    """Open HOST:PORT; port 0 takes any free one."""
    host, port = split_address(address)
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    deadline = time.monotonic() + _PORT_PATIENCE_S
    while True:
        try:
            return socket.create_server((host, port), family=family)
        except OSError as error:
            if error.errno != errno.EADDRINUSE or time.monotonic() > deadline:
                raise LenspairError(
                    f"cannot serve on {address}: {error.strerror}; choose another with --http"
                ) from error
        time.sleep(0.1)


def url_of(listener: socket.socket) -> str:
    """Return the address to open in a browser."""
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def serve(settings: Settings, listener: socket.socket, live: Live | None = None) -> None:
    """Answer requests until a signal comes."""
    import uvicorn

    from lenspair.archive.database import Database
    from lenspair.web.app import create_app

    # A daemon's server must come up during a database outage too, to report it.
    with Database(settings.db, checked=live is not None) as database:
        app = create_app(settings, database, live)
        config = uvicorn.Config(app, log_config=None, access_log=False, timeout_graceful_shutdown=5)
        uvicorn.Server(config).run([listener])

"""The daemon's web server, in a process of its own so that serving never slows an alert."""

import logging
import multiprocessing
import os
import threading
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from socket import socket
from typing import Any

from lenspair.logs import configure_logging
from lenspair.settings import Settings
from lenspair.web.server import Live, listen, serve

log = logging.getLogger(__name__)


class Website:
    """Holds the port, keeps a server process running on it, and tells it the daemon's health."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.socket = listen(settings.http)
        self._child: tuple[BaseProcess, Connection] | None = None

    def publish(self, health: dict[str, Any], metrics: bytes) -> None:
        """Pass on the latest state, starting the server if it is not running."""
        if self._child and not self._child[0].is_alive():
            log.warning("The web server ended; starting it again")
            self._end_child()
        if self._child is None:
            context = multiprocessing.get_context("spawn")
            reader, writer = context.Pipe(duplex=False)
            arguments = self._settings, self.socket, reader
            process = context.Process(target=_run_server, args=arguments, name="web", daemon=True)
            process.start()
            reader.close()
            self._child = process, writer
        try:
            self._child[1].send((health, metrics))
        except OSError:
            log.debug("The web server is not listening")

    def close(self) -> None:
        """Stop the server and free the port."""
        self._end_child()
        self.socket.close()

    def _end_child(self) -> None:
        if self._child:
            process, writer = self._child
            process.kill()
            process.join()
            writer.close()
            self._child = None


def _run_server(settings: Settings, listener: socket, updates: Connection) -> None:
    live = Live(*updates.recv())

    def follow() -> None:
        try:
            while True:
                live.health, live.metrics = updates.recv()
        except (EOFError, OSError):
            os._exit(0)  # The daemon is gone, perhaps killed, and its successor needs the port.

    threading.Thread(target=follow, daemon=True).start()
    # Its own process group keeps Ctrl-C for the daemon, which ends this process itself.
    os.setpgid(0, 0)
    os.nice(10)
    configure_logging(settings)
    serve(settings, listener, live)

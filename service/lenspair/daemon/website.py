"""The daemon's web server, in a process of its own so that serving never slows an alert."""

import logging
import os
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from multiprocessing.connection import Connection, Pipe
from socket import socket
from typing import Any

from lenspair.common.logs import configure_logging
from lenspair.daemon.memory import limit_caches, release_freed_memory
from lenspair.settings import Settings
from lenspair.web.live import Live
from lenspair.web.server import listen, serve

log = logging.getLogger(__name__)


class Website:
    """Holds the port, keeps a server process running on it, and tells it the daemon's health."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.socket = listen(settings.http)
        self._child: tuple[subprocess.Popen[bytes], Connection] | None = None

    def publish(self, health: dict[str, Any], metrics: bytes) -> None:
        """Pass on the latest state, starting the server if it is not running."""
        if self._child and self._child[0].poll() is not None:
            log.warning("The web server ended; starting it again")
            self._end_child()
        try:
            if self._child is None:
                self._child = self._start_child()
                self._child[1].send(self._settings)
            self._child[1].send((health, metrics))
        except BrokenPipeError:
            log.debug("The web server is not listening")

    def close(self) -> None:
        """Stop the server and free the port."""
        self._end_child()
        self.socket.close()

    def _start_child(self) -> tuple[subprocess.Popen[bytes], Connection]:
        # Not through multiprocessing, which would keep a third interpreter to track resources.
        reader, writer = Pipe(duplex=False)
        with reader:
            descriptors = self.socket.fileno(), reader.fileno()
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, *map(str, descriptors)],
                stdin=subprocess.DEVNULL,
                pass_fds=descriptors,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
                # Its own group keeps Ctrl-C for the daemon, which ends this process itself.
                process_group=0,
            )
        return process, writer

    def _end_child(self) -> None:
        if self._child:
            process, writer = self._child
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()
            writer.close()
            self._child = None


def _run_server(listener: socket, updates: Connection) -> None:
    limit_caches()
    os.nice(10)
    try:
        settings, live = updates.recv(), Live(*updates.recv())
    except EOFError:
        return

    def follow() -> None:
        try:
            while True:
                live.health, live.metrics = updates.recv()
                release_freed_memory()
        except (EOFError, OSError):
            # The daemon is gone, perhaps killed, and its successor needs the port.
            os.killpg(os.getpid(), signal.SIGKILL)

    threading.Thread(target=follow, daemon=True).start()
    configure_logging(settings)
    serve(settings, listener, live)


if __name__ == "__main__":
    _run_server(socket(fileno=int(sys.argv[1])), Connection(int(sys.argv[2]), writable=False))

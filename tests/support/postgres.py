"""A real PostgreSQL server on loopback, which a test can stop and start."""

import os
import shutil
import subprocess
import tempfile
import uuid
from pathlib import Path

import psycopg
import pytest

from support.kafka import free_port

# Debian keeps the server's programs off the path.
_PLACES = [*sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True), *os.get_exec_path()]
_PG_CTL = shutil.which("pg_ctl", path=os.pathsep.join(map(str, _PLACES)))
_USER = "nobody" if os.geteuid() == 0 else None  # The server refuses to run as root.


class Postgres:
    # No test cuts the power, and flushing dozens of databases takes a minute.
    def __init__(self, *, fsync=False):
        if not _PG_CTL:
            pytest.skip("PostgreSQL's server is not installed")
        self.folder, port = Path(tempfile.mkdtemp(prefix="pg")), free_port()
        self._url = f"postgresql://postgres@127.0.0.1:{port}"
        self._options = f"-h 127.0.0.1 -p {port} -k '' -c fsync={fsync}"
        if _USER:
            shutil.chown(self.folder, _USER)
        self._control("init", "-o", "--username postgres --encoding UTF8 --no-locale --no-sync")
        self.start()

    def start(self):
        self._control("start", "-o", self._options, "--log", "log")

    def stop(self):
        if (self.folder / "data/postmaster.pid").exists():
            self._control("stop")

    def new_database(self):
        name = f"test_{uuid.uuid4().hex}"
        with psycopg.connect(self._url, autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return f"{self._url}/{name}"

    def close(self):
        self.stop()
        shutil.rmtree(self.folder)

    def _control(self, *arguments):
        command = [_PG_CTL, "--silent", "--pgdata", "data", *arguments]
        subprocess.run(command, cwd=self.folder, user=_USER, check=True)

"""A real Dask cluster on loopback, whose workers a test can add and kill."""

import subprocess
import sys
from pathlib import Path

from support.kafka import free_port, is_listening
from support.processes import wait_for


class Cluster:
    def __init__(self, workers):
        port, self.processes = free_port(), []
        self.address = f"tcp://127.0.0.1:{port}"
        self._start("scheduler", "--port", str(port))
        self.workers = [self.add_worker() for _ in range(workers)]
        wait_for(lambda: is_listening(port))

    def add_worker(self, **options):
        return self._start("worker", self.address, "--no-nanny", "--nthreads", "1", **options)

    def close(self):
        for process in self.processes:
            process.kill()
            process.wait()

    def _start(self, *arguments, **options):
        local = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
        command = [Path(sys.executable).with_name("dask"), *arguments, *local]
        self.processes.append(subprocess.Popen(command, stderr=subprocess.DEVNULL, **options))
        return self.processes[-1]

"""The image, started as its own settings say. `make check-image` builds it and runs this."""

import json
import subprocess
from contextlib import suppress

import psutil
import pytest
import requests

from lenspair.archive.database import Database
from support.alerts import alert, open_pairs
from support.kafka import is_listening
from support.processes import Service, wait_for

IMAGE = "localhost/lenspair"


def buildah(*arguments):
    return subprocess.run(
        ["buildah", *arguments], capture_output=True, text=True, check=True
    ).stdout


class Container:
    """Shares this machine's network, and so its loopback."""

    def __init__(self):
        self.config = json.loads(buildah("inspect", "--type", "image", IMAGE))["Docker"]["config"]
        self.name = buildah(
            "from",
            "--pull-never",
            "--ulimit",
            "nofile=1024:1024",
            "--ulimit",
            "nproc=1024:1024",
            IMAGE,
        ).strip()

    def command(self, words, **variables):
        flags = [f"--env={name}={value}" for name, value in variables.items()]
        return ["buildah", "run", "--isolation", "chroot", *flags, self.name, "--", *words]

    def is_healthy(self):
        _, *words = self.config["Healthcheck"]["Test"]
        return subprocess.run(self.command(words), capture_output=True).returncode == 0


@pytest.fixture
def container(cleanup):
    container = Container()
    cleanup.callback(buildah, "rm", container.name)
    return container


def test_the_daemon_in_the_image(container, cleanup, broker, postgres, receiver):
    assert not is_listening(8000), "the image's port is taken"
    assert not container.is_healthy()
    url = postgres.new_database()
    words = [*container.config["Entrypoint"], *container.config["Cmd"]]
    service = Service(
        program=container.command(
            words,
            LENSPAIR_DB=url,
            LENSPAIR_KAFKA=json.dumps(broker.plain),
            LENSPAIR_NO_GRACEDB="true",
            LENSPAIR_NOTIFY=json.dumps(
                [{"url": receiver.url.replace("http", "json"), "min_bayes_factor": 0}]
            ),
            LENSPAIR_PORT="tcp://127.0.0.11:8000",
        )
    )
    cleanup.callback(lambda: print(service.log))
    cleanup.callback(kill_tree, service)
    service.wait_for_log("Listening")
    (daemon,) = (p for p in descendants(service) if p.name() == "lenspair")
    assert daemon.uids().effective == 10001
    wait_for(container.is_healthy)

    broker.send(alert("A"), alert("B", 1))
    text = wait_for(lambda: receiver.accepted)[0]["message"]
    assert "A and B" in text
    assert "0.0.0.0" not in text
    with Database(url) as database:
        assert open_pairs(database) == {("A", "B")}
    plot = requests.get("http://127.0.0.1:8000/api/pairs/A/B/plot.png", timeout=300)
    assert plot.content.startswith(b"\x89PNG")

    broker.go_down()
    wait_for(lambda: not container.is_healthy())
    broker.come_up()
    wait_for(container.is_healthy)
    daemon.terminate()
    assert service.process.wait(120) == 0


def descendants(service):
    return psutil.Process(service.process.pid).children(recursive=True)


def kill_tree(service):
    with suppress(psutil.NoSuchProcess):
        for process in reversed(descendants(service)):
            process.kill()
    service.stop()

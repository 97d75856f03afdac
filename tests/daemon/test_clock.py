"""A clock that is set back stalls nothing."""

import threading
from datetime import timedelta

import pytest
import time_machine

from lenspair.common.times import now
from lenspair.daemon.service import Daemon
from lenspair.report.health import running_daemons
from lenspair.settings import Settings
from support.alerts import alert
from support.processes import wait_for


def test_a_report_from_the_future_is_no_sign_of_life():
    reports = [
        {"running": True, "reported": (now() + timedelta(seconds=s)).isoformat()} for s in (5, 3600)
    ]
    assert running_daemons(reports) == reports[:1]


@pytest.mark.slow
def test_a_failed_message_is_retried(broker, receiver, database):
    options = dict(flag.split("=", 1) for flag in broker.flags if "=" in flag)
    settings = Settings(kafka=options, webhook=receiver.url, no_http=True, no_gracedb=True)
    receiver.status, stop = 503, threading.Event()
    with time_machine.travel(now() + timedelta(hours=1)) as clock:
        daemon = threading.Thread(target=Daemon(settings, database, stop).run)
        daemon.start()
        try:
            broker.send(alert("A"), alert("B", 1))
            wait_for(lambda: len(receiver.attempts) > 1)
            clock.shift(-3600)
            receiver.status = 200
            assert wait_for(receiver.story) == ["new A/B"]
        finally:
            stop.set()
            daemon.join()

"""Whatever befalls an archive, each receiver can follow its messages and ends level with it."""

import math
import random
from collections import Counter
from contextlib import closing

import pytest

from lenspair.archive.database import Database
from lenspair.common.times import parse_time
from lenspair.common.workers import local_threads
from lenspair.events.alert import CatalogEntry, MassBins
from lenspair.ingest.pipeline import Pipeline
from lenspair.ingest.rescore import rescore
from lenspair.report.notify.channels import configured_channels, subscribers
from lenspair.report.notify.courier import Courier
from lenspair.report.notify.overtaking import discard
from lenspair.settings import Settings
from support.alerts import alert, at, contents, feed
from support.servers import Receiver

STEPS = 90
PICKY = 300
# Each signal has a trigger, a superevent and a name. Some have a twin, to merge with or not.
NAMES = [(f"{prefix}{day}", day) for day in range(5) for prefix in ("G", "S", "GW")]
NAMES += [("S1b", 1), ("S2b", 2)]


@pytest.fixture(scope="module")
def judges(judge):
    return judge, Settings(routes="sky", statistic="npo", fpr=0.001).judge()


class History:
    """Two daemons with two webhooks, one of them picky and unreliable, and a user at work."""

    def __init__(self, seed, database, judges, receivers):
        self.rng, self.database, self.judges = random.Random(seed), database, judges
        self.steady, self.picky = receivers
        hooks = [self.steady.url, {"url": self.picky.url, "min_bayes_factor": PICKY}]
        self.channels = configured_channels(Settings(webhook=hooks))
        self.daemons, self.quiet = [self.daemon(), self.daemon()], Pipeline(database, judges[0])
        self.sent, self.version = [], 0

    def daemon(self):
        return Pipeline(self.database, self.judges[0], subscribers=subscribers(self.channels))

    def writer(self):
        return self.rng.choice([*self.daemons, self.quiet])

    def record(self, kind="UPDATE"):
        (name, day), rng = self.rng.choice(NAMES), self.rng
        where = rng.choice([(40, 20, 4), (40, 28, 4), (45, 20, 15), (220, -20, 4)])
        time = at(rng.choices([day, day + 1.5], [15, 1])[0], rng.choice([0, 0, 0.5, 2.7, 4.9]))
        self.sent.append(alert(name, 0, where, kind, after_s=len(self.sent), time=time))
        return self.sent[-1]

    def alert(self):
        (outcome,) = feed(writer := self.writer(), self.record())
        assert outcome.status == "stored", outcome.reason
        if writer is not self.quiet:
            self.deliver()
            self.check_level(outcome.event.signal_id)

    def retraction(self):
        feed(self.writer(), self.record("RETRACTION"))

    def repeat(self):
        feed(self.writer(), *self.sent[-3:])

    def unscored(self):
        feed(Pipeline(self.database, self.judges[0], score=False), self.record())

    def bins(self):
        self.version += 1
        shares = self.rng.choice([(1.0, 0.0, 0.0), (0.0, 0.0, 1.0)])
        bins = MassBins((5.5, 11, 22, 44), shares, True, self.version)
        self.writer().set_mass_bins(self.rng.choice(NAMES)[0], bins)

    def catalog(self):
        self.version += 1
        day, mass = self.rng.randrange(5), self.rng.choice([8, 30, 60])
        entry = CatalogEntry(f"GW{day}", parse_time(at(day)), 12, self.version, chirp_mass=mass)
        self.writer().apply_catalog_entry(entry)

    def rescore(self):
        with local_threads() as workers:
            rescore(self.database, self.rng.choice(self.judges), workers)

    def restart(self):
        self.daemons[self.rng.randrange(2)] = self.daemon()

    def sweep(self):
        self.rng.choice(self.daemons).tell_closings()
        self.deliver()
        assert self.steady.held().keys() <= self.open_pairs().keys()

    def trouble(self):
        self.picky.status = self.rng.choice([200, 400, 400, 500])
        self.deliver(retry=self.rng.random() < 0.5)

    def discard(self):
        """Drop a message. The receiver is then owed no word of the closings in it."""
        with self.database.transaction() as tx:
            for delivery in tx.outbox.each(tx.outbox.ids()[:1]):
                if delivery.channel == self.channels[1].name and not delivery.body["withdrawn"]:
                    discard(tx, delivery)

    def deliver(self, *, retry=False):
        for channel in self.channels:
            if retry:
                with self.database.transaction() as tx:
                    tx.outbox.make_due(channel.name)
            Courier(self.database, channel).deliver_all()

    def open_pairs(self):
        return {pair["pair_id"]: pair for pair in contents(self.database)[1]}

    def check_level(self, event, receiver=None, least=0):
        held = (receiver or self.steady).held()
        for key, pair in self.open_pairs().items():
            if event in (pair["first"], pair["second"]) and pair["bayes_factor"] >= least:
                assert key in held
                if not least:
                    assert (held[key]["first"], held[key]["second"]) == (
                        pair["first"],
                        pair["second"],
                    )
                    assert abs(math.log2(held[key]["bayes_factor"] / pair["bayes_factor"])) <= 1

    def finish(self):
        """Mend the webhook, and let every event have one more alert, which changes nothing."""
        self.picky.status = 200
        self.daemons[0].tell_closings()
        self.deliver(retry=True)
        for receiver in (self.steady, self.picky):
            assert receiver.held().keys() <= self.open_pairs().keys()
        signals = {
            pair[side] for pair in self.open_pairs().values() for side in ("first", "second")
        }
        for name in sorted(signals):
            last = next(each for each in self.sent[::-1] if each["superevent_id"] == name)
            feed(self.daemons[0], last | {"time_created": at(9)})
        self.deliver(retry=True)
        assert self.steady.held().keys() == self.open_pairs().keys() >= self.picky.held().keys()
        for name in signals:
            self.check_level(name, self.picky, PICKY)


WEIGHTS = {"alert": 16, "retraction": 0.7, "repeat": 1, "unscored": 1, "bins": 2, "catalog": 2}
WEIGHTS |= {"rescore": 1, "restart": 1, "sweep": 3, "trouble": 4, "discard": 1}


def play(seed, url, judges):
    with Database(url) as database, closing(Receiver()) as steady, closing(Receiver()) as picky:
        history = History(seed, database, judges, (steady, picky))
        for step in history.rng.choices(list(WEIGHTS), list(WEIGHTS.values()), k=STEPS):
            getattr(history, step)()
        history.finish()
        return Counter(line.split()[0] for line in steady.story())


@pytest.mark.parametrize(
    "seed", [0, 1, 2, *(pytest.param(n, marks=pytest.mark.slow) for n in range(3, 30))]
)
def test_any_history(seed, judges):
    assert play(seed, "sqlite://", judges).keys() >= {"new", "withdrawn"}


def test_a_history_in_postgresql(postgres, judges):
    assert play(100, postgres.new_database(), judges).keys() == {"new", "updated", "withdrawn"}

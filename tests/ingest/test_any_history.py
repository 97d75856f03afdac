"""Whatever befalls an archive, a daemon leaves it as if built afresh, and each receiver level.

For a long run: HISTORIES=500 pytest tests/ingest/test_any_history.py -k many
"""

import math
import os
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from unittest.mock import patch

import hypothesis
import hypothesis.strategies as st
import pytest
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule, run_state_machine_as_test

from lenspair.archive import schema
from lenspair.archive.database import Database
from lenspair.common.times import parse_time
from lenspair.common.workers import local_threads
from lenspair.events.alert import CatalogEntry, MassBins
from lenspair.events.history import Removal
from lenspair.formats.alerts import parse_record
from lenspair.ingest import removing
from lenspair.ingest.catalogs import load_catalog
from lenspair.ingest.pipeline import Pipeline
from lenspair.ingest.rescore import rescore
from lenspair.ingest.samples import add_samples
from lenspair.report.health import advice
from lenspair.report.notify.channels import configured_channels, subscribers
from lenspair.report.notify.courier import Courier
from lenspair.report.notify.overtaking import discard
from lenspair.settings import Settings
from support.alerts import alert, at, contents, verdicts
from support.samples import summary
from support.servers import Receiver

# Each signal has a trigger, a superevent and a name. Some have a twin, to merge with or not.
NAMES = [(f"{prefix}{day}", day) for prefix in ("S", "G", "GW") for day in range(5)]
NAMES += [("S1b", 1), ("S2b", 2)]
PLACES = [(40, 20, 4), (40, 28, 4), (45, 20, 15), (220, -20, 4)]
STATEMENTS = "skymaps skymap_cells alerts mass_bins user_choices removals catalog catalog_sources"
STATEMENTS += " samples"

names = st.sampled_from(NAMES)
writers = st.sampled_from(["daemon", "quiet", "loud", "daemon", "unscored", "quiet", "other"])
kills = st.sampled_from([None, None, None, *range(1, 14)])
"""How many transactions a process completes before it is killed."""


class Killed(BaseException):
    pass


class History(RuleBasedStateMachine):
    """A daemon with two webhooks, one of them picky and unreliable, and a user at work."""

    def __init__(self, new_url, judges):
        super().__init__()
        self.cleanup, (self.judge, self.other) = ExitStack(), judges
        self.database = self.cleanup.enter_context(Database(new_url()))
        self.steady, self.picky = (self.cleanup.enter_context(closing(Receiver())) for _ in "ab")
        hooks = [self.steady.url, {"url": self.picky.url, "min_bayes_factor": 300}]
        self.channels = configured_channels(Settings(webhook=hooks))
        self.daemon, self.sent, self.version, self.discarded = self.writer("loud"), [], 0, set()

    def writer(self, kind):
        if kind == "daemon":
            return self.daemon
        judge = self.other if kind == "other" else self.judge
        channels = subscribers(self.channels) if kind == "loud" else None
        return Pipeline(self.database, judge, subscribers=channels, score=kind != "unscored")

    @contextmanager
    def killed_after(self, count):
        transaction, left = self.database.transaction, iter(range(count or 10**9))

        def perhaps():
            if next(left, None) is None:
                raise Killed
            return transaction()

        try:
            with patch.object(self.database, "transaction", perhaps):
                yield
        except Killed:
            self.daemon = self.writer("loud")
            with transaction() as tx:  # This process lives on, though the one it plays has died.
                tx.stale.renew_claim(None)

    def send(self, writer, name, time, where, kind="UPDATE", **event):
        record = alert(name, 0, where, kind, after_s=len(self.sent), time=time, **event)
        self.sent.append(parse_record(record))
        self.writer(writer).process(self.sent[-1])

    @initialize()
    def begin(self):
        for day in range(3):
            self.send("daemon", f"S{day}", at(day), PLACES[day])

    @rule(
        writer=writers,
        name=names,
        where=st.sampled_from(PLACES),
        days_late=st.sampled_from([0] * 9 + [1.5]),
        seconds_late=st.sampled_from([0, 0, 0.5, 2.7, 4.9]),
        significant=st.sampled_from([True, True, False]),
        kind=st.sampled_from(["UPDATE"] * 12 + ["RETRACTION"]),
    )
    def alert(self, writer, name, where, days_late, seconds_late, significant, kind):
        time = at(name[1] + days_late, seconds_late)
        self.send(writer, name[0], time, where, kind, significant=significant)

    @rule(writer=writers, name=st.sampled_from(NAMES[:5]), where=st.sampled_from(PLACES))
    def new_map(self, writer, name, where):
        self.send(writer, name[0], at(name[1]), where)

    @rule(writer=writers, back=st.integers(1, 3))
    def repeat(self, writer, back):
        self.writer(writer).process(self.sent[-back])

    @rule(writer=writers, name=names, shares=st.sampled_from([(1.0, 0.0, 0.0), (0.0, 0.0, 1.0)]))
    def bins(self, writer, name, shares):
        self.version += 1
        bins = MassBins((5.5, 11, 22, 44), shares, True, self.version)
        self.writer(writer).set_mass_bins(name[0], bins)

    @rule(
        writer=writers, name=names, by_name=st.booleans(), mass=st.sampled_from([8, 30]), kill=kills
    )
    def samples(self, writer, name, by_name, mass, kill):
        with self.killed_after(kill):
            add_samples(
                self.writer(writer), summary(mass, day=name[1], name=by_name * name[0] or None)
            )

    @rule(
        writer=writers,
        masses=st.dictionaries(st.integers(0, 4), st.sampled_from([8, 30, 60]), min_size=1),
        p_astro=st.sampled_from([1, 0.3, 0.01]),
        kill=kills,
    )
    def catalog(self, writer, masses, p_astro, kill):
        self.version += 1
        row = partial(CatalogEntry, snr=12, version=self.version, p_astro=p_astro)
        rows = [row(f"GW{d}", parse_time(at(d)), chirp_mass=mass) for d, mass in masses.items()]
        with self.killed_after(kill):
            load_catalog(self.writer(writer), rows, f"{self.version}.csv")

    @rule(writer=writers, which=st.integers(0, 99), restore=st.booleans(), kill=kills)
    def remove(self, writer, which, restore, kill):
        with self.database.transaction() as tx:
            choices = [Removal("catalog", source) for source in tx.catalog.sources()]
            choices += [Removal("samples", each.id) for each in tx.samples.all()]
            for name in tx.events.ids():
                choices += [
                    Removal("map", a.map.id, name) for a in tx.events.history(name) if a.map
                ]
            choices = (restore and tx.statements.removals()) or sorted(choices)
        with self.killed_after(kill):
            removal = choices[which % len(choices)]
            removing.apply(self.writer(writer), [removal], removed=not restore)

    @rule(other=st.booleans(), kill=st.none() | st.integers(1, 30), meanwhile=st.integers(0, 5))
    def rescore(self, other, kill, meanwhile=None):
        def interfere(done, total):
            if done == meanwhile:
                self.send("daemon", f"S{done % 5}", at(done % 5), PLACES[total % 4])
                self.daemon.catch_up()

        with self.killed_after(kill), local_threads() as workers:
            rescore(self.database, self.other if other else self.judge, workers, interfere, 2)

    @rule(kill=kills)
    def catch_up(self, kill):
        with self.killed_after(kill):
            self.daemon.catch_up()

    @rule(
        status=st.sampled_from([200, 400, 400, 429, 504]),
        takes_anyway=st.booleans(),
        retry=st.booleans(),
        kill=kills,
    )
    def deliver(self, status=200, takes_anyway=False, retry=True, kill=None):
        self.picky.status, self.picky.takes_anyway = status, takes_anyway and status == 504
        with self.killed_after(kill):
            for channel in reversed(self.channels):
                if retry:
                    with self.database.transaction() as tx:
                        tx.outbox.make_due(channel.name)
                Courier(self.database, channel).deliver_all()

    @rule()
    def discard(self):
        """Drop a message, after which its receiver is owed nothing about those pairs."""
        with self.database.transaction() as tx:
            for delivery in tx.outbox.each(tx.outbox.ids()[:2]):
                if delivery.channel == self.channels[1].name:
                    self.discarded |= set(Receiver.pair_ids(delivery.body))
                    discard(tx, delivery)

    def teardown(self):
        with self.cleanup:
            self.daemon.catch_up()
            with self.database.transaction() as tx:
                needs = [line for line in advice(tx, self.judge.id) if "scored" in line]
            if needs:  # Only other settings can leave the daemon anything to ask of its user.
                assert ["are not scored under these" in line for line in needs] == [True]
                self.rescore(False, None)
                self.daemon.catch_up()
            self.deliver()
            assert verdicts(self.database) == self.built_afresh()
            self.check_level(self.steady, self.steady.held(), set())
            self.check_level(self.picky, self.picky.held(strict=False), self.discarded)

    def built_afresh(self):
        with Database("sqlite://") as fresh:
            with self.database.connection() as source, fresh.engine.begin() as target:
                for table in map(schema.metadata.tables.get, STATEMENTS.split()):
                    for row in source.execute(table.select()).mappings():
                        target.execute(table.insert(), row)
            pipeline = Pipeline(fresh, self.judge)
            for name, _ in NAMES:
                pipeline.reconsider(name)
            pipeline.refresh_chance()
            return verdicts(fresh)

    def check_level(self, receiver, held, excused):
        stored = {pair["pair_id"]: pair for pair in contents(self.database)[1]}
        ever = {key for body in receiver.bodies() for key in Receiver.pair_ids(body)} - excused
        assert held.keys() - excused == stored.keys() & ever
        for key in held.keys() - excused:
            told, pair = held[key], stored[key]
            assert (told["first"], told["second"]) == (pair["first"], pair["second"])
            for figure in ("bayes_factor", "lensing_probability"):
                assert abs(math.log2(told[figure] / pair[figure])) <= 1


@pytest.fixture(scope="module")
def judges(judge):
    return judge, Settings(routes="sky", statistic="npo", fpr=0.001).judge()


def play(judges, count, seed, new_url=lambda: "sqlite://"):
    phases = [hypothesis.Phase.generate, *[hypothesis.Phase.shrink] * ("SHRINK" in os.environ)]
    settings = hypothesis.settings(max_examples=count, stateful_step_count=50, phases=phases)
    history = hypothesis.seed(seed)(lambda: History(new_url, judges))
    run_state_machine_as_test(history, settings=settings)


def test_some_histories(judges):
    play(judges, 10, seed=1)


def test_some_histories_in_postgresql(postgres, judges):
    play(judges, 3, seed=2, new_url=postgres.new_database)


@pytest.mark.slow
def test_many_histories(judges):
    play(judges, int(os.environ.get("HISTORIES", 40)), seed=3)

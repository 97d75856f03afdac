"""Archives and alerts of any size, from a few full-size maps turned about the polar axis."""

import base64
import io
import json
import math
import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from functools import cache
from pathlib import Path

import numpy as np
from astropy.io import fits

from lenspair.archive.chance import StoredChance
from lenspair.archive.database import Database
from lenspair.archive.maps import StoredMap
from lenspair.common.times import format_time
from lenspair.common.workers import batched
from lenspair.events.alert import Alert, AlertType
from lenspair.events.event import Event, current_state
from lenspair.events.masses.from_map import from_reading, reading_likelihoods
from lenspair.events.masses.likelihood import PRIOR, Grade, Mass
from lenspair.events.runs import RUNS, reach_at
from lenspair.ingest.files.sides import file_side
from lenspair.scoring.chance import chance_among
from lenspair.scoring.factors.delay import DelayPrior
from lenspair.scoring.judge import Judge
from lenspair.sky.antenna import mean_response
from lenspair.sky.healpix import to_multiorder
from lenspair.sky.packing import unpack
from lenspair.sky.screen import cell_probabilities
from lenspair.sky.turning import turn

START = datetime(2023, 5, 24, tzinfo=UTC)
SPAN = timedelta(seconds=DelayPrior().span_s)
REAL_MAPS = Path(os.environ.get("PUBLIC_DATA", "data")) / "skymaps"
POOL_SIZE = 2000


@dataclass(frozen=True)
class Template:
    event: Event
    stored: StoredMap


def make_pool(paths: list[Path]) -> list[Template]:
    rng, sides = np.random.default_rng(0), [file_side(path) for path in paths]
    return [
        Template(side.event, StoredMap.of(turn(side.skymap, rng.uniform(0, 2 * np.pi))))
        for side in (sides[number % len(sides)] for number in range(POOL_SIZE))
    ]


@cache
def population_readings() -> np.ndarray:
    """Return what the maps of a thousand events of the detected population would read."""
    readings = np.arange(2, 7, 0.01)
    shares = reading_likelihoods(readings, Grade.MAP) @ PRIOR
    return np.random.default_rng(0).choice(readings, 1000, p=shares / shares.sum())


@cache
def mass_of(reading: float) -> Mass:
    return from_reading(reading, Grade.MAP)


def distance_mpc(template: Template, time: datetime, reading: float) -> float:
    reach, _ = reach_at(RUNS, time, template.event.detectors)
    response = mean_response(
        cell_probabilities(template.stored.downsampled), reach, time.timestamp()
    )
    return math.exp(reading) * response / template.event.snr


def build_archive(path: Path | str, pool: list[Template], size: int) -> None:
    """Store unscored significant events, each with a copy of its map, evenly over the span."""
    rng = np.random.default_rng(size)
    with Database(str(path)) as database:
        for numbers in batched(range(size), 1000):
            with database.transaction() as tx:
                revision = tx.state.lock()
                for number in numbers:
                    template = pool[rng.integers(len(pool))]
                    time = START + SPAN * (number + rng.uniform(0, 0.9)) / size
                    reading = rng.choice(population_readings())
                    distance = distance_mpc(template, time, reading)
                    summary = replace(
                        template.event.map,
                        id=rng.bytes(16).hex(),
                        distance_mpc=distance,
                        distance_sd_mpc=0.3 * distance,
                    )
                    alert = Alert(
                        f"S{number:06d}",
                        AlertType.PRELIMINARY,
                        time,
                        time,
                        detectors=template.event.detectors,
                        map=summary,
                    )
                    tx.maps.add(summary, template.stored)
                    tx.events.add_alert(alert)
                    event = replace(current_state([alert]), mass=mass_of(reading), p_astro=1.0)
                    tx.events.save(event, revision)


def add_filler_candidates(path: Path, judge: Judge, size: int, count: int) -> None:
    """Fill the candidate table with random pairs, as ballast for its indexes."""
    rng = np.random.default_rng(1)
    with Database(str(path)) as database:
        for later in np.array_split(np.sort(rng.integers(1, size, count)), count // 20_000 + 1):
            earlier = (later * rng.random(len(later))).astype(int)
            ids = [(f"S{a:06d}", f"S{b:06d}") for a, b in zip(earlier, later, strict=True)]
            overlaps = rng.random((len(ids), 5))
            overlaps[:, 4] = rng.lognormal(2.7, 0.7, len(ids))
            delays_s = SPAN.total_seconds() * (later - earlier) / size
            position = judge.table.locate(np.full(len(ids), 11), np.full(len(ids), 2))
            pairs = judge.pairs(ids, delays_s, overlaps, position, position)
            with database.transaction() as tx:
                tx.candidates.save_rule(judge.id, judge.description, judge.table.provenance)
                opened = [p._replace(routes=p.routes or ("sky",)) for p in pairs]
                tx.candidates.save(opened, tx.state.lock())
        with database.transaction() as tx:
            tx.chance.save(
                judge.id,
                False,
                StoredChance(
                    tx.state.lock(), chance_among(tx.events.all_for_scoring(), judge)[False]
                ),
            )


def live_alerts(pool: list[Template], seed: int) -> Iterator[bytes]:
    """Yield alerts as large as real ones, at times spread through the archive."""
    rng = np.random.default_rng([seed, 1])
    while True:
        template = pool[rng.integers(len(pool))]
        uniq, density = to_multiorder(unpack(template.stored.packed))
        moment = START + SPAN * rng.random()
        distance = distance_mpc(template, moment, rng.choice(population_readings()))
        layers = {"PROBDENSITY": density.astype(float)} | {
            name: distance * share * rng.uniform(0.8, 1.2, len(uniq))
            for name, share in (("DISTMU", 0.75), ("DISTSIGMA", 0.35), ("DISTNORM", 1))
        }
        table = fits.BinTableHDU(
            np.rec.fromarrays([uniq, *layers.values()], names=["UNIQ", *layers])
        )
        # The jitter makes every map a new one to store.
        table.header["LOGBSN"] = (template.event.map.log_bsn or 20) + 1e-3 * rng.random()
        table.header.update(DISTMEAN=distance, DISTSTD=0.3 * distance, CREATOR="BAYESTAR")
        buffer = io.BytesIO()
        table.writeto(buffer)
        time = format_time(moment)
        event = {
            "time": time,
            "instruments": template.event.detectors,
            "classification": {"BBH": 0.99, "Terrestrial": 0.01},
            "skymap": base64.b64encode(buffer.getvalue()).decode(),
        }
        alert = {"alert_type": "PRELIMINARY", "time_created": time, "event": event}
        yield json.dumps(alert | {"superevent_id": f"L{rng.bytes(6).hex()}"}).encode()

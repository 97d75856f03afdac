"""Play the real calendars of O3 and O4, each event with a real map turned to its time.

Compare the candidates with the stated chance figures, count a channel's messages, and plant lensed
pairs in O4a. Takes about a quarter of an hour.
"""

import csv
import math
import shutil
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from lensed_real_maps import Image, distance_at_reach_of, lensed_pairs, moved
from lenspair.archive.database import Database
from lenspair.common.times import from_gps
from lenspair.events.alert import Alert, AlertType, Arrival, Details
from lenspair.events.event import Event
from lenspair.events.masses.from_map import HORIZON
from lenspair.ingest.pipeline import Pipeline
from lenspair.scoring.changes import FALSE_ALARMS_FOR_PEOPLE
from lenspair.scoring.factors.delay import GALAXY_LENSES, draw_delays
from lenspair.settings import Settings
from lenspair.sky.skymap import SkyMap
from lenspair.sky.turning import earth_angle, turn
from real_events import catalog, data_parser, lenspair, one_for_each_signal

STAGES = {"O4a": ["O4a"], "O4": ["ER15", "ER16", "O4b", "O4c"], "O3 and O4": ["O3"]}
PLANTED = 200


def calendar(data: Path, runs: list[str]) -> list[dict[str, str]]:
    with (data / "runs/superevents.tsv").open() as table:
        return [row for row in csv.DictReader(table, delimiter="\t") if row["run"] in runs]


def terrestrial(row: dict[str, str]) -> float:
    top = float(row["top_percent"].strip("<>")) / 100
    return top if row["top_class"] == "Terrestrial" else 1 - top


def arrival(event: Event, skymap: SkyMap, significant: bool, details: Details) -> Arrival:
    fields = event.time, event.time, significant, event.detectors, details, event.map
    return Arrival(Alert(event.id, AlertType.PRELIMINARY, *fields), skymap)


def arrivals(data: Path, runs: list[str], rng: np.random.Generator) -> Iterator[Arrival]:
    """Significant events get a catalogued signal's map, at the distance of a mass drawn from GWTC.

    The others get a faint trigger's map and about its mass; none has a distance if it has no class.
    """
    maps, masses = (
        one_for_each_signal(data),
        [row.chirp_mass for row in catalog(data) if row.chirp_mass],
    )
    loud = [each for each in maps if each.chirp_mass and each.in_o4 == ("O3" not in runs)]
    faint = [each for each in maps if each.in_o4 and each.event.snr < 10.5]
    for row in calendar(data, runs):
        significant, time = row["significant"] == "true", from_gps(float(row["gps"]))
        real = rng.choice(loud if significant else faint)
        stretch = rng.choice(masses) / real.chirp_mass if significant else rng.lognormal(0, 0.4)
        event = moved(
            real, row["id"], time, distance_at_reach_of(real, time) * stretch**HORIZON.power
        )
        if not (significant or row["top_class"]):
            event = replace(event, map=replace(event.map, distance_mpc=None, distance_sd_mpc=None))
        classes = {"Terrestrial": terrestrial(row)} if row["top_class"] else {}
        far_hz = float(row["far_hz"]) if row["far_hz"] else None
        details = Details(far_hz, pipeline=real.event.id, classification=classes)
        angle = float(earth_angle((time - real.event.time).total_seconds()))
        yield arrival(event, turn(real.skymap, angle), significant, details)


def report(name: str, archive: Path) -> None:
    found, audit = (
        lenspair("candidates", "--db", archive),
        lenspair("audit", "--db", archive),
    )
    played = lenspair(
        "replay", "--db", archive, *(f"--max-false-alarms-per-year={n}" for n in (12, 52))
    )
    years = played["observing_weeks"] / 52.18
    print(
        f"{name}: {played['events']} events in {years:.2f} years of observing. "
        f"Candidates: {len(found)} found, {found[0]['expected_chance_candidates']:.0f} stated, "
        f"{audit['expected_chance_candidates']:.0f} by audit "
        f"(span_years {audit['span_years_for_fpr']})"
    )
    # Two events with copies of one map overlap better than chance would have them.
    borrowed = {event["id"]: event["pipeline"] for event in lenspair("events", "--db", archive)}
    for label, chosen in (("all candidates", found), ("the best 50", found[:50])):
        twins = np.mean([borrowed[pair["first"]] == borrowed[pair["second"]] for pair in chosen])
        print(f"    {twins:.0%} of {label} join two copies of one map")
    for channel in played["channels"]:
        print(
            f"    {channel['channel']}: {channel['candidates']} candidates, "
            f"{channel['candidates'] / years:.1f} a year; "
            f"{channel['messages_per_week']:.2f} messages a week",
            flush=True,
        )


def fate(
    pipeline: Pipeline, pair: tuple[Image, Image], second_terrestrial: float | None
) -> tuple[bool, bool]:
    """Plant a pair, see whether it passes and whether people hear of it, and take it out again."""
    chances = 0.01, 0.01 if second_terrestrial is None else second_terrestrial
    for image, chance, significant in zip(
        pair, chances, (True, second_terrestrial is None), strict=True
    ):
        details = Details(classification={"Terrestrial": chance})
        outcome = pipeline.process(arrival(image.event, image.skymap, significant, details))
    for image in pair:
        pipeline.process(Arrival(Alert(image.event.id, AlertType.RETRACTION, image.event.time)))
    own = [c for c in outcome.changes if c.pair.ids == tuple(image.event.id for image in pair)]
    return bool(own), any(change.news(0, FALSE_ALARMS_FOR_PEOPLE) for change in own)


def plant(data: Path, archive: Path, rng: np.random.Generator) -> None:
    maps = [each for each in one_for_each_signal(data) if each.in_o4]
    faint = np.array(
        [
            terrestrial(r)
            for r in calendar(data, ["O4a"])
            if r["significant"] == "false" and r["top_class"]
        ]
    )
    # A real signal is among the low-significance triggers in proportion to their probabilities.
    kinds = {
        "both significant": [None] * PLANTED,
        "second of low significance": rng.choice(
            faint, PLANTED, p=(1 - faint) / np.sum(1 - faint)
        ).tolist(),
    }
    for kind, chances in kinds.items():
        pairs = lensed_pairs(maps, draw_delays(GALAXY_LENSES, 10**5, rng), PLANTED, rng)
        with Database(str(shutil.copy(archive, archive.with_name(f"{kind}.db")))) as database:
            pipeline = Pipeline(database, Settings().judge())
            kept, told = np.mean(
                [fate(pipeline, *each) for each in zip(pairs, chances, strict=True)], axis=0
            )
        error = math.sqrt(told * (1 - told) / PLANTED)
        print(
            f"    galaxy lenses, {kind}: {kept:.0%} are candidates, "
            f"{told:.0%} ± {error:.0%} announced",
            flush=True,
        )


def main() -> None:
    data, rng = data_parser(__doc__).parse_args().data, np.random.default_rng(1)
    with tempfile.TemporaryDirectory() as folder:
        archive = Path(folder, "run.db")
        for name, runs in STAGES.items():
            with Database(str(archive)) as database:
                pipeline = Pipeline(database, Settings().judge())
                for each in arrivals(data, runs, rng):
                    pipeline.process(each)
                pipeline.refresh_chance()
            report(name, archive)
            if name == "O4a":
                plant(data, archive, rng)


if __name__ == "__main__":
    main()

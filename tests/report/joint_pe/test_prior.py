from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import lal
import lalsimulation
import numpy as np
import pytest

from lenspair.events.alert import CatalogEntry
from lenspair.events.masses.posterior import Samples, from_samples
from lenspair.formats.catalog import read_catalog
from lenspair.ingest.files.sides import file_side
from lenspair.ingest.samples import add_samples
from lenspair.report.comparison import compare_archived
from lenspair.report.joint_pe.configuration import configuration_files
from lenspair.report.joint_pe.prior import segment_for, shared_prior
from support.alerts import START, alert, feed
from support.joint_pe import PAIRS, pair_of, prior_limits, trigger_setting
from support.maps import public


def write_configuration(pipeline, judge):
    """Write the folder without its plot, which is slow."""
    with pipeline.database.transaction() as tx:
        comparison = compare_archived(tx, "A", "B", judge)
    Path("out").mkdir(exist_ok=True)
    for name, text in configuration_files(comparison, None).items():
        Path("out", name).write_text(text)


def component_masses(chirp_mass, mass_ratio):
    primary = chirp_mass * (1 + mass_ratio) ** 0.2 / mass_ratio**0.6
    return primary, primary * mass_ratio


def longest_signal_s(chirp_mass, frequency_hz):
    """Search the whole range of mass ratios and spins, with bilby's formula."""
    return 1.1 * max(
        lalsimulation.SimInspiralTaylorF2ReducedSpinChirpTime(
            frequency_hz, *(lal.MSUN_SI * m for m in component_masses(chirp_mass, ratio)), spin, -1
        )
        for ratio in np.geomspace(0.05, 1, 12)
        for spin in (-0.99, 0, 0.99)
    )


def test_a_segment_holds_the_longest_signal_and_half_of_it_would_not():
    for chirp_mass in np.geomspace(0.08, 220, 150):
        segment = segment_for(chirp_mass)
        needed_s = longest_signal_s(chirp_mass, segment.minimum_frequency_hz) + 2
        assert needed_s < segment.duration_s <= max(2 * needed_s + 0.5, 4)
        assert segment.minimum_frequency_hz == 20 or chirp_mass < 0.7


@pytest.mark.parametrize("kind", PAIRS)
def test_every_signal_of_the_written_prior_fits_the_written_segment(kind, pipeline, judge):
    feed(pipeline, *PAIRS[kind]())
    write_configuration(pipeline, judge)
    (lightest, heaviest), frequency_hz = (
        prior_limits("chirp_mass"),
        trigger_setting("minimum-frequency"),
    )
    assert longest_signal_s(lightest, frequency_hz) + 2 < trigger_setting("duration")
    # IMRPhenomXPHM ends at 0.3 / M. It must end in band even where the constraint is not applied.
    total = sum(component_masses(heaviest, prior_limits("mass_ratio")[0]))
    assert 0.3 / (total * lal.MTSUN_SI) > frequency_hz
    assert lightest < heaviest
    assert sum(component_masses(heaviest, 1)) <= prior_limits("total_mass")[1]


def catalogued(pipeline, *chirp_masses):
    feed(pipeline, alert("A", 0), alert("B", 1))
    for day, chirp_mass in enumerate(chirp_masses):
        time = START + timedelta(days=day)
        pipeline.apply_catalog_entry(CatalogEntry(f"GW{day}", time, 12.0, chirp_mass=chirp_mass))


def test_catalogued_masses_narrow_the_prior_to_cover_both(pipeline, judge):
    catalogued(pipeline, 8.0, 10.0)
    write_configuration(pipeline, judge)
    low, high = prior_limits("chirp_mass")
    assert 5.5 < low < 7.5
    assert 11 < high < 14
    assert "from the catalogue" in Path("out/README.md").read_text()


def test_a_mass_beyond_the_band_leaves_a_usable_prior_and_a_warning(pipeline, judge):
    catalogued(pipeline, 900.0, 900.0)
    write_configuration(pipeline, judge)
    low, high = prior_limits("chirp_mass")
    assert 1.9 * low < high < 440
    assert "A may be heavier than the prior allows" in Path("out/README.md").read_text()


def test_a_map_that_reads_light_does_not_shut_out_a_heavy_source(pipeline, judge):
    feed(pipeline, *pair_of(700.0, kind="UPDATE"))
    write_configuration(pipeline, judge)
    with pipeline.database.transaction() as tx:
        mass = tx.events.get("A").mass
    low, high = prior_limits("chirp_mass")
    assert mass.source == "map"
    assert low < mass.low < 15 * mass.median < high
    assert prior_limits("luminosity_distance")[1] > 15 * 700


def test_an_event_not_yet_rescored_falls_back_on_its_class(pipeline):
    feed(pipeline, *PAIRS["bns"]())
    with pipeline.database.transaction() as tx:
        low, high = shared_prior([replace(tx.events.get("A"), mass=None)]).chirp_mass
    assert low < 1.0 < 1.6 < high < 5


def test_the_prior_from_a_real_map_holds_the_catalogued_mass():
    masses = {e.gracedb_id: e.chirp_mass for e in read_catalog(public("catalog/gwtc-5.0.json"))}
    missed, tried = [], 0
    for path in public("skymaps").iterdir():
        if mass := masses.get(path.name.split(".")[0]):
            low, high = shared_prior([file_side(path).event]).chirp_mass
            tried += 1
            missed += [] if low < mass < high else [(path.name, low, mass, high)]
    assert tried > 20
    assert missed == []


def test_the_prior_covers_the_samples_and_their_tails(pipeline):
    feed(pipeline, alert("A", cards={"DISTMEAN": 400.0, "DISTSTD": 100.0}), alert("B", 1))
    rng = np.random.default_rng(0)
    masses = np.append(rng.normal(60, 2, 995), rng.normal(20, 1, 5))
    distances = rng.uniform(3000, 25_000, 1000)
    posterior = from_samples(masses, None, distances)
    for name in "AB":
        add_samples(pipeline, Samples(posterior, 1000, "the usual one", name=name))
    with pipeline.database.transaction() as tx:
        prior = shared_prior([tx.events.get(name) for name in "AB"])
    assert 14 < prior.chirp_mass[0] < masses.min() < masses.max() < prior.chirp_mass[1] < 110
    assert prior.distance_mpc[1] > distances.max()

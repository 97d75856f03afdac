"""Masses as each source would give them, and alerts whose maps imply one."""

from functools import cache

import numpy as np

from lenspair.common.times import parse_time
from lenspair.events.masses import from_bins, stated
from lenspair.events.masses.from_map import from_reading, reading_likelihoods
from lenspair.events.masses.likelihood import CENTRES, PRIOR, Grade, MassSource
from lenspair.events.masses.posterior import from_samples
from lenspair.events.runs import RUNS, reach_at
from lenspair.events.snr import snr_from_log_bsn
from lenspair.sky.antenna import mean_response
from lenspair.sky.distance import LEVELS, quantiles_from_moments
from lenspair.sky.screen import cell_probabilities, downsample
from support.alerts import HERE, alert, at
from support.maps import skymap
from support.samples import draw_samples

EDGES = [0.1, 0.87, 1.0, 1.1, 1.2, 1.3, 1.4, 1.5, 1.7, 1.9, 2.1, 2.3, 3, 5.5, 11, 22, 44, 88, 1000]
READINGS = np.arange(0.5, 7.5, 0.01)


def draw_mass(grade, rng):
    """Draw a source from the population, and then what a grade would say of it."""
    cell = rng.choice(len(PRIOR), p=PRIOR)
    if grade == Grade.UNKNOWN:
        return None
    if grade == Grade.CLASS:
        named = rng.choice(["BNS", "NSBH", "BBH"], p=stated.class_likelihoods()[:, cell])
        return stated.from_classes({named: 1})
    if grade in (Grade.SAMPLES, Grade.SHARP, Grade.BIN):
        return stated.from_value(
            MassSource.CATALOG, np.exp(CENTRES[cell]), 0.21 * (grade == Grade.BIN)
        )
    return from_reading(rng.choice(READINGS, p=_reading_shares(grade)[:, cell]), grade)


@cache
def _reading_shares(grade):
    likelihoods = reading_likelihoods(READINGS, grade) + 1e-300
    return likelihoods / likelihoods.sum(axis=0)


def sampled(*columns, **options):
    """Return what scoring knows of an event with these samples."""
    posterior = from_samples(*columns, **options)
    mass = posterior.mass(MassSource.SAMPLES)
    return {"mass_grade": mass.grade, "mass_likelihood": mass.packed, "posterior": posterior}


def with_evidence(member, rng, grade=None):
    drawn = Grade(rng.integers(len(Grade))) if grade is None else grade
    mass = draw_mass(drawn, rng)
    known = {"mass_grade": mass.grade, "mass_likelihood": mass.packed} if mass else {}
    if drawn == Grade.SAMPLES:
        table = draw_samples(rng, mass.median, rng.normal(0.08, 0.15), count=200)
        known = sampled(table["chirp_mass"], table["chi_eff"])
    return member._replace(p_astro=rng.choice([1, 1, 0.9, 0.05]) if grade is None else 1, **known)


def distance_for(chirp_mass, day, where=HERE, log_bsn=60.0):
    """Return the DISTMEAN that BAYESTAR would give a template, if horizons went as M^0.8."""
    time = parse_time(at(day))
    reach, _ = reach_at(RUNS, time, ("H1", "L1"))
    response = mean_response(
        cell_probabilities(downsample(skymap(*where))), reach, time.timestamp()
    )
    return 76 * (chirp_mass / 10) ** 0.8 * response / snr_from_log_bsn(log_bsn)


def weighing(event_id, day, chirp_mass, where=HERE, kind="PRELIMINARY", **fields):
    distance = distance_for(chirp_mass, day, where)
    cards = {"LOGBSN": 60.0, "DISTMEAN": distance, "DISTSTD": 0.28 * distance}
    return alert(event_id, day, where, kind, cards=cards, **fields)


def bins_for(template_mass, distance):
    """Spread a template over the source-frame bins, as GraceDB's files do."""
    shifts = from_bins.log_redshift(quantiles_from_moments(distance, 0.28 * distance))
    nearer = np.interp(np.log(template_mass / np.array(EDGES)), shifts, LEVELS, left=0, right=1)
    return {"bin_edges": EDGES, "probabilities": np.round(-np.diff(nearer), 3).tolist()}

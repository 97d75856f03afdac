"""Made-up posterior samples, and files that hold them."""

import io

import h5py
import numpy as np

from lenspair.common.times import parse_time, to_gps
from lenspair.events.masses.posterior import Samples, from_samples
from support.alerts import at


def draw_samples(rng, chirp_mass=40.0, chi_eff=0.1, *, day=0, count=1000, sds=(0.03, 0.08)):
    """Return columns by Bilby's names, with mass and spin as correlated as real ones."""
    shared, own = rng.standard_normal((2, count))
    return {
        "chirp_mass": chirp_mass * np.exp(sds[0] * shared),
        "mass_ratio": rng.uniform(0.5, 1, count),
        "chi_eff": chi_eff + sds[1] * (0.8 * shared + 0.6 * own),
        "geocent_time": to_gps(parse_time(at(day))) + rng.normal(0, 0.01, count),
    }


def table(chirp_mass=40, chi_eff=0.4, *, day=0, timed=True, **options):
    columns = draw_samples(np.random.default_rng(day), chirp_mass, chi_eff, day=day, **options)
    return columns if timed else {k: v for k, v in columns.items() if k != "geocent_time"}


def event(cli, name="S250101a", *flags):
    return next(each for each in cli("events", "--json", *flags) if each["id"] == name)


def summary(chirp_mass=40.0, chi_eff=0.1, *, day=0, name=None, seed=0, **options):
    """Return samples as they are stored, found by their name if they have one."""
    table = draw_samples(np.random.default_rng(seed), chirp_mass, chi_eff, **options)
    posterior = from_samples(table["chirp_mass"], table["chi_eff"])
    time = None if name else parse_time(at(day))
    return Samples(posterior, len(table["chi_eff"]), "the usual one", time, name)


def as_text(columns, delimiter=" "):
    rows = (map(repr, row) for row in np.transpose(list(columns.values())).tolist())
    return "".join(f"{delimiter.join(row)}\n" for row in (columns, *rows)).encode()


def as_table(columns):
    return np.rec.fromarrays(list(columns.values()), names=list(columns))


def as_hdf5(datasets, **attributes):
    """Write arrays under their paths."""
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        file.attrs.update(attributes)
        for name, values in datasets.items():
            file[name] = values
    return buffer.getvalue()


def as_pesummary(**analyses):
    return as_hdf5({f"{label}/posterior_samples": as_table(c) for label, c in analyses.items()})

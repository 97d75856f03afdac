"""Draw galaxy lenses and black-hole binaries with ler, in an environment that holds only ler.

Each batch is saved as it finishes, so the same command resumes an interrupted run.
"""

import argparse
import contextlib
from pathlib import Path

import numba
import numpy as np
from ler import LeR
from numpy.typing import NDArray

BATCH = 5000
# High magnifications are rare, and a galaxy costs more to draw than a source's place behind it.
PLACES = 8
SOURCES = 2_000_000
# Lenses of nearer sources give most detected pairs, so all of those are solved and few others.
ALWAYS_SOLVED_BELOW_Z = 1.4


@numba.njit
def seed_numba(seed: int) -> None:
    np.random.seed(seed)


def seed_everything(seed: int) -> None:
    np.random.seed(seed)
    seed_numba(seed + 1000)  # With one seed, both would give the same numbers.


def draw_sources(ler: LeR) -> dict[str, NDArray | float]:
    """Draw unlensed mergers. Their source-frame masses serve the lensed ones too."""
    sources = ler.sample_gw_parameters(size=SOURCES)
    return {
        "redshift": sources["zs"],
        "distance_mpc": sources["luminosity_distance"],
        "mass1": sources["mass_1_source"],
        "mass2": sources["mass_2_source"],
        "mergers_per_year": ler.normalization_pdf_z,
        "lensed_per_year": ler.normalization_pdf_z_lensed,
    }


def draw_lenses(ler: LeR) -> dict[str, NDArray]:
    """Draw lenses and solve for their images. ``weight`` undoes the preference for near sources."""
    redshift = ler.zs_sl.rvs(BATCH)
    chance = np.minimum((ALWAYS_SOLVED_BELOW_Z / redshift) ** 2, 1)
    solved = np.random.random(BATCH) < chance
    zs = redshift[solved]
    zl = ler.lens_redshift_sl.rvs(len(zs), zs)
    shape = ler.cross_section_based_sampler(len(zs), zs, zl)
    lenses = dict(zip(("sigma", "q", "phi", "gamma", "gamma1", "gamma2"), shape, strict=True))
    lenses |= {"zs": zs, "zl": zl, "theta_E": ler.compute_einstein_radii(lenses["sigma"], zl, zs)}
    lenses = {name: np.repeat(column, PLACES) for name, column in lenses.items()}
    images = ler.image_properties_function(lenses)
    return {
        "galaxy": np.repeat(np.flatnonzero(solved), PLACES),
        "weight": np.repeat(1 / (chance[solved] * BATCH * PLACES), PLACES),
        "redshift": images["zs"],
        "distance_mpc": ler.luminosity_distance(images["zs"]),
        "magnification": np.nan_to_num(np.abs(images["magnifications"])),
        "delay_s": np.nan_to_num(images["time_delays"]),
    }


def draw_all(ler: LeR, folder: Path, batches: int) -> None:
    tasks = {"sources": draw_sources} | {f"lenses-{n:03d}": draw_lenses for n in range(batches)}
    for seed, (name, draw) in enumerate(tasks.items()):
        if not (path := folder / f"{name}.npz").exists():
            seed_everything(seed)
            np.savez(folder / "partial.npz", **draw(ler))
            (folder / "partial.npz").rename(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--batches", type=int, default=20, help=f"of {BATCH} lenses")
    arguments = parser.parse_args()
    folder = arguments.folder.resolve()
    folder.mkdir(parents=True, exist_ok=True)
    with contextlib.chdir(folder):  # ler unpacks its tables into the working folder.
        # Detection is decided later, from measured noise.
        ler = LeR(npool=1, pdet_finder=lambda **_: None, verbose=False)
        draw_all(ler, folder, arguments.batches)


if __name__ == "__main__":
    main()

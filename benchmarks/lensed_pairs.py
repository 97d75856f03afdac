"""Count the galaxy-lensed pairs that sky and delay keep, among fresh O4-like injections."""

import argparse
from functools import partial
from pathlib import Path

import healpy
import numpy as np
from astropy.io import fits

from lenspair.common.workers import local_processes
from lenspair.ingest.files.sides import file_side
from lenspair.report.comparison import compare
from lenspair.settings import Settings
from lenspair.simulation.campaign import Campaign
from lenspair.simulation.injections import simulate_lensed_pair
from lenspair.simulation.plan import Plan

RULES = {
    "both routes": {},
    "sky route alone": {"routes": "sky"},
    "--keep 0.99": {"keep": 0.99},
}


def truth_in_region(path: Path) -> bool:
    header, skymap = fits.getheader(path, 1), file_side(path).skymap
    truth = healpy.ang2pix(2**29, np.pi / 2 - header["INJDEC"], header["INJRA"], nest=True)
    return skymap.density_at(truth) >= skymap.density[skymap.edge]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="where the maps are kept, so that a run resumes")
    parser.add_argument("--pairs", type=int, default=150)
    arguments = parser.parse_args()
    plan = Plan(seed=2)
    campaign = Campaign(arguments.folder, plan.model_dump(), partial(simulate_lensed_pair, plan), 2)
    with local_processes() as workers:
        files = campaign.run(arguments.pairs, workers)
    sides = [[file_side(path) for path in pair] for pair in files]
    for name, settings in RULES.items():
        judge = Settings(evidence="none", **settings).judge()
        kept = np.array([bool(compare(a, b, judge).pair.routes) for a, b in sides])
        error = kept.std() / np.sqrt(len(kept))
        print(f"{name}: {kept.sum()} of {len(kept)} kept, {kept.mean():.1%} ± {error:.1%}")
    covered = [truth_in_region(path) for pair in files for path in pair]
    print(f"true direction within the 90% region: {np.mean(covered):.1%} of {len(covered)} maps")


if __name__ == "__main__":
    main()

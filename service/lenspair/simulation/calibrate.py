"""A campaign from start to table."""

import hashlib
from functools import partial
from importlib.metadata import version
from pathlib import Path

import lal

from lenspair.common.validation import read_toml, validate
from lenspair.common.workers import Progress, no_progress
from lenspair.errors import InputError
from lenspair.scoring.table import ThresholdTable
from lenspair.simulation.campaign import Campaign
from lenspair.simulation.injections import simulate_event
from lenspair.simulation.noise import power_spectrum
from lenspair.simulation.plan import Plan
from lenspair.simulation.samples import read_sample
from lenspair.simulation.tabulate import tabulate
from lenspair.simulation.turned_pairs import turn_pairs


def load_plan(path: Path | None, seed: int | None) -> Plan:
    """Read a plan, in which noise files are named relative to it; by default, O4's."""
    values = read_toml(path) if path else {}
    plan = validate(Plan, values if seed is None else values | {"seed": seed}, "plan entry")
    detectors = {}
    for name, detector in plan.detectors.items():
        if name not in lal.cached_detector_by_prefix:
            known = ", ".join(sorted(lal.cached_detector_by_prefix))
            raise InputError(f"detector {name!r} is not one that LAL knows: {known}")
        if path and (file := path.parent / detector.noise).is_file():
            detector = detector.model_copy(update={"noise": str(file.resolve())})
        detectors[name] = detector
    return plan.model_copy(update={"detectors": detectors})


def event_campaign(plan: Plan, folder: Path) -> Campaign:
    """Describe a plan's campaign. A noise curve is known by its values, wherever its file lies."""
    recipe = plan.model_dump(mode="json", exclude_none=True)
    for detector in recipe["detectors"].values():
        values = power_spectrum(detector["noise"]).tobytes()
        if Path(detector["noise"]).is_file():
            digest = hashlib.sha256(values).hexdigest()[:12]
            detector["noise"] = f"{Path(detector['noise']).name} ({digest})"
    return Campaign(folder, recipe, partial(simulate_event, plan))


def build_table(
    campaign: Campaign, maps: int, turns: int, progress: Progress = no_progress
) -> ThresholdTable:
    """Tabulate a campaign's first maps, recording how they were made."""
    samples = [read_sample(campaign.paths(index)[0]) for index in range(maps)]
    pairs = turn_pairs(samples, turns, campaign.recipe["seed"], progress)
    provenance = {
        "plan": campaign.recipe,
        "maps": maps,
        "turns": turns,
        "versions": {name: version(name) for name in ("lenspair", "ligo.skymap", "lalsuite")},
    }
    return tabulate(samples, pairs, campaign.recipe["snr_grid"], provenance)

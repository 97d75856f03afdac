"""What each source of masses would say of a significant trigger."""

from dataclasses import replace
from pathlib import Path

from background import Trigger
from simulated_masses import binned

SOURCES = ("maps", "bins")


def knowing(data: Path, source: str, trigger: Trigger) -> Trigger:
    if trigger.signal is None or source == "maps":
        return trigger
    return replace(trigger, bins=(binned(trigger.template_mass, trigger.alert.map),))

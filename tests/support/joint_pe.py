"""Pairs of every kind, and the programs that their follow-up folder is handed to."""

import json
import os
import re
import subprocess
from pathlib import Path

import pytest

from support.alerts import alert

ENVIRONMENT = os.environ.get("HANABI_ENV")
needs_hanabi = pytest.mark.skipif(
    not ENVIRONMENT, reason="HANABI_ENV names no environment; `make hanabi` builds one"
)


def run(*command, cwd):
    """Run a command of that environment, without the user's settings, and return what it said."""
    path = f"{ENVIRONMENT}/bin{os.pathsep}{os.environ['PATH']}"
    result = subprocess.run(
        command,
        cwd=cwd,
        env=os.environ | {"PATH": path, "HOME": str(Path.cwd()), "OMP_NUM_THREADS": "1"},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    assert result.returncode == 0, result.stdout[-4000:]
    return result.stdout


def follow_readme(folder):
    """Run the README's commands as they stand, and return the ratios that they end in."""
    section = Path(folder, "README.md").read_text().split("## The commands")[1].split("\n## ")[0]
    for command in re.findall(r"^    (.+)", section, re.MULTILINE):
        # A script of jobs goes on after one of them has failed.
        said = run("bash", "-c", command, cwd=folder)
        assert "Traceback" not in said, said[-4000:]
    return json.loads(Path(folder, "coherence_ratio.json").read_text())


def edit(path, settings):
    """Set keys of an ini or prior file, as its user would."""
    lines = Path(path).read_text().splitlines()
    kept = [line for line in lines if line.partition(" = ")[0] not in settings]
    added = [f"{key} = {value}" for key, value in settings.items()]
    Path(path).write_text("\n".join([*kept, *added, ""]))


def make_small(folder, **sampler):
    """Put simulated noise in place of the strain, and shrink the sampling to fit one core."""
    sampler |= {"use_ratio": False, "check_point_plot": False}
    # Without this, dynesty begins by drawing blindly from the whole prior.
    sampler["first_update"] = {"min_ncall": 0, "min_eff": 100}
    # A joint job would wait for ever for the data of a job that had failed.
    joint = {"sampler-kwargs": sampler, "request-cpus": 1, "retry-for-data-generation": 0}
    edit(f"{folder}/joint.ini", joint)
    for seed, name in enumerate("AB", 1):
        noise = {"gaussian-noise": True, "n-simulation": 1, "generation-seed": seed}
        small = {"sampling-frequency": 512, "request-cpus": 1, "sampling-seed": seed}
        edit(f"{folder}/{name}.ini", noise | small | {"channel-dict": None})


def prior_limits(name):
    line = re.search(rf"^{name} = .*", Path("out/pair.prior").read_text(), re.MULTILINE)[0]
    return tuple(map(float, re.findall(r"mum=([\d.]+)", line)))


def trigger_setting(key):
    return int(re.search(rf"^{key} = (.*)", Path("out/A.ini").read_text(), re.MULTILINE)[1])


def pair_of(distance_mpc=None, bins=None, **event):
    """Make the alerts of A and B. ``bins`` has the probability of each range of source masses."""
    if distance_mpc:
        event["cards"] = {"DISTMEAN": distance_mpc, "DISTSTD": distance_mpc / 4}
    if bins:
        edges = sorted({edge for limits in bins for edge in limits})
        event["mchirp_source"] = {"bin_edges": edges, "probabilities": list(bins.values())}
    return [alert("A", 0, **event), alert("B", 2, **event)]


PAIRS = {
    "bns": lambda: pair_of(classification={"BNS": 1.0}),
    "nsbh": lambda: pair_of(classification={"NSBH": 1.0}, instruments=["L1"]),
    "sub-solar": lambda: pair_of(60.0, {(0.1, 0.87): 1.0}, search="SSM", classification={}),
    "light": lambda: pair_of(700.0, {(5.5, 11): 1.0}),
    "heavy": lambda: pair_of(
        4000.0, {(22, 44): 0.3, (44, 88): 0.7}, instruments=["H1", "L1", "V1"]
    ),
    "top-bin": lambda: pair_of(6000.0, {(44, 88): 0.9, (88, 1000): 0.1}, pipeline="aframe"),
    "burst": lambda: pair_of(
        None, {(88, 1000): 1.0}, group="Burst", pipeline="CWB", classification={}
    ),
    "unknown": lambda: pair_of(classification={}, instruments=[]),
}

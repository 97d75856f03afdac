"""The files in deploy/, checked by their own tools."""

import os
import re
import shutil
import subprocess
import sys
import tomllib
from itertools import chain
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version

from lenspair.daemon.metrics import Metrics
from lenspair.report.notify.channels import configured_channels
from lenspair.settings import load_settings

DEPLOY = Path(__file__).parents[2] / "deploy"


def check(tool, *arguments, **variables):
    if not shutil.which(tool):
        pytest.skip(f"{tool} is not installed")
    result = subprocess.run(
        [tool, *arguments], capture_output=True, text=True, env=os.environ | variables
    )
    assert result.returncode == 0, result.stdout + result.stderr
    return result


def test_the_example_settings_load():
    assert len(configured_channels(load_settings(DEPLOY / "lenspair.toml"))) == 3


def test_the_alert_rules_are_valid_and_name_real_metrics():
    rules = DEPLOY / "alert-rules.yaml"
    served = set(re.findall(r"# TYPE (\w+)", Metrics().render().decode()))
    assert set(re.findall(r"lenspair_\w+", rules.read_text())) <= served
    assert "6 rules found" in check("promtool", "check", "rules", rules).stdout


def test_the_systemd_unit_is_valid():
    unit = (DEPLOY / "lenspair.service").read_text().replace("/opt/lenspair", sys.prefix)
    Path("lenspair.service").write_text(unit)
    assert "lenspair.service" not in check("systemd-analyze", "verify", "./lenspair.service").stderr


def test_the_compose_file_is_valid_and_its_variables_are_settings(monkeypatch):
    secrets = dict.fromkeys(
        ("POSTGRES_PASSWORD", "LENSPAIR_CLIENT_ID", "LENSPAIR_CLIENT_SECRET"), "x"
    )
    resolved = check("docker-compose", "-f", DEPLOY / "compose.yaml", "config", **secrets).stdout
    for name, value in re.findall(r"(LENSPAIR_\w+): (\S+)", resolved):
        monkeypatch.setenv(name, value.strip("'\""))
    assert load_settings().db == "postgresql://lenspair@postgres/lenspair"


def test_the_lowest_versions_that_are_tried_are_those_that_are_claimed():
    project = tomllib.loads((DEPLOY.parent / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"].items()
    extras = [each for name, each in extras if name not in ("dev", "mutate")]
    lines = (DEPLOY.parent / "constraints-lowest.txt").read_text().splitlines()
    tried = dict(line.split("==") for line in lines if not line.startswith("#"))
    for requirement in map(Requirement, chain(project["dependencies"], *extras)):
        (bound,) = (each.version for each in requirement.specifier if each.operator == ">=")
        assert Version(tried[canonicalize_name(requirement.name)]) == Version(bound), requirement

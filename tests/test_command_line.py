"""The ``lenspair`` program as a process of its own."""

import os
import subprocess
import sys


def python(*arguments, **environment):
    options = {"capture_output": True, "text": True, "check": True}
    return subprocess.run([sys.executable, *arguments], env=os.environ | environment, **options)


def test_help_waits_for_no_numerical_library():
    imported = python("-X", "importtime", "-m", "lenspair", "--help").stderr
    assert "typer" in imported
    assert "numpy" not in imported


def test_a_terminal_that_knows_only_ascii_gets_its_answer():
    result = python("-m", "lenspair", "threshold", "--snr", "9", "9", PYTHONIOENCODING="ascii")
    assert "route needs" in result.stdout

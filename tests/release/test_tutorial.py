"""The tutorial's commands give the output that it shows, and its prose quotes that output.

In a ``console`` block, ``...`` stands for lines left out. `make docs-examples` writes the output
into the page again.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

TUTORIAL = Path(__file__).parents[2] / "docs" / "tutorial.md"
PAIR_PAGE = "/pairs/MS260323c/MS260324d"
CONSOLE = re.compile(r"(?<=```console\n)(?s:.*?)(?=```)")
NUMBER = re.compile(r"(?<![\w.:-])\d+(?:,\d{3})*(?:\.\d+)?(?:e-\d+)?(?![\w:-])")
# Enough for the last of two digits to change.
TOLERANCE = 0.05


def numbers(text):
    return [float(each.replace(",", "")) for each in NUMBER.findall(text)]


def wording(line):
    """Return a line without its numbers, and without the widths of columns, which follow them."""
    return re.sub("--+", "-", NUMBER.sub("#", line)).split()


def abridged(lines, shown):
    """Leave out of the output what the page leaves out."""
    if "..." not in shown:
        return lines
    remaining, kept = iter(lines), []
    for before, line in zip(["", *shown], shown, strict=False):
        if line == "...":
            kept.append(line)
        else:
            found = (
                each for each in remaining if before != "..." or wording(each) == wording(line)
            )
            kept.append(next(found, "(missing)"))
    return kept


def replayed(block):
    lines = []
    for step in re.split(r"^\$ ", block[0], flags=re.MULTILINE)[1:]:
        command, *shown = step.splitlines()
        result = subprocess.run(command, shell=True, capture_output=True, text=True, timeout=300)
        assert result.returncode == 0, f"{command}\n{result.stderr}"
        lines += [f"$ {command}", *abridged(result.stdout.splitlines(), shown)]
    return "".join(f"{line.rstrip()}\n" for line in lines)


@pytest.mark.slow
def test_the_tutorial_shows_and_quotes_real_output(monkeypatch, start):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.setenv("LC_COLLATE", "C")
    real = CONSOLE.sub(replayed, TUTORIAL.read_text())
    if os.environ.get("UPDATE_TUTORIAL"):
        TUTORIAL.write_text(real)
    for shown, line in zip(TUTORIAL.read_text().splitlines(), real.splitlines(), strict=True):
        assert wording(shown) == wording(line)
        assert numbers(shown) == pytest.approx(numbers(line), rel=TOLERANCE), line

    page = start("serve", "--http", "127.0.0.1:0").get(PAIR_PAGE).text
    on_the_page = numbers(re.sub("<[^>]*>", " ", page.partition("Known lenses")[0]))
    in_bold = numbers(" ".join(re.findall(r"\*\*(.+?)\*\*", real)))
    assert in_bold
    assert [x for x in in_bold if pytest.approx(x, rel=TOLERANCE) not in on_the_page] == []

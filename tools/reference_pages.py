"""The manual's generated pages: commands, settings, observing runs, HTTP and Python."""

import json
import tomllib
from collections.abc import Iterator
from pathlib import Path

from fastapi import FastAPI
from typer.testing import CliRunner

import lenspair
from lenspair.cli import app
from lenspair.events.runs import RUNS
from lenspair.settings import Settings
from lenspair.web.api import router
from lenspair.web.app import operations

MEANINGS = Path(__file__).parents[1] / "docs" / "settings.toml"


def reference_pages() -> dict[str, str]:
    """Return each page's Markdown by the name of its file."""
    pages = {"commands": commands, "settings": settings, "http": http, "python": python}
    return {f"{name}.md": "\n\n".join(page()) + "\n" for name, page in pages.items()}


def commands() -> Iterator[str]:
    yield "# Commands"
    yield "The [glossary](../glossary.md) defines the terms."
    for command in app.registered_commands:
        name = command.callback.__name__.replace("_", "-")
        result = CliRunner().invoke(app, [name, "--help"], catch_exceptions=False)
        yield f"## `{name}`"
        yield f"```text\n{result.stdout}```"


def settings() -> Iterator[str]:
    yield "# Settings"
    yield (
        "The [reference](../reference.md#settings) says where to put them, and the "
        "[glossary](../glossary.md) defines the terms."
    )
    defaults = Settings().model_dump(mode="json")
    for section, meanings in tomllib.loads(MEANINGS.read_text()).items():
        yield f"## {section}"
        yield _table(
            ["Setting", "Default", "Meaning"],
            [[f"`{name}`", _default(defaults[name]), text] for name, text in meanings.items()],
        )
    yield "## The shipped observing runs"
    yield _table(
        ["Run", "From", "Until", "Reach, Mpc", "Signals a day"],
        [
            [
                *(run.name, f"{run.since:%F}", f"{run.until:%F}"),
                ", ".join(f"{name} {mpc:g}" for name, mpc in run.reach_mpc.items()),
                f"{run.signals_per_day:g}",
            ]
            for run in RUNS
        ],
    )


def http() -> Iterator[str]:
    yield "# HTTP API"
    yield "The [reference](../reference.md#json) explains the answers."
    served = FastAPI()
    for each in (router, operations):
        served.include_router(each)
    for path, methods in served.openapi()["paths"].items():
        for method, operation in methods.items():
            yield f"## `{method.upper()} {path}`"
            yield operation["description"]
            yield "\n".join(
                f"- `{each['name']}`: {each['description']}"
                if "description" in each
                else f"- `{each['name']}`"
                for each in operation.get("parameters", ())
                if each["in"] == "query"
            )


def python() -> Iterator[str]:
    yield "# Python API"
    yield (
        "These names are public, and submodules are not. The examples follow `import lenspair` and "
        "`archive = lenspair.open_archive()`, on [the demo's archive](../querying.md)."
    )
    for name in sorted(lenspair.__all__, key=lambda name: (name.endswith("Error"), name[0] < "a")):
        directive = f".. autofunction:: lenspair.{name}"
        if isinstance(getattr(lenspair, name), type):
            directive = f".. autoclass:: lenspair.{name}\n   :members: {_members(name)}"
        yield f"```{{eval-rst}}\n{directive}\n```"


def _members(name: str) -> str:
    """List what a class defines. A named tuple's fields are in its signature already."""
    kind = getattr(lenspair, name)
    fields = getattr(kind, "_fields", ())
    return ", ".join(each for each in vars(kind) if each[0] != "_" and each not in fields)


def _default(value: object) -> str:
    return "" if value in (None, [], {}) else f"`{json.dumps(value)}`"


def _table(headings: list[str], rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [headings, ["---"] * len(headings), *rows])

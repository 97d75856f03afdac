"""The ``lenspair`` command. Its modules import the rest of the package only once a command runs."""

from lenspair.cli.commands import app, main

__all__ = ["app", "main"]

"""The flags that are settings, and the wrapper that every command runs in."""

import functools
import inspect
import os
import sys
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any

import typer

from lenspair.common.text import printable
from lenspair.common.times import parse_time
from lenspair.errors import InputError, LenspairError

Command = Callable[..., None]

_FLAGS: dict[str, tuple[Any, str | None, str]] = {
    "db": (str, "URL", "A SQLAlchemy URL or a file path. Default: lenspair.db."),
    "include_mock": (bool, None, "Store mock and test events, and pair them with each other."),
    "fpr": (float, "RATE", "The share of unrelated pairs that may pass. Default: 0.01."),
    "keep": (float, "SHARE", "Instead of --fpr, the share of lensed pairs to keep, such as 0.99."),
    "statistic": (str, "NAME", "sky_bayes_factor (the default), npo, cr90 or cross_hpd."),
    "routes": (str, "LIST", "sky,delay (the default), sky or delay."),
    "evidence": (str, "LIST", "Factors to use, such as mass,signal; or none. Default: all."),
    "lensed_fraction": (
        float,
        "F",
        "Lensed pairs for each signal, for the probability. Default: 0.0005.",
    ),
    "calibration": (Path, "FILE", "A table from `calibrate`. Default: the shipped one, for O4."),
    "topic": (str, "NAME", "The alert topic. Default: igwn.gwalert."),
    "kafka": (list[str], "KEY=VALUE", "An option for the Kafka client. Repeatable."),
    "webhook": (list[str], "URL", "POST notifications here as JSON. Repeatable."),
    "notify": (list[str], "APPRISE_URL", "Send notifications through Apprise. Repeatable."),
    "http": (str, "HOST:PORT", "Where to serve the pages and the API. Default: 127.0.0.1:8000."),
    "no_http": (bool, None, "Serve nothing."),
    "gracedb_url": (str, "URL", "GraceDB's API. Default: the public one."),
    "gwosc_url": (str, "URL", "GWOSC. Default: the public one."),
    "no_gracedb": (bool, None, "Do not check recent events against GraceDB."),
    "follow_up_dir": (Path, "DIR", "Write joint-PE folders for the best new candidates here."),
    "log_format": (str, "FORMAT", "text (the default) or json."),
    "config": (Path, "FILE", "The settings file. Default: lenspair.toml, if there is one."),
}
_PLOT_FORMATS = ("png", "pdf", "svg", "jpg", "jpeg")
DECIDING = ("fpr", "keep", "statistic", "routes", "evidence", "lensed_fraction", "calibration")


def _time(text: str) -> datetime:
    try:
        return parse_time(text)
    except InputError as error:
        raise typer.BadParameter(str(error)) from error


def _time_option(meaning: str) -> Any:
    return typer.Option(parser=_time, metavar="TIME", help=f"{meaning} ISO (UTC) or GPS seconds.")


Json = Annotated[bool, typer.Option("--json", help="Print JSON and nothing else.")]
Since = Annotated[datetime | None, _time_option("From this time.")]
Until = Annotated[datetime | None, _time_option("Up to this time.")]
Seed = Annotated[int, typer.Option(min=0, metavar="N", help="Decides every random draw.")]
NoScore = Annotated[
    bool, typer.Option("--no-score", help="Only store, for `rescore` or the daemon to score.")
]
Announce = Annotated[
    bool, typer.Option("--announce", help="Notify the configured channels, as for live alerts.")
]
Jobs = Annotated[
    int | None, typer.Option(min=1, metavar="N", help="Local processes. Default: one per core.")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Work on this Dask cluster, not locally.")
]


def command(*flags: str) -> Callable[[Command], Command]:
    """Give a command these setting flags and pass it ``settings``; turn errors into one line."""
    names = (*flags, "config")

    def decorate(function: Command) -> Command:
        @functools.wraps(function)
        def run(**arguments: Any) -> None:
            from lenspair.common.logs import configure_logging
            from lenspair.settings import load_settings

            given = {name: arguments.pop(name) for name in names}
            try:
                # An absent switch or list must not overrule the environment or the file.
                settings = load_settings(
                    **{k: v for k, v in given.items() if v is not False and v != []}
                )
                configure_logging(settings)
                function(settings, **arguments)
                sys.stdout.flush()
            except BrokenPipeError:
                # The reader, such as head, has seen enough.
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            except (LenspairError, OSError) as error:
                complain(error)
                raise typer.Exit(1) from error

        own = list(inspect.signature(function).parameters.values())[1:]
        parameters = [*own, *map(_parameter, names)]
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run

    return decorate


def plot_format(plot: Path) -> str:
    """Name the format that a file's ending asks for."""
    if (ending := plot.suffix[1:].lower() or "png") not in _PLOT_FORMATS:
        raise InputError(f"--plot writes {', '.join(_PLOT_FORMATS)}, not {ending}")
    return ending


def complain(error: object) -> None:
    """Print an error as one line."""
    if isinstance(error, OSError) and error.filename:
        error = f"{error.filename}: {error.strerror}"
    print(f"lenspair: error: {printable(str(error))}", file=sys.stderr)


def _parameter(name: str) -> inspect.Parameter:
    kind, metavar, meaning = _FLAGS[name]
    option = typer.Option(f"--{name.replace('_', '-')}", metavar=metavar, help=meaning)
    return inspect.Parameter(
        name,
        inspect.Parameter.KEYWORD_ONLY,
        default=False if kind is bool else None,
        annotation=Annotated[kind if kind is bool else kind | None, option],
    )

"""Settings: from a flag, else ``LENSPAIR_<NAME>``, else ``lenspair.toml``, else the default."""

import difflib
import json
import logging
import os
import re
from collections.abc import Mapping
from dataclasses import replace
from datetime import time
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PositiveFloat,
    SecretStr,
    model_validator,
)

from lenspair.common.validation import StrictModel, read_toml, validate
from lenspair.errors import InputError
from lenspair.events.masses.likelihood import Grade, Peak
from lenspair.events.runs import runs_with
from lenspair.scoring.factors.delay import YEAR_S, LensPopulation
from lenspair.scoring.factors.population import LENSED_MASSES
from lenspair.scoring.pair import Route
from lenspair.scoring.probability import LENSED_FRACTION
from lenspair.scoring.rule import EVIDENCE, ROUTES, Rule, Statistic, delay_prior

if TYPE_CHECKING:
    from lenspair.scoring.judge import Judge

log = logging.getLogger(__name__)


DECIDING = {
    *("fpr", "keep", "statistic", "routes", "calibration", "span_years", "lenses", "lensed_masses"),
    *("lensed_fraction", "pair_low_significance", "evidence", "reach"),
}

_PREFIX = "LENSPAIR_"
_DEFAULT_FILE = Path("lenspair.toml")
_SECRET_KEY = re.compile("secret|password|key.pem|token(?!.endpoint)", re.IGNORECASE)
# What Kubernetes sets for a service named lenspair, or lenspair-anything, as NAME=VALUE.
_SERVICE_LINK = re.compile(
    r"\w+_(SERVICE_HOST=|SERVICE_PORT\w*=|PORT_\d+_(TCP|UDP|SCTP)\w*=|PORT=(tcp|udp|sctp)://)"
)


def _as_list(value: Any) -> Any:
    """Read text as JSON or as words, and let one item stand for a list of one."""
    if isinstance(value, str):
        value = json.loads(value) if value.lstrip().startswith(("[", "{")) else value.split()
    return [value] if isinstance(value, dict) else value


def _as_routes(value: Any) -> Any:
    if isinstance(value, str):
        value = re.findall(r"\w+", value.lower())
    return sorted(set(map(str, value)), reverse=True) if isinstance(value, list | tuple) else value


def _as_evidence(value: Any) -> Any:
    words = _as_routes(value)
    if words == ["none"] or value in ([], ()):
        return ()
    if not (isinstance(words, list) and words and set(words) <= set(EVIDENCE)):
        raise ValueError(f"write none, or any of {','.join(EVIDENCE)}")
    return sorted(words)


def _as_table(value: Any) -> Any:
    return json.loads(value) if isinstance(value, str) else value


def _check_reach(changes: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
    runs_with(changes)
    return changes


def _as_client_options(value: Any) -> dict[str, str]:
    """Flatten KEY=VALUE words, or tables in which TOML has split the dotted keys."""
    options: dict[str, str] = {}
    items = _as_list(value)
    for item in items if isinstance(items, list | tuple) else [items]:
        if isinstance(item, str) and "=" in item:
            key, _, text = item.partition("=")
            item = {key.strip(): text}
        if not isinstance(item, dict):
            raise ValueError("write each option as KEY=VALUE")
        for key, entry in item.items():
            if isinstance(entry, dict):
                options |= {f"{key}.{k}": v for k, v in _as_client_options(entry).items()}
            else:
                options[key] = str(entry).lower() if isinstance(entry, bool) else str(entry)
    return options


def split_address(address: str) -> tuple[str, int]:
    """Read HOST:PORT; a missing host means loopback."""
    host, _, port = address.rpartition(":")
    if not (port.isascii() and port.isdigit()) or int(port) > 65535:
        raise ValueError("write it as HOST:PORT, such as 127.0.0.1:8000")
    return host.strip("[]") or "127.0.0.1", int(port)


def _check_address(address: str) -> str:
    split_address(address)
    return address


def _check_web_url(url: str) -> str:
    parts = urlsplit(url)
    if parts.scheme not in ("http", "https") or not parts.hostname:
        raise ValueError("it must be an http:// or https:// URL")
    return url


Text = Annotated[str, Field(min_length=1)]
WebUrl = Annotated[str, AfterValidator(_check_web_url)]
ClientOptions = Annotated[dict[str, str], BeforeValidator(_as_client_options)]
Reach = Annotated[
    dict[str, dict[str, Any]], BeforeValidator(_as_table), AfterValidator(_check_reach)
]
FalseAlarmLimit = Annotated[float, Field(gt=0, allow_inf_nan=True)]
Probability = Annotated[float, Field(ge=0, le=1)]
Lens = tuple[PositiveFloat, float, PositiveFloat]
MassPeak = tuple[
    PositiveFloat, Annotated[float, Field(ge=0.1, le=1000)], Annotated[float, Field(ge=0.05)]
]


class Target(StrictModel):
    """Where notifications go: a URL, or a table that adds the channel's own limits."""

    url: SecretStr
    min_bayes_factor: float = Field(default=0.0, ge=0)
    max_false_alarms_per_year: FalseAlarmLimit | None = None
    min_lensing_probability: Probability = 0.0

    @model_validator(mode="before")
    @classmethod
    def _from_url(cls, value: Any) -> Any:
        return {"url": value} if isinstance(value, str) else value


Targets = Annotated[tuple[Target, ...], BeforeValidator(_as_list)]


class Settings(StrictModel):
    """Every setting. docs/reference.md explains each."""

    db: Text = Field(default="lenspair.db", repr=False)
    include_mock: bool = False

    fpr: float = Field(default=0.01, ge=1e-4, le=0.5)
    keep: float | None = Field(default=None, gt=0, lt=1)
    statistic: Statistic = "sky_bayes_factor"
    routes: Annotated[tuple[Route, ...], BeforeValidator(_as_routes), Field(min_length=1)] = ROUTES
    calibration: Path | None = None
    span_years: float = Field(default=2.5, ge=0.01, le=100)
    lenses: Annotated[tuple[Lens, ...], BeforeValidator(_as_list), Field(min_length=1)] = (
        delay_prior(EVIDENCE).lenses
    )
    lensed_masses: Annotated[
        tuple[MassPeak, ...], BeforeValidator(_as_list), Field(min_length=1)
    ] = LENSED_MASSES
    lensed_fraction: float = Field(default=LENSED_FRACTION, gt=0, le=1)
    pair_low_significance: bool = False
    evidence: Annotated[tuple[str, ...], BeforeValidator(_as_evidence)] = EVIDENCE
    reach: Reach = Field(default_factory=dict)

    client_id: str | None = None
    client_secret: SecretStr | None = None
    topic: Text = "igwn.gwalert"
    heartbeat_topic: str = "gcn.heartbeat"
    kafka: ClientOptions = Field(default_factory=dict, repr=False)
    silence_s: PositiveFloat = 120.0

    gracedb_url: WebUrl = "https://gracedb.ligo.org/api/"
    no_gracedb: bool = False
    gracedb_timeout_s: PositiveFloat = 60.0
    gracedb_requests_per_minute: PositiveFloat = 240.0
    reconcile_days: float = Field(default=30.0, gt=0, le=10_000)
    gwosc_url: WebUrl = "https://gwosc.org"

    webhook: Targets = ()
    webhook_secret: SecretStr | None = None
    notify: Targets = ()
    publish_topic: str | None = None
    publish_kafka: ClientOptions = Field(default_factory=dict, repr=False)
    publish_min_bayes_factor: float = Field(default=0.0, ge=0)
    publish_max_false_alarms_per_year: FalseAlarmLimit | None = None
    publish_min_lensing_probability: Probability = 0.0
    delivery_timeout_s: PositiveFloat = 10.0
    digest_at: time | None = None

    follow_up_dir: Path | None = None
    follow_up_min_bayes_factor: float = Field(default=1000.0, ge=0)
    follow_up_max_false_alarms_per_year: FalseAlarmLimit | None = None
    follow_up_min_lensing_probability: Probability = 0.0
    asimov_pipeline: Text | None = None

    http: Annotated[str, AfterValidator(_check_address)] = "127.0.0.1:8000"
    no_http: bool = False
    public_url: WebUrl | None = None
    triage_token: SecretStr | None = None

    log_format: Literal["text", "json"] = "text"
    log_level: Annotated[
        Literal["debug", "info", "warning", "error"], BeforeValidator(lambda v: str(v).lower())
    ] = "info"

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.publish_topic and "bootstrap.servers" not in self.publish_kafka:
            raise ValueError("publish_topic needs bootstrap.servers in publish_kafka")
        for target in self.webhook:
            try:
                _check_web_url(target.url.get_secret_value())
            except ValueError as error:
                raise ValueError(f"webhook: {error}") from None
        return self

    @property
    def rule(self) -> Rule:
        """The settings that decide."""
        prior = delay_prior(self.evidence, span_s=self.span_years * YEAR_S)
        if "lenses" in self.model_fields_set:
            prior = replace(prior, lenses=tuple(LensPopulation(*lens) for lens in self.lenses))
        return Rule(
            self.statistic,
            self.routes,
            self.fpr,
            self.keep,
            prior,
            self.pair_low_significance,
            self.evidence,
            runs_with(self.reach),
            tuple(Peak(*peak) for peak in self.lensed_masses),
            self.lensed_fraction,
        )

    @property
    def chosen(self) -> dict[str, Any]:
        """The deciding settings that are not left to their defaults, as JSON."""
        chosen = self.model_dump(mode="json", include=self.model_fields_set & DECIDING)
        return chosen | (
            {"calibration": str(self.calibration.resolve())} if self.calibration else {}
        )

    @property
    def chosen_lensed_fraction(self) -> float | None:
        """The fraction at which to show stored pairs; None to show them as they were judged."""
        return self.lensed_fraction if "lensed_fraction" in self.model_fields_set else None

    @property
    def site_url(self) -> str | None:
        """Where links in notifications lead; None if that is not known."""
        if self.public_url:
            return self.public_url.rstrip("/")
        host, port = split_address(self.http)
        # On every interface, as in a container, the address that readers use cannot be guessed.
        if self.no_http or not host.strip("0.:"):
            return None
        return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"

    def judge(self) -> "Judge":
        """Load the calibration table and work out the rule's thresholds."""
        from lenspair.scoring.expectation import expectation
        from lenspair.scoring.judge import Judge
        from lenspair.scoring.table import ThresholdTable

        judge = Judge(self.rule, ThresholdTable.load(self.calibration), self.chosen)
        if self.keep:
            typical = judge.position(10, 2, Grade.MAP)
            log.info(
                "Keeping %g%% of lensed pairs passes %.3g%% of unrelated ones, "
                "at SNR 10 in two detectors with masses from maps. "
                "`lenspair audit` measures it for your events.",
                100 * self.keep,
                100 * expectation(judge, typical, typical)["fpr_reached"],
            )
        return judge

    def secrets(self) -> list[str]:
        """List the values that must never be logged."""
        masked = [self.client_secret, self.webhook_secret, self.triage_token]
        masked += [target.url for target in (*self.webhook, *self.notify)]
        options = [*self.kafka.items(), *self.publish_kafka.items()]
        return [
            *(secret.get_secret_value() for secret in masked if secret),
            *(value for key, value in options if _SECRET_KEY.search(key)),
        ]


def load_settings(config: Path | None = None, **flags: Any) -> Settings:
    """Merge the three sources. A flag that is None was not given."""
    environment = {
        name.removeprefix(_PREFIX).lower(): value
        for name, value in os.environ.items()
        if name.startswith(_PREFIX) and value and not _SERVICE_LINK.match(f"{name}={value}")
    }
    named = environment.pop("config", None)
    path = config or Path(named or _DEFAULT_FILE)
    sources = {
        str(path): read_toml(path) if config or named or path.exists() else {},
        "the environment": environment,
        "the command line": {name: value for name, value in flags.items() if value is not None},
    }
    merged: dict[str, Any] = {}
    for source, values in sources.items():
        _merge(merged, {key.replace("-", "_"): value for key, value in values.items()}, source)
    return validate(Settings, merged, "setting")


def _merge(merged: dict[str, Any], values: Mapping[str, Any], source: str) -> None:
    if "fpr" in values and "keep" in values:
        raise InputError(f"{source} sets both fpr and keep; they are alternatives")
    if "fpr" in values:
        merged.pop("keep", None)
    for name, value in values.items():
        if name not in Settings.model_fields:
            close = difflib.get_close_matches(name.lower(), Settings.model_fields, 1)
            shown = f"{_PREFIX}{name.upper()}" if source == "the environment" else name
            hint = f"; did you mean {close[0]}?" if close else ""
            raise InputError(f"unknown setting {shown!r} in {source}{hint}")
        if name in ("kafka", "publish_kafka"):
            try:
                value = merged.get(name, {}) | _as_client_options(value)
            except ValueError as error:
                raise InputError(f"setting {name} in {source}: {error}") from None
        merged[name] = value


def judge_of(settings: Mapping[str, Any]) -> "Judge":
    """Work out the thresholds for some settings, or return those worked out before."""
    checked = validate(Settings, settings, "setting")
    # A table may have been written again under the same name.
    table = checked.calibration and checked.calibration.exists() and checked.calibration.stat()
    return _judge(json.dumps(checked.chosen, sort_keys=True), table and table.st_mtime_ns)


@lru_cache(maxsize=4)
def _judge(chosen: str, _table_written: object) -> "Judge":
    return Settings(**json.loads(chosen)).judge()

"""The ways a message can leave: webhook, Apprise, Kafka, or a follow-up folder."""

import hashlib
import hmac
import logging
import math
import multiprocessing
import re
import smtplib
import socket
import sys
from abc import ABC, abstractmethod
from contextvars import ContextVar
from functools import cached_property
from typing import Any
from urllib.parse import urlsplit

import requests
from pydantic_core import to_json

from lenspair.archive.database import Database
from lenspair.common.retrying import retry_after_s
from lenspair.common.tls import certificate_problem, root_cause
from lenspair.errors import InputError, LenspairError
from lenspair.report.notify.chat import LONGEST_CHAT, chat_message, for_people
from lenspair.report.records import Record
from lenspair.scoring.news import FALSE_ALARMS_FOR_PEOPLE, ChannelLimits
from lenspair.settings import Settings, Target

# These say that the message is unwelcome, not that the receiver is down or busy.
_REFUSALS = set(range(400, 500)) - {408, 429}
_STATUS = re.compile(r"error=([3-5]\d\d)\b")
_SMTP_STEPS: dict[type, str] = {
    smtplib.SMTPAuthenticationError: "user name or password",
    smtplib.SMTPSenderRefused: "sender",
    smtplib.SMTPRecipientsRefused: "recipient",
    smtplib.SMTPDataError: "message",
}


class DeliveryError(LenspairError):
    """A failed delivery. The text holds no secret, and ``wait_s`` is the receiver's wish."""

    def __init__(
        self, cause: str, *, refused: bool = False, wait_s: float = 0.0, unread: bool = False
    ) -> None:
        super().__init__(cause)
        self.refused, self.wait_s = refused, wait_s
        self.may_have_arrived = not (refused or unread)


class Channel(ABC):
    """A receiver of messages. Its name is stable across restarts and reveals no secret."""

    takes_notices = True
    """Whether health notices and digests go here too."""
    hears_dismissed = True

    def __init__(
        self,
        kind: str,
        address: str,
        min_bayes_factor: float,
        max_false_alarms_per_year: float | None = None,
        min_lensing_probability: float = 0.0,
    ) -> None:
        self.name = f"{kind}-{hashlib.sha256(address.encode()).hexdigest()[:8]}"
        self.min_bayes_factor = min_bayes_factor
        self.max_false_alarms_per_year = max_false_alarms_per_year or math.inf
        self.min_lensing_probability = min_lensing_probability

    def prepared(self, body: Record, database: Database) -> Record:
        """Add to a message what only this kind of channel shows."""
        return body

    @abstractmethod
    def send(self, body: Record) -> None:
        """Deliver a message, or raise `DeliveryError`."""


class Webhook(Channel):
    """POSTs the body as JSON, signed with HMAC-SHA256 if there is a secret."""

    def __init__(self, target: Target, settings: Settings) -> None:
        self._url = target.url.get_secret_value()
        self._settings = settings
        super().__init__(
            "webhook",
            self._url,
            target.min_bayes_factor,
            target.max_false_alarms_per_year,
            target.min_lensing_probability,
        )

    def send(self, body: Record) -> None:
        data = to_json(body)
        headers = {"Content-Type": "application/json", "X-Lenspair-Delivery": body["delivery_id"]}
        if secret := self._settings.webhook_secret:
            signature = hmac.new(secret.get_secret_value().encode(), data, "sha256").hexdigest()
            headers["X-Lenspair-Signature"] = f"sha256={signature}"
        host, timeout_s = urlsplit(self._url).hostname, self._settings.delivery_timeout_s
        try:
            # Following a redirect would turn the POST into a GET, and call that a success.
            with requests.post(
                self._url,
                data,
                headers=headers,
                timeout=timeout_s,
                allow_redirects=False,
                stream=True,
            ) as response:
                status, wait_s = response.status_code, retry_after_s(response.headers)
        except requests.Timeout as error:
            cause = f"{host} did not answer within {timeout_s:g} s"
            raise DeliveryError(cause, unread=isinstance(error, requests.ConnectTimeout)) from None
        except requests.RequestException as error:
            # The error's own text quotes the URL.
            if problem := certificate_problem(error):
                raise DeliveryError(f"cannot trust {host}: {problem}", unread=True) from None
            cause = f"cannot reach {host} ({type(error).__name__})"
            unread = isinstance(root_cause(error), ConnectionRefusedError | socket.gaierror)
            raise DeliveryError(cause, unread=unread) from None
        if not 200 <= status < 300:
            cause = f"{host} answered HTTP {status}"
            raise DeliveryError(
                cause, refused=status in _REFUSALS, wait_s=wait_s, unread=status < 500
            )


class _AppriseLog(logging.Handler):
    """Swallows Apprise's log, which can quote a URL, and notes the causes that it gives.

    Apprise tells only whether it delivered, but it logs while it is handling the error.
    """

    causes: ContextVar[list[tuple[str, bool]]] = ContextVar("causes")
    """Each a sentence about "{}", the service, and whether it is a refusal."""

    def emit(self, record: logging.LogRecord) -> None:
        causes, error = self.causes.get([]), sys.exception()
        if error and (problem := certificate_problem(error)):
            causes.append((f"cannot trust {{}}: {problem}", False))
        elif code := _smtp_code(error):
            step = _SMTP_STEPS.get(type(error), "connection")
            causes.append((f"{{}} refused the {step} (SMTP {code})", code >= 500))
        elif record.levelno >= logging.WARNING and (status := _STATUS.search(record.getMessage())):
            causes.append((f"{{}} answered HTTP {status[1]}", int(status[1]) in _REFUSALS))


def _smtp_code(error: BaseException | None) -> int | None:
    if isinstance(error, smtplib.SMTPRecipientsRefused):
        return max(code for code, _ in error.recipients.values())
    return error.smtp_code if isinstance(error, smtplib.SMTPResponseException) else None


_apprise_log = _AppriseLog()


class Chat(Channel):
    """Sends the short text through Apprise: Slack, Mattermost, e-mail and the rest."""

    hears_dismissed = False

    def __init__(self, target: Target, settings: Settings) -> None:
        import apprise

        url = target.url.get_secret_value()
        self._scheme = url.partition("://")[0] if "://" in url else "no scheme"
        logger = logging.getLogger("apprise")
        logger.setLevel(logging.DEBUG)  # A mail server's refusal is logged at no higher level.
        logger.addHandler(_apprise_log)
        logger.propagate = False
        self._apprise = apprise.Apprise()
        if not self._apprise.add(url):
            raise InputError(f"Apprise does not understand a notify URL ({self._scheme})")
        self._site_url = settings.site_url
        self._limit = min(
            LONGEST_CHAT, *(each.body_maxlen or LONGEST_CHAT for each in self._apprise)
        )
        has_limits = target.model_fields_set - {"url"}
        max_rate = target.max_false_alarms_per_year if has_limits else FALSE_ALARMS_FOR_PEOPLE
        super().__init__(
            self._scheme, url, target.min_bayes_factor, max_rate, target.min_lensing_probability
        )

    def prepared(self, body: Record, database: Database) -> Record:
        return for_people(body, database)

    def send(self, body: Record) -> None:
        title, text = chat_message(body, self._site_url, self._limit)
        causes: list[tuple[str, bool]] = []
        _apprise_log.causes.set(causes)
        if not self._apprise.notify(text, title, body_format="text"):
            cause, refused = (
                causes[0] if causes else ("{} is unreachable or did not take it", False)
            )
            raise DeliveryError(cause.replace("{}", f"the {self._scheme} service"), refused=refused)


class KafkaTopic(Channel):
    """Produces the body to the user's own broker, keyed by event."""

    def __init__(self, topic: str, settings: Settings) -> None:
        self._topic = topic
        self._settings = settings
        self._refusal: str | None = None
        address = f"{settings.publish_kafka['bootstrap.servers']}/{topic}"
        super().__init__(
            "kafka",
            address,
            settings.publish_min_bayes_factor,
            settings.publish_max_false_alarms_per_year,
            settings.publish_min_lensing_probability,
        )

    @cached_property
    def _producer(self) -> Any:
        from confluent_kafka import Producer

        defaults = {
            "message.timeout.ms": str(round(1000 * self._settings.delivery_timeout_s)),
            "message.max.bytes": "20000000",
            "compression.type": "zstd",
            "linger.ms": "0",
            "log_level": "2",
        }
        return Producer({**defaults, **self._settings.publish_kafka, "error_cb": self._on_error})

    def _on_error(self, error: Any) -> None:
        from lenspair.common.kafka_errors import explain

        # A message that was never sent reports only that it timed out.
        failure = explain(error, self._settings.publish_kafka)
        if failure and failure.refused:
            self._refusal = failure.cause

    def send(self, body: Record) -> None:
        from confluent_kafka import KafkaError, KafkaException

        reports: list[KafkaError | None] = []
        try:
            self._producer.produce(
                self._topic,
                to_json(body),
                key=body["event"],
                on_delivery=lambda error, _: reports.append(error),
            )
            self._producer.flush(self._settings.delivery_timeout_s + 2)
        except KafkaException as error:
            reports.append(error.args[0])
        if not reports:
            raise DeliveryError(self._refusal or "the broker did not confirm the message")
        if (failure := reports[0]) is not None:
            if self._refusal and failure.code() == KafkaError._MSG_TIMED_OUT:
                raise DeliveryError(self._refusal)
            too_large = failure.code() == KafkaError.MSG_SIZE_TOO_LARGE
            raise DeliveryError(f"Kafka: {failure.str()}", refused=too_large)
        self._refusal = None


class FollowUpFolders(Channel):
    """Writes a joint-PE folder for each new candidate, in a process that cannot slow the daemon."""

    takes_notices = False

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        super().__init__(
            "follow-up",
            str(settings.follow_up_dir),
            settings.follow_up_min_bayes_factor,
            settings.follow_up_max_false_alarms_per_year,
            settings.follow_up_min_lensing_probability,
        )

    def send(self, body: Record) -> None:
        if pairs := [(pair["first"], pair["second"]) for pair in body["new"]]:
            context = multiprocessing.get_context("spawn")
            process = context.Process(
                target=_write_folders, args=(self._settings, pairs), daemon=True
            )
            process.start()
            process.join()
            if process.exitcode:
                raise DeliveryError("a follow-up folder was not written; see the log", refused=True)


def _write_folders(settings: Settings, pairs: list[tuple[str, str]]) -> None:
    from lenspair.report.joint_pe.folder import write_missing_folders

    write_missing_folders(settings, pairs)


def configured_channels(settings: Settings) -> list[Channel]:
    """Make every channel that the settings name, each once."""
    channels: list[Channel] = [Webhook(target, settings) for target in settings.webhook]
    channels += [Chat(target, settings) for target in settings.notify]
    if settings.publish_topic:
        channels.append(KafkaTopic(settings.publish_topic, settings))
    if settings.follow_up_dir:
        channels.append(FollowUpFolders(settings))
    return list({channel.name: channel for channel in channels}.values())


def subscribers(channels: list[Channel]) -> dict[str, ChannelLimits]:
    """Return each channel's limits by its name, as the pipeline takes them."""
    return {
        c.name: ChannelLimits(
            c.min_bayes_factor,
            c.max_false_alarms_per_year,
            c.min_lensing_probability,
            c.hears_dismissed,
        )
        for c in channels
    }

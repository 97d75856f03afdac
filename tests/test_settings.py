import json
from pathlib import Path

import pytest

from lenspair.common.logs import redact
from lenspair.common.times import from_gps, parse_time, to_gps
from lenspair.errors import InputError
from lenspair.settings import load_settings


def test_a_flag_beats_the_environment_which_beats_the_file(monkeypatch):
    Path("lenspair.toml").write_text(
        'fpr = 0.1\nstatistic = "npo"\nroutes = ["sky"]\nkafka.group.id = "g"'
    )
    monkeypatch.setenv("LENSPAIR_FPR", "0.2")
    monkeypatch.setenv("LENSPAIR_ROUTES", "delay, sky")
    settings = load_settings(fpr=0.3, kafka=["a=b=c"])
    assert (settings.fpr, settings.routes, settings.statistic) == (0.3, ("sky", "delay"), "npo")
    assert settings.kafka.items() >= {("group.id", "g"), ("a", "b=c")}


def test_fpr_and_keep_are_alternatives():
    Path("lenspair.toml").write_text("keep = 0.9")
    assert (load_settings().keep, load_settings(fpr=0.02).keep) == (0.9, None)
    with pytest.raises(InputError, match="both fpr and keep"):
        load_settings(fpr=0.02, keep=0.9)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_the_file_as_editors_save_it(encoding):
    Path("my.toml").write_bytes("# réglages\r\nfpr = 0.05\r\ninclude-mock = true".encode(encoding))
    settings = load_settings(Path("my.toml"))
    assert (settings.fpr, settings.include_mock) == (0.05, True)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("frp = 0.1", "unknown setting 'frp' in lenspair.toml; did you mean fpr"),
        ("fpr = 5", "fpr"),
        ("fpr = nan", "fpr"),
        ("fpr = ", "lenspair.toml.*line 1"),
        ('routes = "skye"', "routes"),
        ('http = "8000x"', "HOST:PORT"),
        ('webhook = "hooks.example/S3CRET"', "webhook"),
        ('webhook = {url = "http://x/S3CRET", rank = 1}', "webhook.rank"),
        ('publish_topic = "t"', "bootstrap.servers"),
        ("lenses = [[1, 0, -1]]", "lenses"),
        ('calibration = "lenspair.toml"', "no table"),
    ],
)
def test_a_wrong_setting_is_one_line(cli, text, cause):
    Path("lenspair.toml").write_text(text + "\n")
    with pytest.raises(InputError, match=cause):
        load_settings().judge()
    (line,) = cli("status", status=1).stderr.splitlines()
    assert "S3CRET" not in line


def test_a_value_in_a_legacy_code_page_is_not_guessed_at():
    Path("lenspair.toml").write_bytes('fpr = 0.05\ndb = "données.db"'.encode("cp1252"))
    with pytest.raises(InputError, match=r"line 2.*UTF-8"):
        load_settings()


@pytest.mark.parametrize("name", ["WEBHOOKS", "PORT", "HTTP_PORT", "SERVICE_URL"])
def test_an_unknown_variable_is_an_error(monkeypatch, name):
    monkeypatch.setenv(f"LENSPAIR_{name}", "8000")
    with pytest.raises(InputError, match=f"LENSPAIR_{name}"):
        load_settings()


@pytest.mark.parametrize("service", ["LENSPAIR", "LENSPAIR_DB", "LENSPAIR_WEB_2"])
def test_the_variables_of_a_kubernetes_service_pass(monkeypatch, service):
    before = load_settings()
    for name, value in {
        "SERVICE_HOST": "127.0.0.11",
        "SERVICE_PORT": "8000",
        "SERVICE_PORT_HTTP_METRICS": "8000",
        "PORT": "tcp://127.0.0.11:8000",
        "PORT_8000_TCP": "tcp://127.0.0.11:8000",
        "PORT_8000_TCP_PROTO": "tcp",
        "PORT_8000_TCP_PORT": "8000",
        "PORT_53_UDP_ADDR": "127.0.0.11",
    }.items():
        monkeypatch.setenv(f"{service}_{name}", value)
    assert load_settings() == before


@pytest.mark.parametrize(
    ("http", "url"),
    [
        (":8000", "http://127.0.0.1:8000"),
        ("[::1]:80", "http://[::1]:80"),
        ("dome.example.org:8000", "http://dome.example.org:8000"),
        ("0.0.0.0:8000", None),
        ("[::]:8000", None),
    ],
)
def test_links_lead_to_a_real_address_or_are_left_out(http, url):
    assert load_settings(http=http).site_url == url
    assert load_settings(http=http, public_url="https://a.example/").site_url == "https://a.example"


def test_secrets_are_masked(monkeypatch):
    monkeypatch.setenv("LENSPAIR_NOTIFY", json.dumps([{"url": "slack://T0KEN"}]))
    settings = load_settings(db="postgresql://me:T0KEN@host/db", kafka=["sasl.password=T0KEN2"])
    assert "T0KEN" not in repr(settings)
    assert "T0KEN" not in redact(f"slack://T0KEN {settings.db} T0KEN2", settings.secrets())


@pytest.mark.parametrize(
    "text",
    [
        "1126259462",
        "1126259462.0",
        "2015-09-14T09:50:45Z",
        "2015-09-14 11:50:45+02:00",
        "2015-09-14 09:50:45 UTC",
    ],
)
def test_times_as_iso_or_gps(text):
    assert to_gps(parse_time(text)) == 1126259462


def test_gps_across_a_leap_second():
    assert [f"{from_gps(gps):%F %T}" for gps in (1167264016, 1167264018)] == [
        "2016-12-31 23:59:59",
        "2017-01-01 00:00:00",
    ]


@pytest.mark.parametrize("text", ["01/02/2024", "nan", "1e99", "", "2024-13-01"])
def test_an_ambiguous_or_impossible_time_is_refused(text):
    with pytest.raises(InputError):
        parse_time(text)

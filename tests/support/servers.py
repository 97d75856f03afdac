"""HTTP stand-ins on loopback: a webhook, chat services, GCN's token endpoint and GraceDB."""

import base64
import html
import json
import re
import threading
import time
from collections import Counter
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote, urlencode, urlsplit

from lenspair.common.times import parse_time, to_gps
from support.alerts import at, encode


class Server:
    """Answers with ``respond``, which returns a status, a body and perhaps headers."""

    def __init__(self):
        owner = self

        class Handler(BaseHTTPRequestHandler):
            def answer(self):
                length = int(self.headers.get("Content-Length", 0))
                if len(data := self.rfile.read(length)) < length:
                    return
                status, body, *headers = owner.respond(self, data)
                body = body if isinstance(body, bytes) else encode(body)
                with suppress(OSError):
                    self.send_response(status)
                    defaults = {"Content-Type": "application/json", "Content-Length": len(body)}
                    for name, value in (defaults | dict(*headers)).items():
                        self.send_header(name, value)
                    self.end_headers()
                    self.wfile.write(body)

            do_GET = do_POST = answer

            def log_message(self, *_):
                pass

        self.closing = threading.Event()
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self._server.handle_error = lambda *_: None
        self.url = f"http://127.0.0.1:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()

    def close(self):
        self.closing.set()
        self._server.shutdown()
        self._server.server_close()


class Receiver(Server):
    """A webhook. ``status`` is an HTTP status, "hang", or a function of the body."""

    def __init__(self):
        self.status, self.delay_s, self.attempts, self.accepted = 200, 0, [], []
        self.headers, self.takes_anyway = {}, False
        super().__init__()

    def respond(self, request, data):
        self.attempts.append((request.headers, data))
        status = self.status(json.loads(data)) if callable(self.status) else self.status
        if status == 200 or self.takes_anyway:
            self.accepted.append(json.loads(data))
        if status == "hang":
            self.closing.wait()
            return 500, b""
        time.sleep(self.delay_s)
        return status, b"", {"Location": self.url} | self.headers

    def bodies(self, kind="candidates"):
        return [body for body in self.accepted if body["kind"] == kind]

    @staticmethod
    def pair_ids(body):
        return [pair["pair_id"] for news in ("new", "updated", "withdrawn") for pair in body[news]]

    def held(self, strict=True):
        """Apply the messages in order; if ``strict``, fail at any that cannot follow the others."""
        held, once = {}, {}
        for body in self.bodies():
            once.setdefault(body["delivery_id"], body)
        for body in once.values():
            assert body["new"] or body["updated"] or body["withdrawn"]
            for news in ("new", "updated", "withdrawn"):
                for pair in body[news]:
                    is_new = held.pop(pair["pair_id"], None) is None
                    assert is_new == (news == "new") or not strict, news
                    if news != "withdrawn":
                        held[pair["pair_id"]] = pair
        return held

    def story(self):
        return [
            f"{news} {pair['first']}/{pair['second']}"
            for body in self.bodies()
            for news in ("new", "updated", "withdrawn")
            for pair in body[news]
        ]

    def pairs(self, news="new"):
        return {(pair["first"], pair["second"]) for body in self.bodies() for pair in body[news]}


class ChatService(Server):
    """Discord, Slack, Telegram or Pushover, which refuses a text over its documented limit."""

    # Apprise's URL, the attribute of its plugin that names the host, and the limit.
    KINDS = {  # noqa: RUF012
        "discord": (f"discord://{'1' * 24}/{'t' * 64}", "notify_url", 2000),
        "slack": ("slack://T1JJ3T3L2/A1BRTD4JD/TIiajkdnlazkcOXrIdevi7FQ", "webhook_url", 40_000),
        "telegram": ("tgram://123456789:abcdefg_hijklmnop/100", "notify_url", 4096),
        "pushover": (f"pover://{'u' * 30}@{'a' * 30}", "notify_url", 1024),
    }

    def __init__(self, kind, monkeypatch):
        import apprise

        self.kind, self.texts, self.refused, self.status = kind, [], 0, None
        self.target, attribute, self.limit = self.KINDS[kind]
        super().__init__()
        plugin = type(apprise.Apprise.instantiate(self.target))
        monkeypatch.setattr(plugin, attribute, f"{self.url}/api")
        monkeypatch.setattr(plugin, "request_rate_per_sec", 0)

    def respond(self, request, data):
        text = self._text(data)
        if self.status or not 0 < len(text) <= self.limit:
            self.refused += 1
            return self.status or 400, {"ok": False, "description": "message is too long"}
        self.texts.append(text)
        return 200, b"ok" if self.kind == "slack" else {"ok": True, "status": 1}

    def _text(self, data):
        if self.kind == "pushover":
            return parse_qs(data.decode())["message"][0]
        body = json.loads(data)
        if self.kind == "discord":
            return body["content"]
        if self.kind == "slack":
            return html.unescape(body["attachments"][0]["text"])
        return html.unescape(re.sub("<[^>]+>", "", body["text"]))  # Telegram counts no markup.


class TokenEndpoint(Server):
    """Gives unsigned tokens for the right Basic credentials, as long as they are ``valid``."""

    def __init__(self, credentials):
        self.valid, self.grants = True, 0
        self._expected = f"Basic {base64.b64encode(credentials.encode()).decode()}"
        super().__init__()

    def respond(self, request, data):
        if not self.valid or request.headers["Authorization"] != self._expected:
            return 400, {"error": "invalid_client"}
        self.grants += b"grant_type=client_credentials" in data
        parts = {"alg": "none"}, {"sub": "tester", "exp": int(time.time()) + 3600}
        token = ".".join(base64.urlsafe_b64encode(encode(p)).decode().rstrip("=") for p in parts)
        return 200, {"access_token": f"{token}.c2ln"}


class GraceDb(Server):
    """The anonymous API, in pages of three. Each of ``faults``, (path, fault), strikes once.

    All of ``versions`` take the same queries.
    """

    FILE_LISTS = {  # noqa: RUF012
        "flat": lambda links: links,
        "wrapped names": lambda links: {"files": list(links), "links": {"self": "-"}},
        "wrapped objects": lambda links: {"files": [{"filename": n} for n in links], "links": {}},
    }

    def __init__(self):
        self.records, self.files, self.faults, self.requests = {}, {}, [], []
        self.hosts, self.versions = set(), ["v1", "v2"]
        self.alert_name, self.file_list = "{id}-{type}.json", self.FILE_LISTS["flat"]
        self._alerts_sent = Counter()
        super().__init__()
        self.api = f"{self.url}/api/"

    def add_event(self, event_id, time=None, labels=("SIGNIF_LOCKED", "LOW_SIGNIF_LOCKED")):
        self.files.setdefault(event_id, {})
        self.records[event_id] = {
            "superevent_id": event_id,
            "category": "Production",
            "t_0": to_gps(parse_time(time or at())),
            "far": 1e-10,
            "labels": list(labels),
            "preferred_event_data": {"group": "CBC", "pipeline": "pycbc", "instruments": "H1,L1"},
        }

    def add_file(self, event_id, name, data):
        files = self.files[event_id]
        files[f"{name},{sum(known.startswith(f'{name},') for known in files)}"] = files[name] = data

    def add_alerts(self, *alerts):
        for alert in alerts:
            event_id, event = alert["superevent_id"], alert["event"]
            if event_id not in self.records:
                labels = ["LOW_SIGNIF_LOCKED"] + ["SIGNIF_LOCKED"] * event["significant"]
                self.add_event(event_id, event["time"], labels)
            if event is None:
                self.records[event_id]["labels"].append("ADVNO")
            self._alerts_sent[event_id] += 1
            parts = {"n": self._alerts_sent[event_id], "type": alert["alert_type"].lower()}
            self.add_file(event_id, self.alert_name.format(id=event_id, **parts), encode(alert))

    def respond(self, request, data):
        self.hosts.add(request.headers["Host"])
        self.requests.append(path := unquote(request.path))
        status, body = self._route(urlsplit(path).path, parse_qs(urlsplit(request.path).query))
        entry = next((entry for entry in self.faults if re.search(entry[0], path)), None)
        if entry is None:
            return status, body
        self.faults.remove(entry)
        match entry[1]:
            case dict() | list():
                return 200, entry[1]
            case "empty page":
                return 200, body | {"superevents": [], "links": {"next": None}}
            case "empty body":
                return 200, b""
            case "cut off":
                return 200, body[: len(body) // 2], {"Content-Length": len(body)}
            case "cut off silently":
                return 200, body[: len(body) // 2]
            case "hang":
                self.closing.wait()
        return entry[1], {"detail": "fault"}, {"Retry-After": 1} if entry[1] == 429 else {}

    def _route(self, path, query):
        version, path = re.fullmatch(r"/api/(v\d/)?(.*)", path).groups("")
        if version and version[:-1] not in self.versions:
            return 404, {"detail": "Invalid version in URL path."}
        base = f"{self.api}{version}superevents/"
        if not path:
            files = base + "{superevent_id}/files/"
            templates = {
                "superevent-file-list-template": files,
                "superevent-file-detail-template": files + "{file_name}",
            }
            root = {"links": {"self": self.api, "superevents": base}, "templates": templates}
            return 200, root | ({"api-versions": self.versions} if self.versions else {})
        if path == "superevents/":
            low, high = map(
                float, re.search(r"gpstime: (\S+) \.\. (\S+)", query["query"][0]).groups()
            )
            rows = [r for r in self.records.values() if low <= r["t_0"] <= high]
            start = int(query.get("start", [0])[0])
            following = f"{base}?{urlencode(query | {'start': [start + 3]}, doseq=True)}"
            links = {"next": following if start + 3 < len(rows) else None}
            rows.sort(key=lambda row: row["t_0"], reverse=query["sort"] == ["-t_0"])
            page = rows[start : start + 3]
            return 200, {"numRows": len(rows), "links": links, "superevents": page}
        event_id, name = re.fullmatch(r"superevents/(\w+)/files/(.*)", path).groups()
        if not name:
            names = sorted(self.files[event_id])
            return 200, self.file_list({name: f"{base}{event_id}/files/{name}" for name in names})
        return 200, self.files[event_id][name]


def voevent(map_file, **classes):
    """Make an O3 notice that links to a map."""
    link = f"https://gracedb.invalid/api/superevents/S/files/{map_file}"
    parameters = "".join(f'<Param name="{name}" value="{p}"/>' for name, p in classes.items())
    return f"""<?xml version="1.0" ?>
        <voe:VOEvent xmlns:voe="http://www.ivoa.net/xml/VOEvent/v2.0">
        <Who><Date>2019-05-20T00:00:00</Date></Who>
        <What>
        <Group type="GW_SKYMAP" name="map"><Param name="skymap_fits" value="{link}"/></Group>
        <Group type="Classification">{parameters}</Group>
        <Group type="Properties"><Param name="HasNS" value="1.0"/></Group>
        </What></voe:VOEvent>""".encode()

"""A small catalogue in each of GWOSC's formats, and a server that gives it out."""

import csv
import io
from urllib.parse import parse_qsl, urlencode, urlsplit

from support.alerts import encode
from support.servers import Server

VERSIONS = [
    {
        "name": "GW250101_000000",
        "gps": 1419724818.1,
        "version": 1,
        "network_matched_filter_snr": 16.0,
        "chirp_mass": 40.0,
        "chirp_mass_lower": -1.0,
        "chirp_mass_upper": 1.0,
        "p_astro": 0.9,
        "gracedb_id": "S250101a",
        "detectors": ["H1", "L1"],
    },
    {
        "name": "GW250101_000000",
        "gps": 1419724818.1,
        "version": 2,
        "network_matched_filter_snr": 17.5,
        "chirp_mass_source": 30.0,
        "chirp_mass_source_lower": -5.0,
        "chirp_mass_source_upper": 6.0,
        "redshift": 0.5,
        "redshift_lower": -0.15,
        "redshift_upper": 0.2,
    },
    {"name": "GW250101_000000", "gps": 1419724818.1, "version": 3, "p_astro": 0.0},
    {
        "name": "GW250111_000000",
        "gps": 1420588818.0,
        "version": 1,
        "chirp_mass": 2.026,
        "chirp_mass_lower": -0.002,
        "chirp_mass_upper": 0.002,
        "chirp_mass_source": 1.94,
        "redshift": 0.04,
    },
    {"name": "blind_injection", "gps": 968654557.9, "version": 1, "detectors": ["H1", "V1"]},
]
FIGURES = ("network_matched_filter_snr", "chirp_mass", "chirp_mass_source", "redshift", "p_astro")


def as_csv(versions):
    text = io.StringIO()
    writer = csv.DictWriter(text, list({column: None for row in versions for column in row}))
    writer.writeheader()
    writer.writerows(versions)
    return text.getvalue()


def as_v1(versions):
    return {
        f"{row['name']}-v{row['version']}": dict.fromkeys(FIGURES)
        | {key: value for key, value in row.items() if key not in ("name", "gps", "detectors")}
        | {"commonName": row["name"], "GPS": row["gps"]}
        | {"strain": [{"detector": name} for name in row.get("detectors", []) * 2]}
        for row in versions
    }


def as_v2(versions):
    return [
        {key: row[key] for key in ("name", "gps", "version")}
        | {"detectors": row.get("detectors", []), "grace_id": row.get("gracedb_id")}
        | {"catalog": row.get("catalog")}
        | {"default_parameters": [_parameter(row, name) for name in FIGURES if name in row]}
        for row in versions
    ]


def _parameter(row, name):
    errors = {f"{side}_error": row.get(f"{name}_{side}") for side in ("lower", "upper")}
    return {"name": name, "best": row[name], "unit": "", **errors}


def as_community_catalog(name, gps, parts=("best", "lower_error", "upper_error")):
    """Describe one event with two searches and two analyses, of which the second is preferred."""

    def parameters(**figures):
        return {
            "parameters": [
                {"parameter_name": key, **dict(zip(parts, values, strict=False))}
                for key, values in figures.items()
            ]
        }

    searches = [parameters(snr=[21], pastro=[0.5]), parameters(snr=[9], pastro=[0.9])]
    searches[0]["parameters"] += parameters(chirp_mass=[40])["parameters"]
    analyses = [
        parameters(chirp_mass_source=[60], redshift=[1]),
        parameters(chirp_mass_source=[25, 10, 20], redshift=[0.4, 0.1, 0.1]),
    ]
    analyses[1]["is_preferred"] = True
    event = {"event_name": name, "gps": gps, "search": searches, "pe_sets": analyses}
    return {"catalog_name": "Example", "events": [event]}


class Gwosc(Server):
    """Version 2 of the API, in pages of two. ``faults`` holds what strikes each page, in turn."""

    def __init__(self, versions=VERSIONS):
        self.records, self.faults, self.pages = as_v2(versions), {}, []
        for record in self.records:
            del record["grace_id"]  # GWOSC's listing lacks it.
        super().__init__()

    def respond(self, request, data):
        url = urlsplit(request.path)
        if url.path != "/api/v2/event-versions":
            return 404, {"detail": "Not found."}
        query = dict(parse_qsl(url.query))
        self.pages.append(number := int(query.get("page", 1)))
        page = self._page(number, query)
        body = encode(page)
        match fault := next(iter(self.faults.setdefault(number, [])), None):
            case None:
                return 200, page
            case "cut off":
                answer = 200, body[:100], {"Content-Length": len(body)}
            case "html":
                answer = 200, b"<html>Down for maintenance</html>"
            case "empty":
                answer = 200, page | {"results": [], "next": None}
            case "loop":
                answer = 200, page | {"next": f"{self.url}{request.path}"}
            case _:
                answer = fault, {"detail": "fault"}, {"Retry-After": 30} if fault == 429 else {}
        self.faults[number].pop(0)
        return answer

    def _page(self, number, query):
        results = self.records[2 * number - 2 : 2 * number]
        if query.get("include-default-parameters") != "true":
            results = [record | {"default_parameters": None} for record in results]
        following = f"{self.url}/api/v2/event-versions?{urlencode(query | {'page': number + 1})}"
        return {
            "results_count": len(self.records),
            "next": following if 2 * number < len(self.records) else None,
            "results": results,
        }

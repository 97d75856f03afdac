"""Real answers, errors too, are what the OpenAPI schema says."""

from openapi_core import OpenAPI
from openapi_core.contrib.requests import RequestsOpenAPIRequest, RequestsOpenAPIResponse

from lenspair.archive.database import Database
from lenspair.settings import Settings
from support.alerts import ELSEWHERE, alert, feed, retraction
from support.web import serving

TOKEN = {"Authorization": "Bearer let-me-in"}
GOOD = """/healthz /api/overview /api/events /api/events?format=csv /api/events/A /api/events/Gone
/api/events/A/alerts /api/events/A/skymap.fits /api/candidates?all=true /api/candidates?format=csv
/api/multiplets /api/pairs/A/B /api/pairs/A/Far /api/pairs/A/D /api/pairs/A/B/skymap.fits"""
BAD = {
    "/metrics": 404,
    "/api/events/Nobody": 404,
    "/api/pairs/A/Gone": 404,
    "/api/candidates?limit=0": 422,
    "/api/candidates?since=x": 422,
    "/api/candidates?after=x": 422,
}


def test_answers_follow_the_schema(pipeline, database):
    feed(pipeline, *(alert(name, day) for day, name in enumerate("ABCD")), retraction("D", 3))
    feed(pipeline, alert("Far", 9, ELSEWHERE), retraction("Gone"))
    with serving(Settings(triage_token="let-me-in"), database) as client:
        schema = OpenAPI.from_dict(client.get("/openapi.json").json())

        def check(response, status):
            assert response.status_code == status, (response.url, response.text)
            request = RequestsOpenAPIRequest(response.request)
            request.request.url = response.url.replace("A/B/C", "A%2FB%2FC")
            schema.validate_response(
                RequestsOpenAPIRequest(request.request), RequestsOpenAPIResponse(response)
            )

        for other, body, headers, status in (
            ("B", {"status": "dismissed", "ln_coherence_ratio": -3}, TOKEN, 200),
            ("Gone", {"result": {"ln_ratio_sampling_priors": 1}}, TOKEN, 200),
            ("B", {"result": {"ln_ratio_sampling_priors": 1, "events": ["A", "C"]}}, TOKEN, 422),
            ("B", {}, TOKEN, 422),
            ("Far", {"status": "queued"}, TOKEN, 404),
            ("B", {"status": "queued"}, {}, 401),
        ):
            check(client.post(f"/api/pairs/A/{other}/triage", json=body, headers=headers), status)
        for path, status in (
            dict.fromkeys([*GOOD.split(), "/api/multiplets/A/B/C"], 200) | BAD
        ).items():
            check(client.get(path), status)
        assert client.head("/healthz").status_code == 200

    with (
        Database("no/such/folder.db", checked=True) as broken,
        serving(Settings(), broken) as client,
    ):
        check(client.post("/api/pairs/A/B/triage", json={"status": "queued"}), 403)
        for path in ("/healthz", "/api/events"):
            check(client.get(path), 503)
        assert "folder.db" not in client.get("/").text

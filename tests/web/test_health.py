import re
from contextlib import contextmanager, nullcontext

from fastapi.testclient import TestClient
from prometheus_client import Counter

from chirptune.web.app import create_app


def test_readiness_says_what_is_wrong_and_liveness_does_not_care(sqlite_site):
    client = sqlite_site.client
    assert client.get("/readyz").json() == {"ready": True, "problems": []}

    sqlite_site.problems.append("the broker is away")

    response = client.get("/readyz")
    assert (response.status_code, response.json()["problems"]) == (503, ["the broker is away"])
    assert client.get("/healthz").status_code == 200


def test_readiness_shows_addresses_only_to_a_caller_with_the_token(open_site):
    site = open_site(api_token="secret", mqtt_url="mqtts://mq.corp")
    site.problems += [
        "not subscribed to the broker at mq.corp:8883",
        "the broker at mq.corp:8883 is not trusted (not valid for 'mq.corp'.): check mqtt_ca_file",
        'cannot use the database lora on db.corp: connection to server at "10.1.2.3" failed',
        "ChirpStack answered INTERNAL: redis.corp refused",
        "no route to 10.1.2.3:8080 or [fd00::1]:8080",
    ]

    for headers in ({}, {"Authorization": "Bearer wrong"}):
        text = site.client.get("/readyz", headers=headers).text
        assert not re.search(r"corp|10\.1|fd00|8883|8080|lora", text), text
        assert "the broker is not trusted" in text
        assert "check mqtt_ca_file" in text
    with_token = site.client.get("/readyz", headers={"Authorization": "Bearer secret"})
    assert with_token.json()["problems"] == site.problems


def test_a_warning_is_shown_and_leaves_the_worker_ready(sqlite_site):
    app = create_app(sqlite_site.context, sqlite_site.registry, list, nullcontext, lambda: ["hm"])

    assert TestClient(app).get("/readyz").json() == {
        "ready": True,
        "problems": [],
        "warnings": ["hm"],
    }


def test_without_its_database_the_api_answers_503_and_then_recovers(open_site, postgres):
    site = open_site(postgres.create_database().replace("postgres@", "postgres:hunter2@"))
    assert site.context.engine.url.password == "hunter2"

    with postgres.stopped():
        for method, path in [("GET", "/readyz"), ("POST", "/api/v1/plans")]:
            response = site.client.request(method, path)
            assert response.status_code == 503
            assert "cannot use the database" in response.text
            assert "hunter2" not in response.text
        site.call("GET", "/gateways", expect=503)

    assert site.get("/gateways")["total"] == 0


def test_metrics_are_those_of_the_registry(sqlite_site):
    Counter("chirptune_things", "Things", registry=sqlite_site.registry).inc(3)

    assert "chirptune_things_total 3.0" in sqlite_site.client.get("/metrics").text


def test_the_service_runs_for_as_long_as_the_application(sqlite_site):
    steps = []

    @contextmanager
    def running():
        steps.append("started")
        yield
        steps.append("stopped")

    with TestClient(create_app(sqlite_site.context, sqlite_site.registry, list, running)):
        assert steps == ["started"]
    assert steps == ["started", "stopped"]


def test_every_api_route_is_described(sqlite_site):
    paths = sqlite_site.client.get("/openapi.json").json()["paths"]

    for path, methods in paths.items():
        for operation in methods.values():
            assert operation["description"], path
            assert bool(operation.get("security")) == path.startswith("/api")


def test_the_api_can_be_tried_at_docs_with_nothing_from_the_internet(open_site, visit):
    page = visit(open_site(api_token="secret"), "docs")

    page.get_by_role("button", name="Authorize", exact=True).click()
    page.locator(".auth-container input").fill("secret")
    page.locator(".auth-container .authorize").click()
    page.locator(".auth-container .btn-done").click()
    page.locator(".opblock-get [data-path='/api/v1/plans']").click()
    page.get_by_role("button", name="Try it out").click()
    with page.expect_response(re.compile("/api/v1/plans")) as answer:
        page.get_by_role("button", name="Execute").click()

    assert answer.value.json() == {"items": [], "total": 0}

from contextlib import contextmanager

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


def test_every_api_route_is_described_and_no_page_loads_from_the_internet(sqlite_site):
    paths = sqlite_site.client.get("/openapi.json").json()["paths"]

    for path, methods in paths.items():
        for operation in methods.values():
            assert operation["description"], path
            assert bool(operation.get("security")) == path.startswith("/api")
    assert sqlite_site.client.get("/docs").status_code == 404

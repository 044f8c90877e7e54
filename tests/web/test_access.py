import re

import httpx
import pytest

from tests.support.servers import HOST, Nginx
from tests.web.browsing import served

TOKEN = "correct-horse-battery"


def api_routes(site):
    paths = site.client.get("/openapi.json").json()["paths"]
    return [
        (method, re.sub(r"{\w+}", "1", path))
        for path, methods in paths.items()
        for method in methods
        if path.startswith("/api")
    ]


@pytest.mark.parametrize(
    "header", [None, "Bearer wrong", "Bearer ", f"Basic {TOKEN}", TOKEN, "Bearer é".encode()]
)
def test_with_a_token_every_api_route_needs_it(open_site, header):
    site = open_site(api_token=TOKEN)
    routes = api_routes(site)
    assert len(routes) > 12

    for method, path in [*routes, ("get", "/api/v1/not-a-route")]:
        headers = {"Authorization": header} if header else {}
        response = site.client.request(method, path, headers=headers)
        assert (response.status_code, response.headers["www-authenticate"]) == (401, "Bearer")
        assert TOKEN not in response.text


def test_the_token_opens_the_api_under_any_name_and_probes_need_none(open_site):
    site = open_site(api_token=TOKEN)

    site.call("GET", "/plans", headers={"Authorization": f"bearer {TOKEN}", "Host": "lora.test"})
    for path in ("/", "/static/main.js", "/healthz", "/readyz", "/metrics"):
        assert site.client.get(path).status_code == 200


def test_without_a_token_proxies_and_pages_of_other_sites_are_refused(sqlite_site):
    for headers in (
        {"Origin": "https://other.test"},
        {"Origin": "null"},
        {"X-Forwarded-For": "203.0.113.9"},
        {"Forwarded": "for=203.0.113.9"},
        {"Via": "1.1 proxy"},
        {"Origin": "http://localhost:3000"},
        {"Host": "other.test:8000"},
        {"Host": "localhost.other.test", "Origin": "http://localhost.other.test"},
    ):
        sqlite_site.call("POST", "/plans", expect=403, headers=headers)
    assert sqlite_site.get("/plans")["total"] == 0

    for host in ("localhost:8000", "127.0.0.1:9", "[::1]:8000"):
        headers = {"Host": host, "Origin": f"http://{host}"}
        sqlite_site.call("POST", "/plans", expect=202, headers=headers)


@pytest.mark.parametrize(("token", "status"), [(None, 403), (TOKEN, 200)])
def test_behind_a_bare_nginx_the_api_needs_a_token(open_site, token, status):
    with (
        served(open_site(api_token=token).app) as url,
        Nginx("", f"location / {{ proxy_pass {url}; }}") as proxy,
        httpx.Client(base_url=f"http://{HOST}:{proxy.port}", trust_env=False) as client,
    ):
        answer = client.get("/api/v1/plans", headers={"Authorization": f"Bearer {TOKEN}"})
        assert answer.status_code == status
        assert client.get("/healthz").status_code == 200

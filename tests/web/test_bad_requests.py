import pytest

from chirptune.web.bodies import LARGEST_BODY_BYTES
from tests.support.samples import eui
from tests.support.sites import profile

HUGE = "9" * 30
DEVICE = f"/devices/{eui(1)}"


def test_a_bad_body_is_refused_with_its_cause(sqlite_site):
    for body, status, cause in [
        (b'{"polcy": "approx"}', 422, "polcy: there is no such field"),
        (b'{"policy": "best"}', 422, "choose from min-airtime"),
        (b'{"policy": "a\\u0000"}', 422, "unknown policy"),
        (b'{"apply": "false"}', 422, "apply"),
        (b'{"energy_budget": 0}', 422, "energy_budget"),
        (b'{"energy_budget": 1e999}', 422, "energy_budget"),
        (b'{"energy_budget": 1%s}' % (b"0" * 400), 422, "energy_budget"),
        (b'{"energy_budget": NaN}', 400, "NaN is not a number"),
        (b'{"max_changes": %s}' % HUGE.encode(), 422, "max_changes"),
        (b'{"max_changes": %s}' % (b"9" * 5_000), 400, "not valid JSON"),
        (b'{"\\ud800": 1}', 400, "not valid JSON"),
        (b'{"policy": "approx"', 400, "not valid JSON"),
        (b"policy=approx", 400, "not valid JSON"),
        (b"\xff\x00\xfe", 400, "not valid JSON"),
        (b"[]", 422, "object"),
        (b"[" * 9 + b"]" * 9, 400, "nested more than 8"),
        (b"[" * 16_000, 400, "nested more than 8"),
        (b" " * (LARGEST_BODY_BYTES + 1), 413, "16384 bytes"),
        (iter([b" " * 10_000] * 2), 413, "16384 bytes"),
    ]:
        assert cause in sqlite_site.refusal("POST", "/plans", expect=status, content=body)
    assert sqlite_site.get("/plans")["total"] == 0


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_body_is_read_as_people_send_it(sqlite_site, encoding):
    body = '{"policy": "milp"}\r\n'.encode(encoding)
    as_curl_does = {"Content-Type": "application/x-www-form-urlencoded"}

    plan = sqlite_site.call("POST", "/plans", expect=202, content=body, headers=as_curl_does)

    assert plan["policy"] == "milp"


def test_no_address_makes_a_query_fail(site):
    site.add(profile(1))
    site.call("POST", "/plans", expect=202)
    lists = ["/plans", "/plans/1/assignments", "/devices", f"{DEVICE}/uplinks"]
    for path in (*lists, "/overrides", "/gateways", "/delivery"):
        for name, value in [("offset", HUGE), ("limit", HUGE), ("limit", -1), ("offset", "\0")]:
            assert name in site.refusal("GET", path, params={name: value})
        assert site.get(path, offset=2**31 - 1, limit=2**31 - 1)["items"] == []
        assert site.get(path, limit=0)["items"] == []

    for method, path, status in [
        ("GET", f"/plans/{HUGE}", 404),
        ("GET", "/plans/-1/assignments", 404),
        ("POST", f"/plans/{HUGE}/apply", 404),
        ("POST", "/plans/2/rollback", 404),
        ("GET", "/plans/one", 422),
        ("GET", "/devices/%00", 422),
        ("GET", f"{DEVICE}%0A", 422),
        ("GET", "/devices?search=%00%ff'", 200),
        ("GET", "/devices?sort=search_text", 422),
        ("GET", "/delivery?hours=nan", 422),
        ("PATCH", f"/devices/{eui(2)}", 404),
        ("PUT", "/overrides/tag/a%00", 422),
        ("PUT", "/overrides/tag/", 422),
        ("PUT", f"/overrides/tag/{'a' * 5_000}", 422),
        ("PUT", "/overrides/tenant/a", 422),
        ("DELETE", "/overrides/tag/%00", 422),
    ]:
        site.call(method, path, {"exclude": True} if method in ("PUT", "PATCH") else None, status)
    assert site.client.get("/static/%00").status_code == 404


def test_a_bad_override_is_refused_by_name(sqlite_site):
    sqlite_site.add(profile(1))
    for field, value in [("pin_dr", 16), ("pin_dr", True), ("margin_db", "5"), ("pin_sf", 7)]:
        assert sqlite_site.refusal("PATCH", DEVICE, {field: value}).startswith(field)
    assert "body" in sqlite_site.refusal("PATCH", DEVICE)

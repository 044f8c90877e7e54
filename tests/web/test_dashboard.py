from playwright.sync_api import expect
from sqlalchemy import text

from chirptune.profiles.profile import Fault
from chirptune.radio.settings import RadioSettings
from chirptune.rollout.status import PlanState
from chirptune.store.events import add_events
from chirptune.store.flags import Flag, set_flag
from tests.support.samples import decoded, eui, fleet
from tests.support.sites import NOW_S, profile
from tests.support.store import refresh_profiles

MARKUP = "<img src=x onerror=alert(1)><b>bold</b>"
PHONE = {"viewport": {"width": 360, "height": 740}, "is_mobile": True, "has_touch": True}


def button(scope, name):
    return scope.get_by_role("button", name=name, exact=True)


def tab_to(page, target):
    expect(target).to_be_visible()
    for _ in range(30):
        if target.evaluate("element => element === document.activeElement"):
            return
        page.keyboard.press("Tab")
    raise AssertionError("the keyboard does not reach it")


def press(page, target):
    tab_to(page, target)
    page.keyboard.press("Enter")


def test_the_token_opens_an_empty_install_which_says_what_to_do(open_site, visit):
    page = visit(open_site(api_token="open+sesame"))

    for token, shown in (("wröng", "That token was refused"), ("open+sesame", "chirptune doctor")):
        page.get_by_label("API token").fill(token)
        page.keyboard.press("Enter")
        expect(page.locator("main")).to_contain_text(shown)

    button(page, "Sign out").click()
    expect(page.locator("h1")).to_have_text("Sign in")
    page.goto("/#token=open+sesame")
    expect(page.locator("h1")).to_have_text("No device has been heard yet")
    assert "sesame" not in page.url


def test_a_plan_is_made_applied_and_rolled_back_by_keyboard(sqlite_site, visit):
    site = sqlite_site
    site.add(profile(1), profile(2))
    page = visit(site)
    dialog, state = page.get_by_role("dialog"), page.locator(".title .badge")

    press(page, button(page, "New plan"))
    page.keyboard.type("min")
    press(page, button(dialog, "Make plan"))
    expect(state).to_have_text("Queued")
    site.solve(1)
    expect(page.get_by_role("row").filter(has_text=eui(2))).to_contain_text("DR5")
    assert site.get("/plans/1")["policy"] == "min-airtime"

    press(page, button(page, "Apply"))
    expect(dialog).to_contain_text("2 devices")
    page.keyboard.press("Enter")
    expect(dialog).to_be_hidden()
    assert site.get("/plans/1")["state"] == "ready"

    for verb, outcome in (("Apply", "Rolling out"), ("Roll back", "Rolling back")):
        press(page, button(page, verb))
        press(page, button(dialog, verb))
        expect(state).to_have_text(outcome)
        expect(dialog).to_be_hidden()


def test_budgets_are_compared_on_request_and_a_plan_is_cancelled(sqlite_site, visit):
    site = sqlite_site
    site.add(profile(1), profile(2, dr=5, settings=RadioSettings(5, 2), power_known=True))
    page = visit(site, "#/devices")
    expect(page.locator("tbody tr")).to_contain_text(["DR0 · power unknown", "DR5 · power 2"])

    page.goto("/#/plans")
    button(page, "New plan").click()
    page.get_by_label("Other budgets").fill("1,5")
    button(page, "Make plan").click()
    expect(page.get_by_role("alert")).to_contain_text("such as 0.9")
    page.get_by_label("Other budgets").fill("0.8, 1.5")
    button(page, "Make plan").click()
    expect(page.locator(".title .badge")).to_have_text("Queued")
    site.solve(1)
    for shown in ("Budget 0.8", "Budget 1.5", "Whole battery a day", "meter-1"):
        expect(page.locator("main")).to_contain_text(shown)

    button(page, "Cancel plan").click()
    button(page.get_by_role("dialog"), "Cancel plan").click()
    expect(page.locator(".title .badge")).to_have_text("Cancelled")


def test_the_overview_has_the_measured_and_the_waiting_gain_and_the_worst_finding(
    sqlite_site, visit
):
    site = sqlite_site
    site.add(profile(1), profile(2, fault=Fault.COUNTER_RESET, fault_events=50))
    site.plan(apply=True)
    page = visit(site, "#/findings")
    measured = {
        "loss_change": {"mean": -0.031, "low": -0.042, "high": -0.02},
        "forecast_loss_change": -0.035,
        "devices": 40,
        "compared_with": 12,
    }

    def with_gains(route):
        overview = route.fetch().json()
        overview["plan_in_force"]["measured_gain"] = measured
        waiting = {"plan_id": 2, "messages_per_day": 57.3}
        route.fulfill(json=overview | {"plan_age_s": 3 * 86_400, "waiting_gain": waiting})

    expect(page.locator("main")).to_contain_text("meter-2")
    page.route("**/overview?*", with_gains)
    page.get_by_role("link", name="Overview").click()
    figures = ("-3.1points", "interval -4.2 to -2.0", "-3.5points")
    for shown in (*figures, "12 unchanged devices", "3 d old", "57 more messages", "1 finding."):
        expect(page.locator("main")).to_contain_text(shown.replace("-", "\N{MINUS SIGN}"))
    page.unroute_all(behavior="wait")


def test_overrides_are_edited_and_a_contradiction_is_shown(sqlite_site, visit):
    sqlite_site.add(profile(1))
    page = visit(sqlite_site, f"#/devices/{eui(1)}")

    button(page, "Edit overrides").click()
    page.get_by_label("DR at least").fill("4")
    page.get_by_label("DR at most").fill("2")
    button(page, "Save").click()
    expect(page.get_by_role("alert")).to_contain_text("4 is above max_dr 2")

    sqlite_site.call("PATCH", f"/devices/{eui(1)}", {"margin_db": 6})
    page.get_by_label("DR at least").fill("0")
    button(page, "Save").click()
    expect(page.locator("main")).to_contain_text("DR at most2")
    overrides = sqlite_site.get(f"/devices/{eui(1)}")["overrides"]
    assert overrides == {"min_dr": 0, "max_dr": 2, "margin_db": 6}


def test_trouble_is_announced_on_every_page(sqlite_site, visit):
    site = sqlite_site
    site.add(profile(1), profile(2))
    site.move(site.plan(apply=True), PlanState.PAUSED, "1 of its devices went silent")
    site.add_silent(profile(2))
    site.db(set_flag, Flag.FEED_SILENT, True)
    site.problems.append("the broker is away")
    page = visit(site, "#/gateways")

    expect(page.locator("#alerts .alert")).to_contain_text(
        ["The broker is away", "No uplinks", "1 device went silent", "Plan 1 is paused"]
    )
    page.get_by_role("link", name="Show silent devices").click()
    expect(page.locator("tbody tr")).to_contain_text(["meter-2"])

    page.context.set_offline(True)
    expect(page.locator("#alerts")).to_contain_text("out of date")
    expect(page.locator("tbody tr")).to_contain_text(["meter-2"])


def test_every_page_fits_a_phone_and_names_stay_text(sqlite_site, visit):
    site = sqlite_site
    site.db(add_events, decoded(fleet(devices=1, uplinks=50, lost=(20,))), NOW_S)
    site.db(refresh_profiles)
    site.add(profile(1, name=MARKUP + "x" * 80, tags={MARKUP: MARKUP}))
    site.add(profile(2, name=MARKUP, fault=Fault.STUCK_COUNTER, fault_events=50))
    site.plan(apply=True)
    page = visit(site, color_scheme="dark", **PHONE)

    for path, shown in [
        ("", "Plan 1"),
        ("findings", MARKUP),
        ("plans", "Rolling out"),
        ("plans/1", "Check by simulation"),
        ("gateways", "868.1"),
        ("devices", MARKUP),
        (f"devices/{eui(1)}", f"{MARKUP}={MARKUP}"),
        (f"devices/{eui(0)}", "dBm"),
        ("plans/9", "There is no plan 9"),
    ]:
        page.goto(f"/#/{path}")
        expect(page.locator("main")).to_contain_text(shown)
        expect(page.locator("main img, main b")).to_have_count(0)
        assert page.evaluate("document.documentElement.scrollWidth") <= 360, path
        if not path:
            expect(page.locator(".chart .band")).to_have_text("Plan 1")


def test_the_overview_does_not_wait_for_the_gateways_load(sqlite_site, visit):
    sqlite_site.add(profile(1))
    page, held = visit(sqlite_site, "#/plans"), []
    page.route("**/gateways?*", lambda route: held.append(route))

    page.get_by_role("link", name="Overview").click()
    expect(page.locator("main")).to_contain_text("Working out the load")
    held.pop().continue_()
    page.unroute("**/gateways?*")
    expect(page.locator("main")).to_contain_text("868.1")


def test_a_device_is_found_among_100_000_while_typing(sqlite_site, visit):
    many = text("""
        WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 100000)
        INSERT INTO devices (dev_eui, name, application_name, search_text, last_seen_s, period_s,
                             dr, tx_power_index, nb_trans, adr, frames, loss, gateways)
        SELECT printf('%016x', i), printf('m%06d', i), '', printf('m%06d', i), 0, 600,
               5, 0, 1, true, 9, 0, 1 FROM n
    """)
    sqlite_site.db(lambda connection: connection.execute(many))
    page = visit(sqlite_site, "#/devices")

    button(page, "Next").click()
    expect(page.locator(".pager")).to_contain_text("51\N{EN DASH}100 of 100,000")
    page.get_by_role("searchbox").press_sequentially("m0777")
    expect(page.get_by_role("status")).to_have_text("100 devices found")
    page.keyboard.type("77")
    expect(page.locator("tbody tr")).to_contain_text(["m077777"])
    expect(page.locator("tbody tr")).to_have_count(1)
    page.get_by_role("link", name="Devices").click()
    expect(page.get_by_role("searchbox")).to_have_value("")

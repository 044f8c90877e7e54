import pytest

from chirptune.profiles.events import UplinkKind
from chirptune.profiles.profile import Link
from chirptune.radio.settings import RadioSettings
from chirptune.store.events import add_events
from tests.support.samples import decoded, eui, v3_up, v4_up
from tests.support.sites import NOW_S, profile

DEVICE = f"/devices/{eui(1)}"


def names(page):
    return [device["name"] for device in page["items"]]


def test_the_list_is_searched_sorted_filtered_and_paged(site):
    site.add(profile(1, name="b 100%"), profile(2, name="a", missed_frames=9), profile(3, name="c"))
    site.add_silent(profile(3))

    assert names(site.get("/devices", sort="name")) == ["a", "b 100%", "c"]
    assert names(site.get("/devices", sort="loss", descending=True, limit=1)) == ["a"]
    assert names(site.get("/devices", search="%")) == ["b 100%"]
    assert names(site.get("/devices", search=eui(3).upper())) == ["c"]
    assert names(site.get("/devices", state="silent")) == ["c"]
    assert names(site.get("/devices", state="standard_adr")) == ["b 100%", "a"]
    last = site.get("/devices", sort="last_seen_at", limit=5, offset=2)
    assert (last["total"], [device["state"] for device in last["items"]]) == (3, ["silent"])
    overview = site.get("/overview")
    assert (overview["devices_by_dr"], overview["steered"]) == ({"0": 3}, {"silent": 1})


def test_a_device_is_shown_after_its_first_uplink(site):
    assert "no uplink" in site.refusal("GET", DEVICE, expect=404)
    site.db(add_events, decoded([v4_up(1, f_cnt=7, snr=-3.0)]), NOW_S)

    device = site.get(f"/devices/{eui(1).upper()}")

    assert (device["name"], device["region"], device["sf"]) == ("meter-1", "EU868", 9)
    assert (device["profile"]["tags"], device["profile"]["f_cnt"]) == ({"site": "north"}, 7)
    assert "1 of 20 frames" in device["reason"]
    (uplink,) = site.get(f"{DEVICE}/uplinks")["items"]
    assert (uplink["time"], uplink["level_dbm"]) == ("2025-06-15T15:17:00Z", -120)


def test_a_device_with_no_gateway_and_no_known_region_is_shown_too(sqlite_site):
    bare = v3_up(1, rxInfo=[], txInfo={"frequency": 923_200_000, "dr": 2})
    sqlite_site.db(add_events, decoded([bare]), NOW_S)

    device = sqlite_site.get(DEVICE)

    assert (device["links"], device["margin_db"]) == ([], None)
    assert "region cannot be told" in device["reason"]
    assert sqlite_site.get("/gateways")["total"] == 0


def test_margins_are_above_the_floor_of_the_present_settings(sqlite_site):
    links = (Link("near", -100.0, 2.0, 50), Link("covered", -105.0, 2.0, 50, shadow_db=20.0))
    sqlite_site.add(profile(1, dr=5, settings=RadioSettings(5, tx_power_index=3), links=links))

    device = sqlite_site.get(DEVICE)

    # SF7 needs -124.5 dBm, and three steps of power cost 6 dB.
    assert [link["margin_db"] for link in device["links"]] == [18.5, -6.5]
    assert device["margin_db"] == 18.5


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({}, "no plan in force includes it"),
        ({"adr": False}, "ADR is off on the device"),
        ({"carriage": UplinkKind.RELAYED}, "sends through a relay"),
        ({"tags": {"chirptune_exclude": "true"}}, "excluded by an override"),
    ],
)
def test_a_device_in_no_plan_has_a_reason(sqlite_site, fields, reason):
    sqlite_site.add(profile(1, **fields))

    device = sqlite_site.get(DEVICE)

    assert (device["state"], device["plan"]) == ("standard_adr", None)
    assert reason in device["reason"]


def test_a_patch_merges_and_null_clears(site):
    site.add(profile(1))

    site.call("PATCH", DEVICE, {"min_dr": 2, "margin_db": 8})
    device = site.call("PATCH", f"/devices/{eui(1).upper()}", {"max_dr": 4, "margin_db": None})

    assert device["overrides"] == {"min_dr": 2, "max_dr": 4}
    assert site.refusal("PATCH", DEVICE, {"pin_dr": 5}) == "pin_dr 5 is above max_dr 4"
    assert site.get(DEVICE)["overrides"] == {"min_dr": 2, "max_dr": 4}
    site.call("PATCH", DEVICE, {"min_dr": None, "max_dr": None})
    assert site.get("/overrides") == {"items": [], "total": 0}


def test_overrides_of_tags_and_profiles_reach_a_device_and_may_not_be_contradicted(site):
    site.add(profile(1, tags={"site": "north/east"}))
    site.call("PUT", "/overrides/device-profile/Meter", {"max_dr": 5, "mobile": True})
    site.call("PUT", "/overrides/tag/site=north/east", {"max_dr": 3})

    assert "min_dr 4 is above max_dr 3" in site.refusal("PATCH", DEVICE, {"min_dr": 4})
    device = site.call("PATCH", DEVICE, {"min_dr": 2})
    assert device["effective_overrides"] == {"min_dr": 2, "max_dr": 3, "mobile": True}
    refusal = site.refusal("PUT", "/overrides/tag/site=north/east", {"max_dr": 1})
    assert f"{eui(1)}, min_dr 2 is above max_dr 1" in refusal

    site.call("DELETE", "/overrides/tag/site=north/east", expect=204)
    assert site.get(DEVICE)["effective_overrides"]["max_dr"] == 5
    assert site.get("/overrides", limit=1)["items"] == [
        {"scope": "device", "key": eui(1), "fields": {"min_dr": 2}}
    ]


def test_a_device_whose_wider_overrides_clash_can_still_be_excluded(sqlite_site):
    sqlite_site.add(profile(1, tags={"deep": "yes"}))
    sqlite_site.call("PUT", "/overrides/device-profile/Meter", {"min_dr": 4})
    sqlite_site.call("PUT", "/overrides/tag/deep", {"max_dr": 1})

    assert "contradict" in sqlite_site.get(DEVICE)["reason"]
    assert "excluded" in sqlite_site.call("PATCH", DEVICE, {"exclude": True})["reason"]


def test_a_device_can_be_excluded_before_it_is_heard(sqlite_site):
    sqlite_site.call("PUT", f"/overrides/device/{eui(1).upper()}", {"exclude": True})
    sqlite_site.add(profile(1))

    assert sqlite_site.get(DEVICE)["overrides"] == {"exclude": True}

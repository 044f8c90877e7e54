import pytest

from chirptune.planning.model import predict
from chirptune.profiles.profile import Link
from chirptune.radio.regions import EU868
from chirptune.radio.settings import RadioSettings
from chirptune.store.events import add_events
from chirptune.web import cache
from tests.support.samples import decoded, fleet
from tests.support.sites import NOW_S, profile
from tests.support.store import refresh_profiles

# Of a 23-byte frame at 125 kHz, by the formula in Semtech's data sheets.
SF7_S, SF12_S = 0.061696, 1.482752


def cells(gateway):
    return {(cell["frequency_hz"], cell["sf"]): cell["utilisation"] for cell in gateway["load"]}


def test_load_counts_copies_pins_and_only_what_each_gateway_can_hear(site):
    on_the_floor = (Link("near", -100.0, 2.0, 50), Link("far", -124.0, 2.0, 50))
    pinned = RadioSettings(5, nb_trans=3, channels_hz=(868_100_000,))
    site.add(
        profile(1, links=on_the_floor[:1], channels_seen_hz=(868_100_000, 868_300_000)),
        profile(2, dr=5, settings=pinned, links=on_the_floor),
        profile(3, links=on_the_floor, last_seen_s=NOW_S - 30 * 86_400),
    )

    near, far = site.get("/gateways")["items"]

    hopping = SF12_S / 600 / 2
    expected = {(868_100_000, 12): hopping, (868_300_000, 12): hopping}
    assert cells(near) == pytest.approx(expected | {(868_100_000, 7): 3 * SF7_S / 600}, rel=1e-4)
    # A quarter of a standard deviation above SF7's floor, less the tail of deep fades.
    assert cells(far) == pytest.approx({(868_100_000, 7): 3 * SF7_S / 600 * 0.599}, rel=0.02)
    assert (near["devices"], near["best_for_devices"], far["best_for_devices"]) == (2, 2, 0)
    assert site.get("/gateways", offset=1)["items"] == [far]


def test_the_peak_of_a_large_fleet_is_the_planners(sqlite_site):
    profiles = [profile(n, dr=n % 6, level_dbm=-100.0 - n % 29) for n in range(2_500)]
    sqlite_site.add(*profiles)

    (gateway,) = sqlite_site.get("/gateways")["items"]

    forecast = predict(EU868, profiles, [each.settings for each in profiles]).forecast
    assert gateway["devices"] == 2_500
    assert gateway["max_utilisation"] == pytest.approx(forecast.max_utilisation, rel=0.02)


def test_a_dear_answer_is_kept_and_then_renewed_behind_the_callers_back(monkeypatch):
    now_s, answers, renewals = [0.0], iter("abc"), []
    monkeypatch.setattr(cache, "monotonic", lambda: now_s[0])

    def compute():
        now_s[0] += 5
        return next(answers)

    dear = cache.CostCache(compute)
    assert dear.get(renewals.append) == "a"
    assert dear.get(lambda renew: renew()) == "a"
    now_s[0] += 100
    assert dear.get(renewals.append) == "a"
    renewals.pop()()
    assert dear.get(renewals.append) == "b"


def test_delivery_counts_what_was_heard_and_missed(site):
    site.db(add_events, decoded(fleet(devices=2, uplinks=50, lost=(10, 11, 30))), NOW_S)
    site.db(refresh_profiles)

    periods = site.get("/delivery")["items"]

    assert [sum(period[name] for period in periods) for name in ("heard", "missed")] == [94, 6]
    assert (periods[0]["start_at"], periods[0]["end_at"]) == (
        "2025-06-15T15:10:00Z",
        "2025-06-15T15:15:00Z",
    )

"""Findings and gateway names, from events to the API and the metrics."""

import pytest
from chirpstack_api import api

from chirptune.chirpstack.v4.gateway_names import GatewayNames
from chirptune.runtime.learning import note_arrivals
from chirptune.settings import Settings
from chirptune.store.events import add_events
from tests.support.network import VIRTUAL_FORMS, chirpstack  # noqa: F401
from tests.support.samples import GATEWAY, PERIOD_S, START_S, decoded, eui, v4_up
from tests.support.sites import NOW_S
from tests.support.store import refresh_profiles


def uplinks(device, numbers, stuck=False):
    events = [v4_up(device, 0 if stuck else n, START_S + n * PERIOD_S) for n in numbers]
    for number, event in enumerate(events):
        event["txInfo"]["frequency"] += 200_000 * (number % 3)
    return decoded(events)


def counted(site, code, severity):
    labels = {"code": code, "severity": severity}
    names = ("chirptune_findings", "chirptune_finding_devices")
    return [site.registry.get_sample_value(name, labels) for name in names]


def test_a_stuck_counter_is_named_in_the_api_and_counted_in_the_metrics(site):
    events = [*uplinks(1, range(60)), *(e for n in (2, 3) for e in uplinks(n, range(60), True))]
    site.db(add_events, events, NOW_S)
    site.db(refresh_profiles)

    [finding] = site.get("/findings")["items"]

    assert (finding["code"], finding["severity"]) == ("stuck_counter", "warning")
    assert finding["devices"] == [{"dev_eui": eui(n), "name": f"meter-{n}"} for n in (2, 3)]
    assert counted(site, "stuck_counter", "warning") == [1, 2]
    assert counted(site, "dead_channel", "critical") == [0, 0]


def test_a_healthy_device_has_no_finding_and_counts_though_its_profile_is_old(sqlite_site):
    site = sqlite_site
    site.db(add_events, uplinks(1, range(40)), NOW_S)
    site.db(refresh_profiles)
    site.db(add_events, uplinks(1, range(40, 60)), NOW_S)
    note_arrivals(site.context)

    assert site.get("/findings")["items"] == []
    [gateway] = site.get("/gateways", gateway_ids=f"{GATEWAY.upper()},01")["items"]
    assert gateway["devices"] == 1
    assert site.get("/gateways", gateway_ids="01")["total"] == 0


@pytest.mark.parametrize("form", VIRTUAL_FORMS)
def test_gateways_get_their_names_from_chirpstack(open_network, form):
    net = open_network(form)
    request = api.GetGatewayRequest(gateway_id=net.gateway.gateway_id)
    mast = net.api.call(net.api.gateways.Get, request).gateway
    mast.gateway_id, mast.name = GATEWAY, "Water tower"
    net.api.call(net.api.gateways.Create, api.CreateGatewayRequest(gateway=mast))
    names = GatewayNames(Settings(chirpstack_url=net.api_url, chirpstack_token=net.api_token))

    found = names.of(["relay-01020304", eui(9), GATEWAY])

    assert found == {"relay-01020304": "", eui(9): "", GATEWAY: "Water tower"}

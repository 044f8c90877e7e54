"""Other writers, missing devices, bad keys and a server that goes away."""

import json

import pytest

from chirptune.chirpstack.plugin import TARGET_VARIABLE
from chirptune.radio.settings import RadioSettings
from tests.support.checks import (
    STRONG_DBM,
    add_plain_device,
    assert_fleet_follows,
    assert_left_to_standard_adr,
    has_target,
)


def test_an_update_changes_only_our_variable(loop):
    device = add_plain_device(loop)
    loop.learn()
    loop.pin(device, dr=3)
    plan_id = loop.plan(apply=False)
    edited = loop.net.record(device)
    edited.name, edited.description = "renamed meanwhile", "on the roof"
    edited.variables["theirs"], edited.tags["floor"] = "kept", "3"
    loop.net.update(edited)

    loop.apply(plan_id)
    loop.wait_for(plan_id, "applied")

    record = loop.net.record(device)
    del record.variables[TARGET_VARIABLE]
    assert (record, device.settings.dr) == (edited, 3)


@pytest.mark.parametrize("planned", [RadioSettings(2, 0), RadioSettings(5, 2)], ids=str)
def test_a_target_that_another_writer_erased_is_restored(loop, planned):
    device = loop.net.add_device(STRONG_DBM)
    loop.learn()
    stale = loop.net.record(device)
    loop.pin(device, planned.dr, planned.tx_power_index)
    loop.roll_out()

    loop.net.update(stale)
    loop.run_until(lambda: device.settings != planned)
    loop.run_until(lambda: device.settings == planned, rounds=30)
    loop.run(12)

    assert (device.settings, loop.rollout(device).status) == (planned, "confirmed")


@pytest.mark.parametrize("spoil", ["{not json", '{"v": 1, "dr": "five"}', "null", "expired"])
def test_a_malformed_or_expired_target_gives_standard_adr(loop, spoil):
    device = loop.net.add_device(STRONG_DBM)
    loop.learn()
    loop.pin(device, dr=2)
    loop.roll_out()
    loop.stop()

    record = loop.net.record(device)
    expired = json.dumps(json.loads(record.variables[TARGET_VARIABLE]) | {"expires": 1})
    record.variables[TARGET_VARIABLE] = expired if spoil == "expired" else spoil
    loop.net.update(record)
    loop.run(6)

    assert device.settings == RadioSettings(5, 7)


def test_a_profile_without_the_plugin_is_fixed_load_and_its_row_says_what_to_set(loop):
    ours, theirs = add_plain_device(loop), add_plain_device(loop, adr_algorithm="default")
    loop.learn()
    for device in (ours, theirs):
        loop.pin(device, dr=3)

    plan_id = loop.roll_out()

    assert (ours.settings.dr, theirs.settings.dr) == (3, 5)
    assert "set the ADR algorithm" in loop.row(plan_id, theirs).assignment.reason
    assert_left_to_standard_adr(loop, theirs)


@pytest.mark.parametrize("key", ["global", "tenant"])
def test_a_deleted_device_is_named_as_such_and_the_rest_go_on(loop, key):
    if key == "tenant":
        loop.restart(chirpstack_token=loop.net.tenant_token())
    deleted, other = add_plain_device(loop), add_plain_device(loop)
    loop.learn()
    for device in (deleted, other):
        loop.pin(device, dr=3)
    plan_id = loop.plan(apply=False)

    deleted.switched_off = True
    loop.net.delete(deleted)
    loop.apply(plan_id)
    loop.wait_for(plan_id, "applied")

    row = loop.row(plan_id, deleted)
    assert (row.status, other.settings.dr) == ("skipped", 3)
    assert "deleted" in row.note
    assert loop.service.control_problems() == []


def test_a_bad_token_is_named_as_such_and_costs_no_device_its_turn(loop, caplog):
    device = add_plain_device(loop)
    loop.learn()
    loop.pin(device, dr=3)

    loop.restart(chirpstack_token="not-a-real-key")
    plan_id = loop.plan()
    loop.run(6)
    [problem] = loop.service.control_problems()
    assert "CHIRPSTACK_TOKEN" in problem
    assert "not-a-real-key" not in problem + caplog.text
    assert not has_target(loop, device)

    loop.restart(chirpstack_token=loop.net.api_token)
    loop.wait_for(plan_id, "applied")
    assert_fleet_follows(loop, plan_id)

"""An operator's limits, by device, tag, device profile, tenant and application."""

import pytest

from chirptune.rollout.overrides import Override, Scope
from chirptune.store.overrides import save_override
from tests.support.checks import STRONG_DBM, add_plain_device, assert_left_to_standard_adr


def test_the_narrower_override_wins_and_all_outlast_a_rejoin(loop):
    plain = loop.net.add_device(STRONG_DBM)
    tagged, singled_out = (loop.net.add_device(STRONG_DBM, tags={"site": "pit"}) for _ in range(2))
    loop.learn()
    loop.db(save_override, Scope.DEVICE_PROFILE, loop.net.profile_id(), Override(max_dr=4))
    loop.db(save_override, Scope.TAG, "site=pit", Override(max_dr=3))
    loop.override(singled_out, max_dr=2)

    for _ in range(2):
        loop.roll_out("min-airtime")
        assert [device.settings.dr for device in (plain, tagged, singled_out)] == [4, 3, 2]
        for device in loop.net.devices:
            device.rejoin()
        loop.learn(8)


def test_a_larger_margin_slows_only_its_device(standin_loop):
    loop = standin_loop
    usual, careful = add_plain_device(loop), add_plain_device(loop)
    loop.learn()
    loop.override(careful, margin_db=12.0)

    loop.roll_out("min-airtime")

    assert usual.settings.dr == 5
    assert 7.5 + 2.5 * (5 - careful.settings.dr) >= 12


def test_excluding_a_steered_device_hands_it_back_at_once(loop):
    device = loop.net.add_device(STRONG_DBM)
    loop.learn()
    loop.pin(device, dr=2)
    loop.roll_out()

    loop.override(device, exclude=True)
    loop.run(2)

    assert_left_to_standard_adr(loop, device)
    assert "excluded" in loop.row(loop.plan(apply=False), device).assignment.reason


def test_an_override_made_after_a_plan_still_stops_it(standin_loop):
    loop = standin_loop
    device = add_plain_device(loop)
    loop.learn()
    loop.pin(device, dr=2)
    plan_id = loop.plan(apply=False)

    loop.override(device, min_dr=4)
    loop.apply(plan_id)
    loop.wait_for(plan_id, "applied")

    assert (loop.row(plan_id, device).status, device.link_adr) == ("skipped", [])


def test_overrides_that_contradict_each_other_are_named_and_change_nothing(standin_loop):
    loop = standin_loop
    device = add_plain_device(loop, tags={"deep": ""})
    loop.learn()
    loop.db(save_override, Scope.TAG, "deep", Override(max_dr=1))
    loop.override(device, min_dr=3)

    plan_id = loop.roll_out()

    assert "min_dr 3 is above max_dr 1" in loop.row(plan_id, device).assignment.reason
    assert_left_to_standard_adr(loop, device)


@pytest.mark.parametrize("scope", ["tenants", "applications"])
def test_a_device_out_of_scope_is_never_written_to_and_still_counts_as_load(open_loop, scope):
    loop = open_loop(**{scope: ["another"]})
    device = add_plain_device(loop)
    loop.learn()
    loop.pin(device, dr=2)

    plan_id = loop.roll_out()
    assert_left_to_standard_adr(loop, device)
    assert loop.stored_plan(plan_id).result.regions[0]["after"]["messages_per_day"] > 100

    loop.restart(**{scope: [loop.net.tenant_id, loop.net.application_id]})
    loop.roll_out()
    assert device.settings.dr == 2

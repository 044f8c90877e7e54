"""Named checks that the scenarios share. They look at the devices, not at our own records."""

from chirptune.chirpstack.plugin import TARGET_VARIABLE
from chirptune.radio.settings import RadioSettings

# The level at which an SF7 frame has an SNR of 0.5 dB, 8 dB above its floor. There, standard ADR
# leaves a device that joined at DR5 alone.
PLAIN_DBM = -116.5
STRONG_DBM = -80.0
SF7_FLOOR_DBM = -124.5


def add_plain_device(loop, **fields):
    return loop.net.add_device(PLAIN_DBM, **{"join_dr": 5, **fields})


def crowd_level_dbm(index, policy):
    """`approx` has work where standard ADR puts all on SF7; `joint` where it uses SF7 to SF10."""
    return -108.0 + index % 8 if policy == "approx" else -108.0 - index % 12


def margin_db(device):
    """Of its best link above the SNR floor, in EU868."""
    floor_dbm = SF7_FLOOR_DBM - 2.5 * (5 - device.settings.dr)
    return max(device.links.values()) - 2 * device.settings.tx_power_index - floor_dbm


def requests_since(device, mark):
    """`mark` is an earlier `len(device.link_adr)`."""
    return [
        RadioSettings(e.request.dr, e.request.tx_power_index, e.request.nb_trans)
        for e in device.link_adr[mark:]
    ]


def refusals(device):
    return [e for e in device.link_adr if e.answer is not None and not e.answer.accepted]


def has_target(loop, device):
    return TARGET_VARIABLE in loop.net.record(device).variables


def assert_fleet_follows(loop, plan_id):
    for device in loop.net.devices:
        row = loop.row(plan_id, device)
        planned, story = row.assignment, f"{device} is {row.status}: {row.note}"
        assert row.status in ("confirmed", *["unchanged"] * (not planned.changed)), story
        if planned.power_known:
            assert device.settings == planned.settings, story
        elif planned.ladder:
            # The row's power counts from one that nobody knew. Its ladder goes by the true level.
            assert planned.ladder.holds(device.settings), story


def assert_left_to_standard_adr(loop, device):
    rollout = loop.rollout(device)
    assert rollout is None or not rollout.steered
    assert not has_target(loop, device)

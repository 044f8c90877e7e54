"""A rollout that one release has stored, every later one must read."""

import json

import msgspec

from chirptune.planning.plan import Assignment
from chirptune.planning.request import PlanOptions
from chirptune.rollout.states import DeviceRollout
from chirptune.store.plans import PlanResult

SETTINGS = {"dr": 3, "tx_power_index": 2, "nb_trans": 2, "channels_hz": [868_100_000]}
GOAL = {"settings": SETTINGS, "power_known": False, "min_dr": 1}
GOAL |= {"ladder": {"rungs": [[-99.0, 0, 0, 1], [2.5, 3, 2, 2]], "noise_dbm": -115.5}}
CHANGE = {"goal": GOAL, "purpose": "rescue", "outcome": "rescued", "then_release": True}
CHANGE |= {"step": SETTINGS, "detour": SETTINGS, "requests": 2, "refused_once": True}
REQUEST = {"settings": SETTINGS, "sent_s": 10.5, "f_cnt": 71, "no_repeats": True}
ROLLOUT = {
    "dev_eui": "00" * 8,
    "state": {
        "type": "silent",
        "resume": {"type": "requested", "change": CHANGE, "request": REQUEST, "read_f_cnt": 72},
        "stranded": True,
    },
    "radio": {"settings": SETTINGS, "power_known": True, "since_f_cnt": 68},
    "last_uplink": {"dev_addr": "01ab23cd", "f_cnt": 70, "time_s": 9.5},
    "plan_id": 4,
    "region": "EU868",
    "network_channels_hz": [868_100_000, 868_300_000],
    "previous": {"goal": GOAL, "plan_id": 3},
    "dr_under_adr": 5,
    "note": "why",
    "failures": 1,
}
ASSIGNMENT = {"dev_eui": "00" * 8, "current": SETTINGS, "settings": SETTINGS, "sf": 9}
ASSIGNMENT |= {"reason": "why", "margin_db": 6.5, "loss_before": 0.5, "loss_after": 0.25}
OPTIONS = {"pin_channels": True, "energy_budget": 1.5, "max_changes": 9, "margin_db": 4.5}
RESULT = {"regions": [{"region": "EU868"}], "warnings": ["careful"]}


def test_every_stored_field_is_read_whatever_a_later_release_adds():
    stored_as = {
        DeviceRollout: ROLLOUT,
        Assignment: ASSIGNMENT,
        PlanOptions: OPTIONS,
        PlanResult: RESULT,
    }
    for kind, stored in stored_as.items():
        read = msgspec.json.decode(json.dumps(stored | {"new": 1}), type=kind)
        again = json.loads(msgspec.json.encode(read))
        assert {name: again[name] for name in stored} == stored

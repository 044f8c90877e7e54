"""A rollout that one release has stored, every later one must read."""

import json

import msgspec

from chirptune.planning.plan import Assignment
from chirptune.planning.request import PlanOptions
from chirptune.rollout.control import Control
from chirptune.store.plans import PlanResult

SETTINGS = {"dr": 3, "tx_power_index": 2, "nb_trans": 2, "channels_hz": [868_100_000]}
CONTROL = {
    "dev_eui": "00" * 8,
    "plan_id": 4,
    "region": "EU868",
    "network_channels_hz": [868_100_000, 868_300_000],
    **dict.fromkeys(["desired", "confirmed", "last_good", "origin", "unsteered"], SETTINGS),
    "dev_addr": "01ab23cd",
    "seen_f_cnt": 70,
    "seen_s": 9.5,
    "phase": "asked",
    "purpose": "rescue",
    "status": "silent",
    "outcome": "rescued",
    "note": "why",
    "origin_steered": True,
    "release_on_arrival": True,
    "planned_margin_db": 6.5,
    "believed_tx_power_index": 1,
    "request": {"settings": SETTINGS, "sent_s": 10.5, "f_cnt": 71},
    "attempts": 2,
    "deferrals": 1,
    "not_before_s": 11.5,
    "silent": True,
    "dormant": True,
    "confirmed_f_cnt": 68,
    "frames_since_confirmed": 3,
    "audited_f_cnt": 60,
    "unchecked_hold": True,
    "changed_f_cnt": 68,
    "heard": 3,
    "missed": 1,
    "lessons": {
        "refused_drs": [5],
        "refused_tx_power_indices": [7],
        "no_masks": True,
        "resting_because": "why",
        "resting_until_s": 12.5,
    },
}
ASSIGNMENT = {"dev_eui": "00" * 8, "current": SETTINGS, "settings": SETTINGS, "sf": 9}
ASSIGNMENT |= {"reason": "why", "margin_db": 6.5, "loss_before": 0.5, "loss_after": 0.25}
OPTIONS = {"pin_channels": True, "energy_budget": 1.5, "max_changes": 9, "margin_db": 4.5}
RESULT = {"regions": [{"region": "EU868"}], "warnings": ["careful"]}


def test_every_stored_field_is_read_whatever_a_later_release_adds():
    stored_as = {Control: CONTROL, Assignment: ASSIGNMENT, PlanOptions: OPTIONS, PlanResult: RESULT}
    for kind, stored in stored_as.items():
        read = msgspec.json.decode(json.dumps(stored | {"new": 1}), type=kind)
        again = json.loads(msgspec.json.encode(read))
        assert {name: again[name] for name in stored} == stored

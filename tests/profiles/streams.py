"""Event streams as one device would cause them."""

from random import Random

from chirptune.profiles.events import DeviceInfo, Reception, Uplink
from chirptune.profiles.profile import KnownSettings
from chirptune.radio.link_budget import gateway_report, sensitivity_dbm
from chirptune.radio.settings import RadioSettings

DEVICE = DeviceInfo("0000000000000001")
START_S = 1_700_000_000.0
PERIOD_S = 300.0


def time_s(slot):
    return START_S + slot * PERIOD_S


def heard(level_dbm, gateway="gw"):
    return Reception(gateway, *gateway_report(level_dbm))


def uplink(slot, level_dbm=-100.0, **fields):
    """EU868 DR5. The frame counter is the slot unless it is given."""
    usual = {
        "time_s": time_s(slot),
        "f_cnt": slot,
        "dr": 5,
        "sf": 7,
        "frequency_hz": 868_100_000,
        "payload_bytes": 10,
        "receptions": (heard(level_dbm),),
        "dev_addr": "00000001",
    }
    return Uplink(DEVICE, **usual | fields)


def stream(slots, level_dbm=-100.0, *, spread_db=2.0, collisions=0.0, seed=1, **fields):
    """The uplinks that get through. `level_dbm` is one level, or one for each gateway."""
    rng = Random(seed * 100_003 + slots[0])
    levels = level_dbm if isinstance(level_dbm, dict) else {"gw": level_dbm}
    uplinks = []
    for slot in slots:
        faded = {gateway: rng.gauss(mean, spread_db) for gateway, mean in levels.items()}
        receptions = tuple(
            heard(level, gateway)
            for gateway, level in faded.items()
            if level >= sensitivity_dbm(fields.get("sf") or 7) and rng.random() >= collisions
        )
        if receptions:
            uplinks.append(uplink(slot, receptions=receptions, **fields))
    return uplinks


def accepted(slot, dr=5, power=0, nb_trans=1, channels_hz=None):
    return KnownSettings(time_s(slot), RadioSettings(dr, power, nb_trans, channels_hz))

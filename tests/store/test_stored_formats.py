"""What one release has stored, every later one must read."""

import json
import zlib
from dataclasses import fields

import msgspec

from chirptune.profiles.event_format import pack_history, unpack_history
from chirptune.profiles.events import DeviceInfo, Join, Reception, Repeat, Uplink, UplinkKind
from chirptune.profiles.profile import Link
from chirptune.radio.settings import RadioSettings
from chirptune.store.profiles import load_profiles
from chirptune.store.traffic_tables import profiles

DEVICE = ["00" * 8, "name", "t", "tenant", "a", "application", "p", "profile", {"k": "v"}]
UPLINK = [5.0, 7, 3, 868_100_000, 10, [["g", -99.0, 2.5]], False, "01ab23cd", 9, 125_000]
UPLINK += ["relayed", "eu868", 199, b"\x01"]
HISTORY = [[DEVICE], [[0, 0, *UPLINK], [1, 0, 6.0, 7], [2, 0, 8.0, "01ab23ce"]]]

# Confirmed, region configuration and clock offset; counter reset and copy ID.
ADDED = [[False, "", 0.0], [False, 0], []]


def events():
    device = DeviceInfo(*DEVICE)
    uplink = Uplink(device, *UPLINK)
    uplink.receptions, uplink.carriage = (Reception("g", -99, 2.5),), UplinkKind.RELAYED
    return [uplink, Repeat(device, 6.0, 7), Join(device, 8.0, "01ab23ce")]


def test_a_history_is_written_as_released_with_new_fields_at_the_end():
    written = [[*event, *added] for event, added in zip(HISTORY[1], ADDED, strict=True)]
    assert msgspec.msgpack.decode(zlib.decompress(pack_history(events()))) == [[DEVICE], written]
    assert len(fields(DeviceInfo)) == len(DEVICE)
    assert [len(fields(event)) + 1 for event in events()] == list(map(len, written))


def test_a_history_is_read_whatever_a_later_release_adds():
    longer = [[*event, *added, "new"] for event, added in zip(HISTORY[1], ADDED, strict=True)]
    later = [[[*DEVICE, "new"]], longer, "new"]
    for stored in (HISTORY, later):
        assert unpack_history(zlib.compress(msgspec.msgpack.encode(stored))) == events()


def test_a_profile_is_read_with_fields_missing_or_added(sqlite_engine):
    stored = {
        "device": {"dev_eui": "00" * 8},
        "settings": {"dr": 3, "channels_hz": [868_100_000]},
        "period_s": 600,
        "mean_payload_bytes": 10,
        "max_payload_bytes": 12,
        "links": [{"gateway_id": "g", "level_dbm": -110, "spread_db": 2, "samples": 9}],
        "session": {"started_s": 5},
        "new": True,
    }
    with sqlite_engine.begin() as connection:
        connection.execute(profiles.insert().values(dev_eui="00" * 8, profile=json.dumps(stored)))
        [profile] = load_profiles(connection)
    assert profile.settings == RadioSettings(3, channels_hz=(868_100_000,))
    assert profile.links == (Link("g", -110, 2, 9),)

"""Stored profiles: a cache of what each history and the known settings say.

Profiles and settings are stored as JSON under their fields' names, so a field may be added with a
default, and never renamed.
"""

import logging
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import msgspec
from sqlalchemy import Connection, select

from chirptune.profiles.events import Event
from chirptune.profiles.learn import learn_profile
from chirptune.profiles.profile import KnownSettings, TrafficProfile
from chirptune.radio.region import Region
from chirptune.radio.settings import RadioSettings
from chirptune.store import inbox
from chirptune.store.arrivals import record_learning
from chirptune.store.database import in_batches, upsert
from chirptune.store.devices import save_devices
from chirptune.store.events import absorb_inbox
from chirptune.store.traffic_tables import known_settings, profiles

KNOWN_SETTINGS_KEPT = 32

_log = logging.getLogger(__name__)
_decode_profile = msgspec.json.Decoder(TrafficProfile).decode


def learn_devices(
    connection: Connection, dev_euis: Sequence[str], region: Region | None
) -> list[TrafficProfile]:
    """Move the counted events of these devices into their histories, and learn those again.

    Commit at once: counting waits for that, and on SQLite ingest does too.
    """
    absorbed = absorb_inbox(connection, dev_euis)
    known = load_known_settings(connection, absorbed.histories)
    fresh = _learn(absorbed.histories, known, region)
    save_profiles(connection, fresh)
    record_learning(connection, absorbed)
    return fresh


def _learn(
    histories: Mapping[str, Sequence[Event]],
    known: Mapping[str, Sequence[KnownSettings]],
    region: Region | None,
) -> list[TrafficProfile]:
    learned = []
    for dev_eui, events in histories.items():
        try:
            profile = learn_profile(events, known.get(dev_eui, ()), region)
        except Exception:
            # An error that rose from here would block the learning of every later device.
            _log.exception("cannot learn the profile of %s; it keeps its last", dev_eui)
            continue
        if profile is not None:
            learned.append(profile)
    return learned


def save_profiles(connection: Connection, fresh: Sequence[TrafficProfile]) -> None:
    rows = [{"dev_eui": profile.dev_eui, "profile": _json(profile)} for profile in fresh]
    upsert(connection, profiles, rows)
    save_devices(connection, fresh)


def load_profiles(
    connection: Connection, dev_euis: Iterable[str] | None = None
) -> list[TrafficProfile]:
    """As last learned, by DevEUI. A device that has none is left out."""
    everyone = select(profiles.c.profile).order_by(profiles.c.dev_eui)
    queries = [everyone]
    if dev_euis is not None:
        batches = in_batches(sorted(set(dev_euis)))
        queries = [everyone.where(profiles.c.dev_eui.in_(batch)) for batch in batches]
    return [_decode_profile(text) for query in queries for text in connection.scalars(query)]


def add_known_settings(connection: Connection, dev_eui: str, known: KnownSettings) -> None:
    row = {"dev_eui": dev_eui, "since_s": known.since_s, "settings": _json(known.settings)}
    upsert(connection, known_settings, [row])
    since_s, own = known_settings.c.since_s, known_settings.c.dev_eui == dev_eui
    kept = select(since_s).where(own).order_by(since_s.desc()).limit(KNOWN_SETTINGS_KEPT)
    connection.execute(known_settings.delete().where(own, since_s.not_in(kept)))
    inbox.mark_stale(connection, [dev_eui])


def load_known_settings(
    connection: Connection, dev_euis: Iterable[str]
) -> dict[str, list[KnownSettings]]:
    """Oldest first. A device that has none is left out."""
    known = defaultdict(list)
    in_order = select(known_settings).order_by(known_settings.c.since_s)
    for batch in in_batches(dev_euis):
        for row in connection.execute(in_order.where(known_settings.c.dev_eui.in_(batch))):
            settings = msgspec.json.decode(row.settings, type=RadioSettings)
            known[row.dev_eui].append(KnownSettings(row.since_s, settings))
    return dict(known)


def _json(value: TrafficProfile | RadioSettings) -> str:
    # The hook turns NumPy's scalars into Python's.
    return msgspec.json.encode(value, enc_hook=lambda scalar: scalar.item()).decode()

"""Keeping the stored profiles up with the events."""

from collections.abc import Iterable, Sequence

from sqlalchemy import Connection

from chirptune.profiles.events import Uplink
from chirptune.profiles.profile import DeviceProfile, KnownSettings
from chirptune.rollout.route import Accepted
from chirptune.runtime.context import Context
from chirptune.store.events import uplinks_since
from chirptune.store.profiles import add_known_settings, refresh_profiles

# Each batch is a transaction of its own, as on SQLite ingest waits for it.
_BATCH_DEVICES = 200


def refresh(context: Context, dev_euis: Sequence[str]) -> list[DeviceProfile]:
    """Learn the stale among these again, and return their profiles."""
    fresh = []
    for start in range(0, len(dev_euis), _BATCH_DEVICES):
        batch = dev_euis[start : start + _BATCH_DEVICES]
        with context.engine.begin() as connection:
            fresh += refresh_profiles(connection, dev_euis=batch, region=context.default_region)
    return fresh


def session_uplinks(
    connection: Connection, profiles: Sequence[DeviceProfile]
) -> dict[str, list[Uplink]]:
    """Each device's uplinks of its present session, one per counter, as far as its profile goes."""
    stored = uplinks_since(connection, {p.dev_eui: p.session.started_s for p in profiles})
    found = {}
    for profile in profiles:
        session = profile.session
        first_copies = {
            uplink.f_cnt: uplink
            for uplink in reversed(stored[profile.dev_eui])
            if uplink.f_cnt <= session.f_cnt
            and uplink.dev_addr in (session.dev_addr, "")
            and (uplink.time_s or 0.0) <= profile.last_seen_s
        }
        found[profile.dev_eui] = [first_copies[f_cnt] for f_cnt in sorted(first_copies)]
    return found


def remember(
    connection: Connection, dev_eui: str, accepted: Iterable[Accepted], uplinks: Sequence[Uplink]
) -> None:
    """Tell the device's profile from which uplink on its power and NbTrans are known."""
    for change in accepted:
        first = next((uplink for uplink in uplinks if uplink.f_cnt >= change.f_cnt), None)
        if first is not None and first.time_s is not None:
            add_known_settings(connection, dev_eui, KnownSettings(first.time_s, change.settings))

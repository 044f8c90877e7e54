"""The state of the event feed, from one round to the next."""

import logging
import math
from dataclasses import replace

from sqlalchemy import Connection

from chirptune.profiles.outages import LastUplink, Outage, is_outage
from chirptune.rollout.silence import Feed, usual_interval_s
from chirptune.runtime.context import Context, Transaction
from chirptune.store.activity import last_heard
from chirptune.store.events import last_event_s
from chirptune.store.flags import Flag, is_raised, load_feed, save_feed, set_flag
from chirptune.store.overview import frequent_senders
from chirptune.store.profiles import load_profiles

_log = logging.getLogger(__name__)

_WITNESSES = 50
# Choosing them sorts the whole fleet.
_WITNESSES_KEPT_S = 600.0
_SAVE_EVERY_S = 60.0


class FeedWatch:
    def __init__(self, context: Context, write: Transaction) -> None:
        self._context = context
        self._write = write
        self._feed: Feed | None = None
        self._periods_s: dict[str, float] = {}
        self._chosen_s = self._saved_s = -math.inf

    def check(self) -> Feed:
        now_s = self._context.clock.now_s()
        with self._context.engine.connect() as connection:
            latest_s = min(last_event_s(connection) or now_s, now_s)
            gap = Outage(latest_s, now_s)
            silent = is_outage(gap, self._witnesses(connection, gap), least_devices=1)
            flagged = is_raised(connection, Flag.FEED_SILENT)
            before = self._feed or self._before_this_term(connection, now_s)
        self._feed = before.advanced(latest_s, silent=silent)
        if abs(now_s - self._saved_s) >= _SAVE_EVERY_S:
            with self._write() as connection:
                save_feed(connection, self._feed)
            self._saved_s = now_s
        if silent != flagged:
            with self._write() as connection:
                set_flag(connection, Flag.FEED_SILENT, silent)
            if silent:
                _log.warning("the whole fleet is silent: planning and rollouts are frozen")
            else:
                _log.info("events arrive again")
        return self._feed

    def _before_this_term(self, connection: Connection, now_s: float) -> Feed:
        """Events may have been lost with no leader. That matters once a device could miss two."""
        stored = load_feed(connection)
        if stored is None or stored.latest_s > now_s:
            return Feed(0.0, silent=True)
        has_gap = now_s - stored.latest_s >= min(self._periods_s.values(), default=0.0)
        return replace(stored, silent=stored.silent or has_gap)

    def _witnesses(self, connection: Connection, gap: Outage) -> list[LastUplink]:
        if not self._periods_s or abs(gap.start_s - self._chosen_s) >= _WITNESSES_KEPT_S:
            dev_euis = frequent_senders(connection, gap.start_s, _WITNESSES)
            profiles = load_profiles(connection, dev_euis)
            self._periods_s = {profile.dev_eui: usual_interval_s(profile) for profile in profiles}
            self._chosen_s = gap.start_s
        heard = last_heard(connection, self._periods_s)
        return [LastUplink(last.time_s, self._periods_s[eui]) for eui, last in heard.items()]

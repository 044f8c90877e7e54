"""The state of the event feed, from one round to the next."""

import logging

from chirptune.rollout.feed import Feed, longest_ordinary_gap_s
from chirptune.runtime.context import Context
from chirptune.store.events import last_event_s
from chirptune.store.flags import Flag, is_raised, set_flag
from chirptune.store.pace import fleet_pace

_log = logging.getLogger(__name__)

# Working it out sorts the whole fleet.
_PACE_KEPT_S = 60.0


class FeedWatch:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._feed: Feed | None = None
        self._pace: tuple[float, float] | None = None
        self._paced_s = 0.0

    def look(self) -> Feed:
        now_s = self._context.clock.now_s()
        with self._context.engine.begin() as connection:
            if self._pace is None or now_s - self._paced_s >= _PACE_KEPT_S:
                self._pace, self._paced_s = fleet_pace(connection), now_s
            latest_s, pace = last_event_s(connection), self._pace
            if latest_s is None or pace is None:
                return Feed(now_s, resumed_s=now_s)  # With no devices, none can be missed.
            # What happened before this worker took the lead is unknown, so it counts as an outage.
            before = self._feed or Feed(latest_s, resumed_s=latest_s)
            feed = self._feed = before.advanced(latest_s, now_s, longest_ordinary_gap_s(*pace))
            if feed.silent != is_raised(connection, Flag.FEED_SILENT):
                set_flag(connection, Flag.FEED_SILENT, feed.silent)
                if feed.silent:
                    _log.warning("the whole fleet is silent: planning and rollouts are frozen")
                else:
                    _log.info("events arrive again")
        return feed

    def forget(self) -> None:
        self._feed = None

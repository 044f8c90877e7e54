"""The leader's work beside any plan: releasing the fleet, and forgetting devices."""

import math

from chirptune.rollout.events import Release
from chirptune.rollout.silence import Feed
from chirptune.runtime.context import Context, Transaction
from chirptune.runtime.steering.steering import BATCH_DEVICES, Steering
from chirptune.store import device_rollouts
from chirptune.store.activity import gone_devices
from chirptune.store.flags import Flag, is_raised, set_flag, swap_leader_time_s
from chirptune.store.forget_requests import (
    devices_to_forget,
    forget_everything_of,
    request_forgetting,
)

_PRUNE_EVERY_S = 3_600.0
_RELEASED = Release("an operator handed every device back to standard ADR")
_FORGOTTEN = Release("it is being forgotten")


class Housekeeping:
    def __init__(self, context: Context, write: Transaction, steering: Steering | None) -> None:
        self._context = context
        self._write = write
        self._steering = steering
        self._pruned_s = -math.inf
        self._released_up_to = ""
        self._being_forgotten: set[str] = set()

    def prune_if_due(self) -> None:
        now_s = self._context.clock.now_s()
        if 0 <= now_s - self._pruned_s < _PRUNE_EVERY_S:
            return
        with self._write() as connection:
            # If the clock has been put back, the stored deadlines lie too far ahead.
            if now_s < (swap_leader_time_s(connection, now_s) or 0.0):
                device_rollouts.wake_all(connection)
            days = self._context.settings.forget_after_days
            request_forgetting(connection, gone_devices(connection, BATCH_DEVICES, days))
        self._pruned_s = now_s
        self._being_forgotten.clear()

    def release_some(self, feed: Feed) -> None:
        with self._context.engine.connect() as connection:
            if self._steering is None or not is_raised(connection, Flag.RELEASING):
                return
            page = device_rollouts.steered_devices(connection, self._released_up_to, BATCH_DEVICES)
        self._steering.order(dict.fromkeys(page, _RELEASED), feed)
        self._released_up_to = page[-1] if len(page) == BATCH_DEVICES else ""
        if not self._released_up_to:
            with self._write() as connection:
                set_flag(connection, Flag.RELEASING, False)

    def forget_some(self, feed: Feed) -> None:
        """A pinned device must answer or fall silent first, so it may take until a later hour."""
        with self._context.engine.connect() as connection:
            waiting = set(devices_to_forget(connection)) - self._being_forgotten
        if not (dev_euis := sorted(waiting)[:BATCH_DEVICES]):
            return
        if self._steering:
            self._steering.order(dict.fromkeys(dev_euis, _FORGOTTEN), feed)
        with self._write() as connection:
            rollouts = device_rollouts.load_rollouts(connection, dev_euis)
            for dev_eui in dev_euis:
                if dev_eui in rollouts and rollouts[dev_eui].steered:
                    self._being_forgotten.add(dev_eui)
                else:
                    forget_everything_of(connection, dev_eui)

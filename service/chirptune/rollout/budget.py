"""How much of each gateway's time our downlinks may take."""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from chirptune.profiles.profile import TrafficProfile
from chirptune.radio.airtime import airtime_s
from chirptune.radio.region import Region

# Regulators measure duty cycle over an hour.
WINDOW_S = 3600.0
_SLOT_S = 300.0
# One more than an hour holds, since an hour may begin anywhere in a slot.
_WINDOW_SLOTS = int(WINDOW_S / _SLOT_S) + 1
# Plans leave this share untouched, so that a rescue or a rollback never waits behind them.
_URGENT_SHARE = 0.2


class Downlink(NamedTuple):
    gateway_id: str
    time_s: float
    """When it is expected on the air."""
    airtime_s: float


def downlink_airtime_s(region: Region, uplink_dr: int, frame_bytes: int) -> float:
    """In the first receive window, which mirrors the uplink's SF."""
    rate = region.data_rate(uplink_dr)
    sf = rate.sf if rate else region.rx2_sf
    return airtime_s(sf, frame_bytes, region.downlink_bandwidth_hz, crc=False)


def next_uplink_s(profile: TrafficProfile, last_heard_s: float, now_s: float) -> float:
    """A Class A downlink follows the next uplink, which may be a day after we asked for it."""
    if not profile.periodic:
        return now_s + profile.period_s
    periods = math.floor(max(now_s - last_heard_s, 0.0) / profile.period_s) + 1
    return last_heard_s + periods * profile.period_s


class DownlinkBudget:
    def __init__(self, duty_cycle: float, booked: Iterable[Downlink]) -> None:
        self._allowance_s = duty_cycle * WINDOW_S
        self._booked_s: dict[str, dict[int, float]] = defaultdict(lambda: defaultdict(float))
        for downlink in booked:
            self.book(downlink)

    def has_room(self, downlink: Downlink, *, urgent: bool) -> bool:
        """Whether every hour that holds this downlink stays within the budget."""
        slots, slot = self._booked_s[downlink.gateway_id], int(downlink.time_s // _SLOT_S)
        near_s = [slots.get(slot + i, 0.0) for i in range(1 - _WINDOW_SLOTS, _WINDOW_SLOTS)]
        busiest_s = max(sum(near_s[i : i + _WINDOW_SLOTS]) for i in range(_WINDOW_SLOTS))
        allowed_s = self._allowance_s * (1.0 if urgent else 1 - _URGENT_SHARE)
        # A budget smaller than one frame still lets one through each hour.
        return busiest_s == 0 or busiest_s + downlink.airtime_s <= allowed_s

    def book(self, downlink: Downlink) -> None:
        self._booked_s[downlink.gateway_id][int(downlink.time_s // _SLOT_S)] += downlink.airtime_s

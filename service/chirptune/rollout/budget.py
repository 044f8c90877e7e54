"""How much of each gateway's time our downlinks may take."""

from collections.abc import Mapping

from chirptune.radio.airtime import airtime_s
from chirptune.radio.region import Region
from chirptune.rollout.control import Purpose

# Regulators measure duty cycle over an hour.
WINDOW_S = 3600.0
# Plans leave this share untouched, so that a rescue never waits for the hour to pass.
_RESCUE_RESERVE = 0.2


def downlink_airtime_s(region: Region, uplink_dr: int, frame_bytes: int) -> float:
    """In the first receive window, which mirrors the uplink's SF."""
    rate = region.data_rate(uplink_dr)
    sf = rate.sf if rate else region.rx2_sf
    return airtime_s(sf, frame_bytes, region.downlink_bandwidth_hz, crc=False)


class DownlinkBudget:
    def __init__(self, duty_cycle: float, spent_s: Mapping[str, float]) -> None:
        """`spent_s` is each gateway's airtime in the last `WINDOW_S`."""
        self._allowance_s = duty_cycle * WINDOW_S
        self._spent_s = dict(spent_s)

    def take(self, gateway_id: str, downlink_s: float, purpose: Purpose) -> bool:
        share = 1 - _RESCUE_RESERVE if purpose is Purpose.PLAN else 1.0
        spent_s = self._spent_s.get(gateway_id, 0.0)
        # A budget smaller than one frame still lets one through each hour.
        if spent_s > 0 and spent_s + downlink_s > share * self._allowance_s:
            return False
        self._spent_s[gateway_id] = spent_s + downlink_s
        return True

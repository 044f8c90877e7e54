"""`tiurlikova`: devices on each SF in inverse proportion to its airtime (the paper's equation 7).

The method knows nothing of channels, so where channels are pinned all share one.
"""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from statistics import fmean

from chirptune.planning.balancing.decision import decide
from chirptune.planning.choices import Choices
from chirptune.planning.policy import Decision
from chirptune.planning.request import PlanRequest
from chirptune.radio.airtime import uplink_airtime_s


def plan_tiurlikova(request: PlanRequest, choices: Sequence[Choices]) -> Decision:
    levels_dbm = {i: d.link.level_dbm for i, d in enumerate(choices) if d.rates and d.link}
    places_left = _quotas([choices[i] for i in levels_dbm])
    placed = {}
    for i in sorted(levels_dbm, key=lambda i: -levels_dbm[i]):
        device = choices[i]
        with_room = (rate for rate in reversed(device.rates) if places_left[rate.sf] > 0)
        rate = next(with_room, device.rates[-1])
        places_left[rate.sf] -= 1
        placed[i] = device.nearest(rate, device.channel_sets[0])
    return decide(choices, placed, "the fastest SF with room, strongest links first")


def _quotas(devices: Sequence[Choices]) -> dict[int, int]:
    if not devices:
        return {}
    sfs = sorted({rate.sf for device in devices for rate in device.rates})
    payload_bytes = fmean(device.profile.mean_payload_bytes for device in devices)
    weights = [1 / uplink_airtime_s(sf, payload_bytes) for sf in sfs]
    # Rounding the running total keeps the sum right.
    ends = [round(len(devices) * part / sum(weights)) for part in accumulate(weights, initial=0.0)]
    return {sf: end - start for sf, (start, end) in zip(sfs, pairwise(ends), strict=True)}

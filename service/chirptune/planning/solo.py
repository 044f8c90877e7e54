"""The ladders of `chirptune-solo`, which knows one device's link and nothing of the crowd.

Each rung has the least cost on a typical busy network: the device's own lost messages, those that
it destroys for others, and its battery at a price.
"""

from itertools import product

from chirptune.radio.airtime import uplink_airtime_s
from chirptune.radio.energy import listening_s, rx_energy_j, tx_energy_j
from chirptune.radio.fading import OUTSIDE_LOSS, message_loss, share_above_floor
from chirptune.radio.ladder import Ladder, Rung, floor_snr_db
from chirptune.radio.region import Region
from chirptune.radio.regions import REGIONS
from chirptune.radio.settings import MAX_NB_TRANS

DEFAULT_MAX_PAYLOAD_BYTES = 44
"""With room for MAC answers, the most that EU868's slowest DR carries."""
DEFAULT_PRICE = 7.0
"""The messages that a joule is worth. At this price a fleet spends about as under ADR."""

_LEVELS_DB = range(-22, 45)
_TYPICAL_PAYLOAD_BYTES = 20
# Fading, channel offsets, and the drift that stays within the rule's hysteresis.
_SPREAD_DB = 3.2
_LEAST_MARGIN_DB = 1.5
# A frame at the fastest DR collides this often at the floor, and half as often every so many dB.
_COLLISIONS = 0.04
_HALVING_DB = 12.0
# Slower DRs have longer frames but fewer devices, so collisions grow more slowly than airtime.
_COLLISIONS_BY_AIRTIME = 0.3
# The messages of others that one frame at the fastest DR destroys.
_HARM = 0.005
# Every rung costs downlinks, so a new one must save this share.
_WORTH_A_RUNG = 0.02


def solo_ladders(max_payload_bytes: int, price: float) -> dict[str, Ladder]:
    """By the first five letters of a region's name, which the variants of AS923 share."""
    return {
        name[:5]: solo_ladder(region, max_payload_bytes, price) for name, region in REGIONS.items()
    }


def solo_ladder(
    region: Region, max_payload_bytes: int = DEFAULT_MAX_PAYLOAD_BYTES, price: float = DEFAULT_PRICE
) -> Ladder:
    drs = [rate.dr for rate in region.plannable_data_rates]
    fitting = [dr for dr in drs if region.carries(dr, max_payload_bytes)] or drs[-1:]
    powers, repeats = range(region.max_tx_power_index + 1), range(1, MAX_NB_TRANS + 1)
    options = list(product(fitting, powers, repeats))
    # However dear the battery is, a device near the floor of its slowest DR stays in reach.
    rungs = [Rung(_LEVELS_DB[0], fitting[0], 0, 1)]
    for level_db in _LEVELS_DB:
        costs = {
            option: _cost(region, level_db, *option, price)
            for option in options
            if level_db - floor_snr_db(region, *option[:2]) >= _LEAST_MARGIN_DB
        }
        if rungs[-1][1:] in costs:
            costs[rungs[-1][1:]] *= 1 - _WORTH_A_RUNG
        if costs:
            rungs.append(Rung(level_db - 0.5, *min(costs, key=costs.__getitem__)))
    return Ladder.of(rungs)


def _cost(
    region: Region, level_db: float, dr: int, tx_power_index: int, nb_trans: int, price: float
) -> float:
    fastest = region.plannable_data_rates[-1].dr
    margin_db = level_db - floor_snr_db(region, dr, tx_power_index)
    airtimes = _airtime_s(region, dr) / _airtime_s(region, fastest)
    collisions = _COLLISIONS * airtimes**_COLLISIONS_BY_AIRTIME * 0.5 ** (margin_db / _HALVING_DB)
    fades = 1 - share_above_floor(margin_db / _SPREAD_DB)
    loss = message_loss(1 - (1 - fades) * (1 - collisions) * (1 - OUTSIDE_LOSS), fades, nb_trans)
    battery_j = _battery_j(region, dr, tx_power_index)
    return float(loss + nb_trans * (_HARM * airtimes + price * battery_j))


def _airtime_s(region: Region, dr: int) -> float:
    return uplink_airtime_s(region.sf(dr), _TYPICAL_PAYLOAD_BYTES)


def _battery_j(region: Region, dr: int, tx_power_index: int) -> float:
    sending_j = tx_energy_j(_airtime_s(region, dr), region.tx_power_dbm(tx_power_index))
    return sending_j + rx_energy_j(listening_s(region, region.sf(dr)))

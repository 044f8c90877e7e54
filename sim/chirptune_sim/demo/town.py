"""The demo's fleet: talkative sensors all over a town, and one gateway."""

import math
import random
from statistics import NormalDist

from chirptune.radio.link_budget import NOISE_DBM, SNR_FLOOR_DB
from chirptune.radio.regions import EU868
from chirptune.radio.standard_adr import HISTORY_FRAMES, INSTALLATION_MARGIN_DB, standard_adr
from chirptune_sim.batch.propagation import FADING_DB, SHADOWING_DB, URBAN
from chirptune_sim.virtual.device import VirtualDevice
from chirptune_sim.virtual.fleet import Fleet
from chirptune_sim.virtual.records import Transmission

# A hundred devices that send every minute fill the air as a thousand do every ten minutes, and
# give a tenth of the frames to simulate.
PERIOD_S = 60.0
EUI_PREFIX = "de0d"

_PAYLOAD_BYTES = 16
_RADIUS_M = 3500.0
# Any weaker, and ADR would leave a device at SF12, where this much traffic is illegal.
_WEAKEST_DBM = -128.0
# ADR goes by a device's best frame, and never slows it down again. This is the best of a thousand:
# a week of a sensor that reports every ten minutes.
_LUCKIEST_FADE_DB = NormalDist(sigma=FADING_DB).inv_cdf(0.999)


class _SettledDevice(VirtualDevice):
    """Its first uplink is its luckiest of a week, so ADR does at once what would take it a week.

    A fleet that ADR is still tuning would flatter any plan.
    """

    def transmit(self, now_s: float) -> Transmission | None:
        sent = super().transmit(now_s)
        if sent is not None and self.joined and not (self.tally.delivered or self.link_adr):
            sent.levels_dbm.update({k: dbm + _LUCKIEST_FADE_DB for k, dbm in self.links.items()})
        return sent


def build_town(devices: int) -> Fleet:
    """The same town each time."""
    fleet, draws = Fleet(EU868), random.Random(1)
    gateway = fleet.add_gateway(f"{EUI_PREFIX}{0:012x}")
    while len(fleet.devices) < devices:
        distance_m = _RADIUS_M * math.sqrt(draws.random())
        level_dbm = draws.gauss(EU868.tx_power_dbm(0) - float(URBAN.at(distance_m)), SHADOWING_DB)
        if level_dbm > _WEAKEST_DBM:
            device = _SettledDevice(
                dev_eui=f"{EUI_PREFIX}{len(fleet.devices) + 1:012x}",
                region=EU868,
                links={gateway.gateway_id: level_dbm},
                period_s=PERIOD_S,
                payload_bytes=_PAYLOAD_BYTES,
                fading_db=FADING_DB,
                join_dr=_settled_dr(level_dbm),
            )
            fleet.add_device(device)
    return fleet


def _settled_dr(level_dbm: float) -> int:
    """It joins at this DR, since a hundred joins at SF12 would jam the gateway for minutes."""
    best_snr_db = level_dbm + _LUCKIEST_FADE_DB - NOISE_DBM
    dr, fastest = 0, EU868.plannable_data_rates[-1].dr
    for _ in range(fastest):
        margin_db = best_snr_db - SNR_FLOOR_DB[EU868.sf(dr)] - INSTALLATION_MARGIN_DB
        dr, _, _ = standard_adr(dr, 0, 1, margin_db, HISTORY_FRAMES, 0, fastest, 0)
    return dr

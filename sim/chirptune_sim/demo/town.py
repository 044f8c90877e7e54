"""The demo's fleet: talkative sensors all over a town, and one gateway."""

import math
import random

from chirptune.radio.airtime import uplink_airtime_s
from chirptune.radio.fading import STANDARD_NORMAL
from chirptune.radio.link_budget import NOISE_DBM, SNR_FLOOR_DB
from chirptune.radio.mac import ADR_ACK_LIMIT
from chirptune.radio.regions import EU868
from chirptune.radio.standard_adr import HISTORY_FRAMES, INSTALLATION_MARGIN_DB, standard_adr
from chirptune_sim.batch.propagation import SHADOWING_DB, URBAN
from chirptune_sim.testbed.virtual.device import VirtualDevice
from chirptune_sim.testbed.virtual.fleet import Fleet
from chirptune_sim.testbed.virtual.records import Transmission

# A hundred devices that send every minute fill the air as a thousand do every ten minutes, and
# give a tenth of the frames to simulate.
PERIOD_S = 60.0
EUI_PREFIX = "de0d"
SETTLING_FRAMES = 3

_PAYLOAD_BYTES = 16
_RADIUS_M = 3500.0
# The least, the greatest and the commonest standard deviation of real fixed devices' frames.
_FADING_DB = (1.0, 3.5, 1.3)
# ADR goes by a device's best frame. This is the best of a thousand, in standard deviations:
# a week of a sensor that reports every ten minutes.
_BEST_FRAME = STANDARD_NORMAL.inv_cdf(0.999)


class _SettledDevice(VirtualDevice):
    """Its first uplink is its best of a week, so ADR does at once what would take it a week.

    A fleet that ADR is still tuning would not show what operators have.
    """

    def transmit(self, now_s: float) -> Transmission | None:
        sent = super().transmit(now_s)
        if sent is not None and self.joined and not (self.tally.delivered or self.link_adr):
            for gateway_id, level_dbm in self.links.items():
                sent.levels_dbm[gateway_id] = level_dbm + _BEST_FRAME * self.fading_db
        # Devices that joined together would all send their ADRACKReq in the same minute.
        if self.f_cnt == SETTLING_FRAMES:
            self.mac.adr_ack_cnt = random.Random(self.dev_eui).randrange(ADR_ACK_LIMIT)
        return sent


def build_town(devices: int) -> Fleet:
    """The same town each time. It has no device that ADR would leave beyond its duty cycle."""
    fleet, draws = Fleet(EU868), random.Random(1)
    gateway = fleet.add_gateway(f"{EUI_PREFIX}{0:012x}")
    while len(fleet.devices) < devices:
        distance_m = _RADIUS_M * math.sqrt(draws.random())
        level_dbm = draws.gauss(EU868.tx_power_dbm(0) - float(URBAN.at(distance_m)), SHADOWING_DB)
        fading_db = draws.triangular(*_FADING_DB)
        dr = _settled_dr(level_dbm + _BEST_FRAME * fading_db - NOISE_DBM)
        if uplink_airtime_s(EU868.sf(dr), _PAYLOAD_BYTES) <= EU868.duty_cycle() * PERIOD_S:
            device = _SettledDevice(
                dev_eui=f"{EUI_PREFIX}{len(fleet.devices) + 1:012x}",
                region=EU868,
                links={gateway.gateway_id: level_dbm},
                period_s=PERIOD_S,
                payload_bytes=_PAYLOAD_BYTES,
                fading_db=fading_db,
                join_dr=dr,
            )
            fleet.add_device(device)
    return fleet


def _settled_dr(best_snr_db: float) -> int:
    """A device joins at this DR, since a hundred joins at SF12 would jam the gateway."""
    dr, fastest = 0, EU868.plannable_data_rates[-1].dr
    for _ in range(fastest):
        margin_db = best_snr_db - SNR_FLOOR_DB[EU868.sf(dr)] - INSTALLATION_MARGIN_DB
        dr, _, _ = standard_adr(dr, 0, 1, margin_db, HISTORY_FRAMES, 0, fastest, 0)
    return dr

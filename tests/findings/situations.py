"""Small networks, each as the events that ChirpStack would publish for it."""

import math
from collections import defaultdict
from dataclasses import dataclass
from random import Random

from chirptune.findings import diagnose
from chirptune.planning.networks import split_by_region
from chirptune.planning.planner import make_plan
from chirptune.planning.request import PlanOptions, PlanRequest
from chirptune.profiles.events import DeviceInfo, Reception, Uplink
from chirptune.profiles.learn import learn_profile
from chirptune.profiles.newest import newest_events
from chirptune.radio.link_budget import SNR_FLOOR_DB
from chirptune.radio.regions import EU868

START_S = 1_700_006_400.0
DAY_S = 86_400


@dataclass(frozen=True)
class Gateway:
    name: str = "roof"
    noise_dbm: float = -117.0
    snr_ceiling_db: float = 10.0
    ceiling_jitter_db: float = 0.0

    def report(self, snr_db, rng):
        """RSSI is the power of the frame and the noise together."""
        rssi_dbm = self.noise_dbm + 10 * math.log10(1 + 10 ** (snr_db / 10))
        shown_db = min(snr_db, rng.gauss(self.snr_ceiling_db, self.ceiling_jitter_db))
        return Reception(self.name, round(rssi_dbm), round(4 * shown_db) / 4)


ROOF = Gateway()


def info(device):
    return DeviceInfo(f"{device:016x}", f"meter-{device}")


def sends(
    device, snr_db, count=100, *, gateway=ROOF, region=EU868, dr=5, times_s=None, hz=None, **fields
):
    """What arrives of a device that hops, fades by 2 dB, and by default sends every 10 minutes."""
    rng = Random(device)
    phase_s = rng.uniform(0, 600)
    times_s = times_s or [phase_s + 600 * i for i in range(count)]
    uplinks, sf = [], region.sf(dr)
    usual = {"dev_addr": f"{device:08x}", "region_hint": region.name, "payload_bytes": 10}
    for f_cnt, time_s in enumerate(times_s):
        faded_db, frequency_hz = rng.gauss(snr_db, 2), rng.choice(hz or region.channels_hz)
        heard = (gateway.report(faded_db, rng),)
        radio = {"f_cnt": f_cnt, "dr": dr, "sf": sf, "frequency_hz": frequency_hz}
        if faded_db >= SNR_FLOOR_DB[sf]:
            all_fields = usual | radio | fields
            uplinks.append(Uplink(info(device), START_S + time_s, receptions=heard, **all_fields))
    return uplinks


def fleet(snrs_db, count=100, first=1, **how):
    return [u for i, snr_db in enumerate(snrs_db, first) for u in sends(i, snr_db, count, **how)]


def dropping(share, uplinks):
    rng = Random(len(uplinks))
    return [uplink for uplink in uplinks if rng.random() >= share]


class Examined:
    """What `chirptune plan` makes of these events."""

    def __init__(self, events, dwell_time=True, **options):
        by_device = defaultdict(list)
        for event in events:
            by_device[event.device.dev_eui].append(event)
        histories = [newest_events(by_device[dev_eui]) for dev_eui in sorted(by_device)]
        learned = list(map(learn_profile, histories))
        unheard = [events for events, one in zip(histories, learned, strict=True) if not one]
        self.networks = split_by_region(filter(None, learned), None, {}, dwell_time).networks
        self.profiles = [profile for network in self.networks for profile in network.profiles]
        self.findings = diagnose(self.networks, unheard=unheard)
        self.codes = [finding.code for finding in self.findings]
        self.plans = [
            make_plan(PlanRequest(*network, options=PlanOptions(**options)), "joint")
            for network in self.networks
        ]
        self.plan = self.plans[0]
        self.rows = self.plan.assignments
        self.settings = [row.settings for row in self.rows]

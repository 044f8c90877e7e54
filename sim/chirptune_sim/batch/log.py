"""A run as the network server would have reported it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from operator import itemgetter

import numpy as np

from chirptune.profiles.events import DeviceInfo, Reception, Repeat, Uplink
from chirptune.radio.link_budget import gateway_report
from chirptune_sim.batch.engine import Progress, Simulation, unwatched
from chirptune_sim.batch.fleet import Fleet, dev_eui, gateway_id
from chirptune_sim.batch.kernel.records import TRACE, Records
from chirptune_sim.batch.reception import Fate

# 2025-01-01 00:00 UTC. Any time would do that readers take for a real one.
EPOCH_S = 1_735_689_600.0

_COLUMNS = ["end_s", "f_cnt", "dr", "channel", "gateway", "level_dbm"]
_F_PORT = 1


@dataclass(frozen=True, slots=True, eq=False)
class Log:
    fleet: Fleet
    channels_hz: Sequence[int]
    rows: Records
    """The `TRACE` rows of the frames received, by device and then by time."""

    def by_device(self) -> Iterator[tuple[int, list[Uplink | Repeat]]]:
        """Each device that was heard, with its events in order."""
        devices, starts = np.unique(self.rows["device"], return_index=True)
        for device, rows in zip(devices.tolist(), np.split(self.rows, starts[1:]), strict=False):
            yield device, list(self._events(device, rows))

    def _events(self, device: int, rows: Records) -> Iterator[Uplink | Repeat]:
        region, info = self.fleet.region, DeviceInfo(dev_eui(device), f"device-{device + 1}")
        links = self.fleet.links
        gateway_ids = {g: gateway_id(g) for g in links.gateway[links.of(device)].tolist()}
        rates = {rate.dr: rate for rate in region.data_rates}
        payload_bytes, adr = int(self.fleet.payload_bytes[device]), bool(self.fleet.adr[device])
        last_f_cnt = None
        frames = groupby(rows[_COLUMNS].tolist(), key=itemgetter(slice(4)))
        for (end_s, f_cnt, dr, channel), arrivals in frames:
            if f_cnt == last_f_cnt:
                yield Repeat(info, EPOCH_S + end_s, f_cnt)
                continue
            last_f_cnt = f_cnt
            yield Uplink(
                device=info,
                time_s=EPOCH_S + end_s,
                f_cnt=f_cnt,
                dr=dr,
                frequency_hz=self.channels_hz[channel],
                payload_bytes=payload_bytes,
                receptions=tuple(
                    Reception(gateway_ids[gateway], *gateway_report(level_dbm))
                    for _, _, _, _, gateway, level_dbm in arrivals
                ),
                adr=adr,
                dev_addr=f"{device + 1:08x}",
                sf=rates[dr].sf,
                bandwidth_hz=rates[dr].bandwidth_hz,
                region_hint=region.name,
                f_port=_F_PORT,
            )


def record_log(simulation: Simulation, messages: int, progress: Progress = unwatched) -> Log:
    """Run until the slowest sender has sent about `messages`, and keep each device's last."""
    fleet = simulation.fleet
    start_s, duration_s = simulation.now_s, messages * float(fleet.period_s.max())
    kept_from_s = start_s + duration_s - messages * fleet.period_s
    kept = [np.zeros(0, TRACE)]
    for rows in simulation.trace(duration_s):
        recent = rows["end_s"] >= kept_from_s[rows["device"]]
        kept.append(rows[recent & (rows["fate"] == Fate.RECEIVED)])
        progress((rows["end_s"].max(initial=start_s) - start_s) / duration_s)
    rows = np.concatenate(kept)
    return Log(fleet, simulation.channels_hz, rows[np.argsort(rows["device"], kind="stable")])

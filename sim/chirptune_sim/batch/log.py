"""A run as the network server would have reported it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from operator import itemgetter
from typing import Any

import numpy as np

from chirptune.profiles.events import DeviceInfo, Reception, Repeat, Uplink
from chirptune_sim.batch.engine import DAY_S, Progress, Simulation, unwatched
from chirptune_sim.batch.fleet import Fleet, Ints, dev_eui, gateway_id
from chirptune_sim.batch.kernel.records import TRACE, Records
from chirptune_sim.batch.reception import Fate

# 2025-01-01 00:00 UTC. Any time would do that readers take for a real one.
EPOCH_S = 1_735_689_600.0

_FRAME_COLUMNS = ["device", "end_s", "f_cnt", "dr", "channel"]
_ROWS_AT_ONCE = 65_536
_F_PORT = 1
_LONGEST_LOG_S = 30 * DAY_S


@dataclass(frozen=True, slots=True, eq=False)
class Log:
    fleet: Fleet
    channels_hz: Sequence[int]
    rows: Records
    """The `TRACE` rows of the frames received, in order of time."""

    def events(self) -> Iterator[Uplink | Repeat]:
        """In order of time."""
        return (event for _, event in self._events(np.arange(len(self.rows))))

    def by_device(self) -> Iterator[tuple[int, list[Uplink | Repeat]]]:
        """Each device that was heard, with its events in order."""
        events = self._events(np.argsort(self.rows["device"], kind="stable"))
        for device, own in groupby(events, key=itemgetter(0)):
            yield device, [event for _, event in own]

    def _events(self, order: Ints) -> Iterator[tuple[int, Uplink | Repeat]]:
        fleet, region = self.fleet, self.fleet.region
        infos = [DeviceInfo(dev_eui(i), f"device-{i + 1}") for i in range(len(fleet))]
        gateway_ids = [gateway_id(i) for i in range(fleet.links.gateway.max() + 1)]
        payloads_bytes, adrs = fleet.payload_bytes.tolist(), fleet.adr.tolist()
        confirmed = np.broadcast_to(fleet.confirmed, len(fleet)).tolist()
        rates = {rate.dr: rate for rate in region.data_rates}
        last_f_cnts: dict[int, int] = {}
        frames = groupby(self._tuples(order), key=itemgetter(slice(len(_FRAME_COLUMNS))))
        for (device, end_s, f_cnt, dr, channel), arrivals in frames:
            if last_f_cnts.get(device) == f_cnt:
                yield device, Repeat(infos[device], EPOCH_S + end_s, f_cnt)
                continue
            last_f_cnts[device] = f_cnt
            uplink = Uplink(
                device=infos[device],
                time_s=EPOCH_S + end_s,
                f_cnt=f_cnt,
                dr=dr,
                frequency_hz=self.channels_hz[channel],
                payload_bytes=payloads_bytes[device],
                receptions=tuple(
                    Reception(gateway_ids[gateway], rssi_dbm, snr_db)
                    for *_, gateway, rssi_dbm, snr_db in arrivals
                ),
                adr=adrs[device],
                confirmed=confirmed[device],
                dev_addr=f"{device + 1:08x}",
                sf=rates[dr].sf,
                bandwidth_hz=rates[dr].bandwidth_hz,
                region_hint=region.name,
                f_port=_F_PORT,
            )
            yield device, uplink

    def _tuples(self, order: Ints) -> Iterator[tuple[Any, ...]]:
        for start in range(0, len(order), _ROWS_AT_ONCE):
            rows = self.rows[order[start : start + _ROWS_AT_ONCE]]
            yield from rows[[*_FRAME_COLUMNS, "gateway", "rssi_dbm", "snr_db"]].tolist()


def log_duration_s(fleet: Fleet, messages: int) -> float:
    """Until the slowest sender has sent about this many, or an operator would stop waiting."""
    return min(messages * float(fleet.period_s.max()), _LONGEST_LOG_S)


def record_log(simulation: Simulation, messages: int, progress: Progress = unwatched) -> Log:
    """Run on, and keep about the last `messages` of each device."""
    fleet = simulation.fleet
    start_s, duration_s = simulation.now_s, log_duration_s(fleet, messages)
    kept_from_s = start_s + duration_s - messages * fleet.period_s
    kept = [np.zeros(0, TRACE)]
    for rows in simulation.trace(duration_s):
        recent = rows["end_s"] >= kept_from_s[rows["device"]]
        kept.append(rows[recent & (rows["fate"] == Fate.RECEIVED)])
        progress((rows["end_s"].max(initial=start_s) - start_s) / duration_s)
    return Log(fleet, simulation.channels_hz, np.concatenate(kept))

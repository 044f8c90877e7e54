"""A half-duplex gateway. What it hears follows the batch simulator's rule."""

from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field

from chirptune_sim.batch.reception import Arrival, Fate, receive
from chirptune_sim.testbed.virtual.records import Transmission

# Longer than any frame, so nothing older can still overlap one.
LONGEST_FRAME_S = 10.0


@dataclass(eq=False)
class Gateway:
    gateway_id: str
    channels_hz: Collection[int]
    """Those it listens on."""
    switched_off: bool = False
    fates: Counter[Fate] = field(default_factory=Counter)
    """Of the transmissions on its channels."""
    downlinks: int = 0
    downlink_airtime_s: float = 0.0
    _sending_s: list[tuple[float, float]] = field(default_factory=list)

    def hears(self, wanted: Transmission, overlapping: Iterable[Transmission]) -> bool:
        if self.switched_off or not self._meets(wanted):
            return False
        oldest_s = wanted.end_s - LONGEST_FRAME_S
        self._sending_s = [each for each in self._sending_s if each[1] > oldest_s]
        arrivals = [
            Arrival(t.start_s, t.end_s, t.frequency_hz, t.sf, t.levels_dbm[self.gateway_id])
            for t in (wanted, *filter(self._meets, overlapping))
        ]
        fate = receive(arrivals, self._sending_s)[0]
        self.fates[fate] += 1
        return fate is Fate.RECEIVED

    def send(self, start_s: float, airtime_s: float) -> bool:
        """Book the transmitter. False if it is taken."""
        end_s = start_s + airtime_s
        if self.switched_off or any(a < end_s and start_s < b for a, b in self._sending_s):
            return False
        self._sending_s.append((start_s, end_s))
        self.downlinks += 1
        self.downlink_airtime_s += airtime_s
        return True

    def _meets(self, sent: Transmission) -> bool:
        return self.gateway_id in sent.levels_dbm and sent.frequency_hz in self.channels_hz

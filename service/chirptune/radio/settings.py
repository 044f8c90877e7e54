"""What one LinkADRReq can set."""

from dataclasses import dataclass

# The specification allows 15, but ChirpStack's ADR and most firmware are only tried up to 3.
MAX_NB_TRANS = 3


@dataclass(frozen=True, slots=True)
class RadioSettings:
    dr: int
    tx_power_index: int = 0
    """0 is full power; each step is 2 dB less."""
    nb_trans: int = 1
    channels_hz: tuple[int, ...] | None = None
    """Sorted. None: the device hops over all of the network's channels."""

    def __str__(self) -> str:
        text = f"DR{self.dr}, power index {self.tx_power_index}, NbTrans {self.nb_trans}"
        if self.channels_hz is None:
            return text
        return f"{text}, {' '.join(f'{hz / 1e6:g}' for hz in self.channels_hz)} MHz"

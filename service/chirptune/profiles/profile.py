"""All that is known of one device."""

from dataclasses import dataclass

from chirptune.profiles.events import Carriage, DeviceInfo
from chirptune.radio.link_budget import NOISE_DBM
from chirptune.radio.settings import RadioSettings


@dataclass(frozen=True, slots=True)
class KnownSettings:
    """Settings that a device was seen to accept. Events alone show no power or NbTrans."""

    since_s: float
    settings: RadioSettings


@dataclass(frozen=True, slots=True)
class Link:
    """The path from a device to one gateway."""

    gateway_id: str
    level_dbm: float
    """Mean level at power index 0, counting the frames that were too weak to be heard.

    Every step down to the present index is counted as 2 dB, so that the level there is the
    measured one. Whoever plans to go up must discount `Region.uncertain_power_steps`.
    """
    spread_db: float
    """Standard deviation from frame to frame."""
    samples: int
    uncertainty_db: float = 0.0
    """Standard error of `level_dbm`."""
    shadow_db: float = 0.0
    """How far below `level_dbm` a second, lasting state lies; 0 where there is only one."""
    noise_dbm: float = NOISE_DBM
    """The gateway's noise on its own RSSI scale: its RSSI at 0 dB SNR, less the frame's share.

    `level_dbm` does not depend on it: that is the SNR plus `NOISE_DBM`, as on a standard receiver.
    """


@dataclass(frozen=True, slots=True)
class Session:
    """The device's current session."""

    started_s: float
    """Its first uplink as far back as the history goes, or its join until there is one."""
    dev_addr: str = ""
    f_cnt: int = 0
    frames: int = 0
    """Uplinks heard in it, as far back as the history goes."""


@dataclass(frozen=True, slots=True)
class DeviceProfile:
    device: DeviceInfo
    settings: RadioSettings
    """As best known: full power and NbTrans 1 where nothing shows otherwise."""
    period_s: float
    """Mean time between messages, lost ones included and repeats not."""
    mean_payload_bytes: float
    max_payload_bytes: int
    links: tuple[Link, ...]
    """Strongest first."""
    session: Session
    last_seen_s: float = 0.0
    frames: int = 0
    """Messages heard, as far back as the history goes."""
    missed_frames: int = 0
    """Frame-counter gaps among them."""
    recent_loss: float = 0.0
    """Share of messages lost since the settings last changed."""
    weak_link_loss: float = 0.0
    """The part of `recent_loss` that the links' weakness explains. The rest is something else."""
    periodic: bool = False
    adr: bool = True
    power_known: bool = False
    mobile: bool = False
    carriage: Carriage = Carriage.LORA
    sf: int | None = None
    """None where events give only the DR."""
    channels_seen_hz: tuple[int, ...] = ()
    """Sorted: the channels it has used, and therefore has."""
    region_hint: str = ""
    recent_frames: int = 0
    """Messages heard since the settings last changed: the evidence for `recent_loss`."""
    confirmed: bool = False
    """Most of its uplinks are confirmed ones."""
    transmissions: float | None = None
    """Mean transmissions of a message, as observed. None where no event shows a repeat."""
    skips_f_cnt_check: bool = False
    """Its repeats arrive as full `up` events, so that the application gets each reading again."""

    @property
    def dev_eui(self) -> str:
        return self.device.dev_eui

    @property
    def loss(self) -> float:
        return self.missed_frames / max(self.frames + self.missed_frames, 1)

"""All that is known of one device."""

from dataclasses import dataclass
from enum import StrEnum

from chirptune.profiles.events import DeviceInfo, UplinkKind
from chirptune.radio.link_budget import NOISE_DBM
from chirptune.radio.settings import RadioSettings


@dataclass(frozen=True, slots=True)
class KnownSettings:
    """Settings that a device was seen to accept. Events alone show no power or NbTrans."""

    since_s: float
    settings: RadioSettings


@dataclass(frozen=True, slots=True)
class ReportSummary:
    """What one device's uplinks show of a gateway itself. `calibrate` pools it over the fleet."""

    median_snr_db: float
    max_noise_dbm: float
    """The noise that RSSI and SNR imply. The true noise is lower where SNR is saturated."""
    noise_measured: bool
    """False where SNR may be saturated, so that the link's level rests on RSSI alone."""
    only_channel_hz: int = 0
    """The channel of all these uplinks; 0 if they had several."""
    only_sf: int = 0
    """Likewise."""


@dataclass(frozen=True, slots=True)
class Link:
    """The path from a device to one gateway, as it is now."""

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
    """How far below `level_dbm` a second state lies that keeps returning; 0 if there is none."""
    noise_dbm: float = NOISE_DBM
    """The gateway's noise on its own RSSI scale: its RSSI at 0 dB SNR, less the frame's share.

    `level_dbm` does not depend on it: that is the SNR plus `NOISE_DBM`, as on a standard receiver.
    """
    fade_db: float = 0.0
    """The depth of a fade that has passed and may come again; 0 if there was none."""
    snr_missing: bool = False
    """The gateway reports an SNR of 0 for every frame, so `level_dbm` is a cautious guess."""
    single_channel: bool = False
    """The gateway has heard the whole fleet on one channel only. Set by `calibrate`."""
    single_sf: bool = False
    """It has also heard only one SF, and may be deaf to the others."""
    reports: ReportSummary | None = None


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
class Schedule:
    """When a periodic device sends: at `due_s`, and whole intervals before and after."""

    interval_s: float
    due_s: float
    jitter_s: float
    """The standard deviation of its uplinks about those times."""


@dataclass(frozen=True, slots=True)
class Gap:
    """Messages lost in a row, between two that arrived."""

    start_s: float
    end_s: float
    messages: int


class Fault(StrEnum):
    """Behaviour that no LinkADRReq can mend, and that makes a plan for the device pointless."""

    COUNTER_RESET = "counter_reset"
    STUCK_COUNTER = "stuck_counter"
    REJOIN_LOOP = "rejoin_loop"
    ACKS_FAILING = "acks_failing"
    OWN_DATA_RATE = "own_data_rate"


@dataclass(frozen=True, slots=True)
class TrafficProfile:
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
    """Share of messages lost since the settings, the link or the loss itself last changed."""
    weak_link_loss: float = 0.0
    """The part of `recent_loss` that the links' weakness explains. The rest is something else."""
    periodic: bool = False
    adr: bool = True
    power_known: bool = False
    mobile: bool = False
    carriage: UplinkKind = UplinkKind.LORA
    sf: int | None = None
    """None where events give only the DR."""
    channels_seen_hz: tuple[int, ...] = ()
    """Sorted: the channels it has used, and therefore has."""
    region_hint: str = ""
    recent_frames: int = 0
    """Messages heard in the span of `recent_loss`."""
    confirmed: bool = False
    """Most of its uplinks are confirmed ones."""
    transmissions: float | None = None
    """Mean transmissions of a message, as observed. None where no event shows a repeat."""
    skips_f_cnt_check: bool = False
    """Its repeats arrive as full `up` events, so that the application gets each reading again."""
    region_config_id: str = ""
    frames_by_channel: tuple[int, ...] = ()
    """Messages heard at 125 kHz on each of `channels_seen_hz`."""
    longest_interval_s: float = 0.0
    """The longest silence that is usual for it, such as the pause between two bursts."""
    longest_gaps: tuple[Gap, ...] = ()
    """Of those in `recent_loss`. `calibrate` takes out the ones that were a gateway's outage."""
    schedule: Schedule | None = None
    fault: Fault | None = None
    fault_events: int = 0
    """How many uplinks or joins show the fault."""
    transmissions_by_dr: tuple[tuple[int, float], ...] = ()
    """For a device that changes its DR by itself: its transmissions per message at each DR."""
    peak_factor: float = 1.0
    """Its gateway's traffic at the moments when it sends, over the mean. Set by `calibrate`."""
    channel_loss: tuple[tuple[int, float], ...] = ()
    """Its gateway's bad channels, with the share of frames that each loses. Set by `calibrate`."""

    @property
    def dev_eui(self) -> str:
        return self.device.dev_eui

    @property
    def loss(self) -> float:
        return self.missed_frames / max(self.frames + self.missed_frames, 1)

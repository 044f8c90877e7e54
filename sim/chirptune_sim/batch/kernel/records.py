"""The kernel's state. Compiled code reads a record's fields as attributes."""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from chirptune.radio.airtime import SPREADING_FACTORS
from chirptune_sim.batch.fleet import MAX_CHANNELS
from chirptune_sim.batch.reception import Fate

Record = Any
Records = NDArray[Any]

NONE = -1
"""In place of an index."""
DOWNLINK = -1
"""In place of a fate, in the trace."""
QUANTILE_BITS = 14
DUTY_WINDOW_S = 3600.0
"""ETSI EN 300 220 measures duty cycle over an hour, so a gateway may spend its share in bursts."""

_SFS = len(SPREADING_FACTORS)
_FIELD_VALUES = 16  # DR and power index are four bits each.
_MAX_BANDS = 8


class Adr(IntEnum):
    NONE = 0
    CHIRPSTACK = 1
    PAPER = 2
    """ADR-NET and ADR-NODE."""
    LADDER = 3
    """The rule of chirptune's plugin."""


class Step(IntEnum):
    """What a device does next."""

    SEND = 0
    LAND = 1
    RX1 = 2
    RX2 = 3


def _record(**fields: Any) -> np.dtype[np.void]:
    return np.dtype(list(fields.items()), align=True)


DATA_RATE = _record(
    sf_index="i8",
    sensitivity_dbm="f8",
    snr_floor_db="f8",
    grace_s="f8",
    uplink_s=("f8", 256),  # By payload size.
    rx1_s=("f8", 2),  # Empty, and with a LinkADRReq.
    empty_rx1_s="f8",
)

# What holds for the whole run, and how far the run has come.
RUN = _record(
    until_s="f8",
    traced="i8",
    downlinks_sent="i8",
    most_links="i8",
    paper="?",
    downlinks="?",
    demodulators="i8",
    capture_db="f8",
    max_dr="i8",
    max_tx_power_index="i8",
    power_step_db="f8",
    tx_power_w=("f8", _FIELD_VALUES),
    least_ratio=("f8", (_SFS, _SFS)),
    rx2_s=("f8", 2),
    empty_rx2_s="f8",
    rx2_sensitivity_dbm="f8",
    rx2_band="i8",
    drift_db="f8",
    drift_s="f8",
    channel_offset_db="f8",
    tail_share="f8",
    outside_loss="f8",
    saturated_spread_db="f8",
    channel_band=("i8", MAX_CHANNELS),
    band_duty_cycle=("f8", _MAX_BANDS),
    normal_quantiles=("f4", 1 << QUANTILE_BITS),
)

DEVICE = _record(
    # What it is.
    key="u8",
    period_s="f8",
    duty_cycle="f8",
    first_link="i4",
    end_link="i4",
    first_channel="i4",
    channel_count="i2",
    payload_bytes="i2",
    periodic="?",
    adr="?",
    confirmed="?",
    slowest_dr="i1",
    # Its settings, the server's view of them, and those of the server's last LinkADRReq.
    dr="i1",
    tx_power_index="i1",
    nb_trans="i1",
    known_dr="i1",
    known_tx_power_index="i1",
    known_nb_trans="i1",
    requested_dr="i1",
    requested_tx_power_index="i1",
    requested_nb_trans="i1",
    link_adr_req_due="?",
    link_adr_ans_f_cnt="i8",  # The uplink that carries the LinkADRAns.
    algorithm="i1",
    history_frames="i8",
    # Its radio path.
    shared_drift_db="f8",
    drifted_until_s="f8",
    lost_outside="?",
    # The message in hand, and the transmission of it.
    step="i1",
    repeats="i1",
    fate="i1",
    channel="i2",
    best_link="i4",
    adr_ack_cnt="i4",
    message="i8",
    f_cnt="i8",
    due_s="f8",
    start_s="f8",
    end_s="f8",
    strongest_dbm="f8",
    message_energy_j="f8",
    message_listening_s="f8",
    # The score.
    energy_j="f8",
    transmissions="i8",
    fates=("i8", len(Fate)),
    listening_s="f8",
    lost_in_a_row="i8",
    most_lost_in_a_row="i8",
)

# These two have the fields of `ladder_rule.HistoryFrame` and of `ladder.Rung`.
HISTORY_FRAME = _record(f_cnt="i8", snr_db="f4", rssi_dbm="f4")
RUNG = _record(from_snr_db="f8", dr="i8", tx_power_index="i8", nb_trans="i8")

# What the plugin reads from a device's variables. A planned value of NONE is the present one.
TARGET = _record(
    first_rung="i8",
    end_rung="i8",
    f_cnt="i8",
    requesting="?",
    dr="i8",
    tx_power_index="i8",
    nb_trans="i8",
    noise_dbm="f8",
)

# A device sends one frame at a time, so a link also holds the frame that is arriving over it.
LINK = _record(
    gateway="i4",
    next_on_air="i4",
    mean_dbm="f8",
    spread_db="f8",
    own_drift_db="f8",
    level_dbm="f8",
    power_mw="f8",
    end_s="f8",
    interference=("f8", _SFS),
    sf_index="i1",
    audible="?",
    has_demodulator="?",
    collided="?",
)

GATEWAY = _record(
    noise_dbm="f8",
    snr_ceiling_db="f8",
    sending_until_s="f8",
    busy_demodulators="i8",
    repaid_at_s=("f8", _MAX_BANDS),  # When each band's duty cycle has made up for the downlinks.
    first_on_air=("i4", MAX_CHANNELS),
)

EVENT = _record(time_s="f8", device="i8")

# One arrival at a gateway, or one downlink from it.
TRACE = _record(
    start_s="f8",
    end_s="f8",
    level_dbm="f8",
    snr_db="f4",
    rssi_dbm="i2",
    f_cnt="i8",
    device="i4",
    gateway="i4",
    channel="i2",
    dr="i1",
    tx_power_index="i1",
    nb_trans="i1",
    fate="i1",
)


class World(NamedTuple):
    run: Record
    data_rates: Records
    devices: Records
    histories: Records
    """By device and frame: ChirpStack's ADR history, oldest first."""
    targets: Records
    rungs: Records
    links: Records
    gateways: Records
    channels: NDArray[np.int64]
    """Each distinct set of channels, end to end."""
    events: Records
    """A heap with each device's next step."""
    trace: Records
    """Empty unless the run is traced."""

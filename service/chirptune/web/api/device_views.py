"""Devices, as the API shows them."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel, Field

from chirptune.profiles.events import UplinkKind
from chirptune.rollout.status import PlanState, Status
from chirptune.web.api.common import Radio
from chirptune.web.api.overrides import OverrideFields
from chirptune.web.api.plan_views import Assignment, Rung

State = Status | Literal["standard_adr"]
STANDARD_ADR: State = "standard_adr"


class DeviceSummary(BaseModel):
    dev_eui: str
    name: str
    application_name: str
    state: State = Field(description="`standard_adr`, or its status in the plan that steers it.")
    last_seen_at: datetime
    dr: int
    tx_power_index: int
    power_known: bool = Field(False, description="False: `tx_power_index` is only a bound.")
    nb_trans: int
    adr: bool = Field(description="The ADR bit of its uplinks.")
    period_s: float = Field(description="Mean time between messages, lost ones included.")
    frames: int = Field(description="Messages heard, as far back as its history goes.")
    loss: float
    gateways: int


class Profile(BaseModel):
    """What ChirpStack's events say of a device."""

    tenant_name: str
    device_profile_id: str
    device_profile_name: str
    tags: dict[str, str]
    dev_addr: str
    f_cnt: int
    carriage: UplinkKind
    periodic: bool
    mobile: bool
    mean_payload_bytes: float
    max_payload_bytes: int
    missed_frames: int
    recent_loss: float = Field(description="Since its settings last changed.")
    weak_link_loss: float = Field(description="The part of `recent_loss` that weak links explain.")
    power_known: bool = Field(description="False: it may send with less power than is shown.")
    channels_seen_hz: list[int]


class Link(BaseModel):
    gateway_id: str
    gateway_name: str = Field(description="Empty where ChirpStack v4 has not given one.")
    level_dbm: float = Field(description="Mean level at full power.")
    spread_db: float
    shadow_db: float = Field(description="How far below that a second, lasting state lies.")
    samples: int
    margin_db: float | None = Field(description="Above the floor now, in its worse state.")


class DeviceSettings(BaseModel):
    current: Radio
    desired: Radio | None = Field(description="Null under standard ADR.")
    desired_power_known: bool = Field(description="False: the plugin sets its power by the ladder.")
    ladder: list[Rung] | None = Field(description="What it follows. Null: no ladder.")


class PlanRow(BaseModel):
    id: int
    state: PlanState
    assignment: Assignment


class Change(BaseModel):
    time: datetime
    plan_id: int
    what: str
    why: str
    settings: Radio | None
    power_known: bool = Field(description="False: the power index of `settings` says nothing.")


class Device(DeviceSummary):
    region: str | None
    sf: int | None
    margin_db: float | None = Field(description="Of its most dependable link, above the floor.")
    required_margin_db: float | None = Field(description="What new settings must leave.")
    reason: str = Field(description="Why it has these settings.")
    note: str = Field(description="Why it is in this state, where that needs saying.")
    settings: DeviceSettings
    profile: Profile
    links: list[Link] = Field(description="Strongest first.")
    plan: PlanRow | None = Field(description="Its row in the newest plan that has one.")
    changes: list[Change] = Field(description="Newest first.")
    overrides: OverrideFields = Field(description="Its own.")
    effective_overrides: OverrideFields = Field(description="With its tags' and profile's.")


class HeardUplink(BaseModel):
    time: datetime
    f_cnt: int
    dr: int
    frequency_hz: int
    gateways: int
    level_dbm: float | None = Field(description="At its best gateway, from that RSSI and SNR.")
    rssi_dbm: float | None
    snr_db: float | None

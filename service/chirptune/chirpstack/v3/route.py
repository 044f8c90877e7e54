"""LinkADRReq with a channel mask, through the MAC-command queue of ChirpStack v3."""

from collections.abc import Sequence
from dataclasses import replace

from chirptune.chirpstack.v3.client import V3Client
from chirptune.chirpstack.v3.frames import FrameLog
from chirptune.clock import Clock
from chirptune.profiles.events import Uplink
from chirptune.profiles.profile import TrafficProfile
from chirptune.radio.airtime import FRAME_OVERHEAD_BYTES
from chirptune.radio.mac import LINK_ADR_CID, LinkAdrReq
from chirptune.radio.masks import MaskError, check_channels, check_indices, link_adr_block
from chirptune.radio.region import Region
from chirptune.radio.regions import find_region
from chirptune.radio.settings import RadioSettings
from chirptune.rollout.route import (
    Abilities,
    Accepted,
    DeviceOffLimitsError,
    Driver,
    Goal,
    Request,
    RequestOutcome,
    StoredTarget,
)
from chirptune.settings import Settings

# The server files an item under the CID that it is given, and sends its commands as they are.
# Filed as a LinkADRReq, an accepted pin enters its own record of the device's mask, and it turns
# the default channels back on. Filed under a proprietary CID, the pin lasts.
PIN_CID = 0xFF

_MAX_F_OPTS_BYTES = 15

# Each look at a frame log that is switched off takes a whole deadline.
_LOG_FAILURES_BEFORE_REST = 3
_LOG_REST_S = 600.0


def v3_abilities(settings: Settings) -> Abilities:
    """No API tells the server's channels, and a mask names them by their place in its list."""
    lasts = settings.v3_mode != "default"
    return Abilities(data_rate=lasts, channels=lasts and bool(settings.channels_hz))


class V3Route:
    name = "v3"

    def __init__(self, client: V3Client, settings: Settings, clock: Clock) -> None:
        self._client = client
        self._clock = clock
        self.abilities = v3_abilities(settings)
        # Otherwise a fourth refusal in a row blocks every LinkADRReq of the session.
        self.blind_retry_is_safe = settings.v3_mode == "disable_mac_commands"
        self._listed_regions = {r.name for r in map(find_region, settings.channels_hz) if r}
        self._log_failures = 0
        self._log_rests_until_s = 0.0

    def driver(self) -> Driver:
        return Driver.SERVICE

    def check_exists(self, profile: TrafficProfile) -> None:
        self._client.activation(profile.dev_eui)

    def off_limits(self, profile: TrafficProfile) -> str | None:
        if self.abilities.data_rate:
            return None
        return "the ADR of ChirpStack v3 would undo any change: see V3_MODE"

    def downlink_bytes(self, region: Region, settings: RadioSettings) -> int:
        try:
            block = link_adr_block(region, settings)
        except MaskError:
            return 0  # `request` will send nothing, and say why.
        size = sum(len(command.to_bytes()) for command in block)
        has_f_port = size > _MAX_F_OPTS_BYTES
        return FRAME_OVERHEAD_BYTES + size - (not has_f_port)

    def request(self, profile: TrafficProfile, region: Region, goal: Goal) -> Request:
        settings = goal.settings
        seen_hz = {*profile.channels_seen_hz, *(profile.settings.channels_hz or ())}
        try:
            check_channels(region, settings.channels_hz, seen_hz)
            if region.name not in self._listed_regions:
                check_indices(region, settings.channels_hz or ())
            block = link_adr_block(region, settings)
        except MaskError as error:
            raise DeviceOffLimitsError(str(error)) from None
        # The queue takes items for devices that do not exist; this call does not.
        f_cnt = self._client.activation(profile.dev_eui).next_f_cnt
        cid = LINK_ADR_CID if settings.channels_hz is None else PIN_CID
        self._client.queue_mac_commands(profile.dev_eui, cid, map(LinkAdrReq.to_bytes, block))
        return Request(settings, self._clock.now_s(), f_cnt)

    def outcome(
        self, profile: TrafficProfile, request: Request, uplinks: Sequence[Uplink]
    ) -> RequestOutcome:
        log = self._frame_log(profile)
        asked = replace(request.settings, channels_hz=None)
        for exchange in log.exchanges():
            if exchange.f_cnt >= request.f_cnt and _rate_of(exchange.request) == asked:
                return RequestOutcome(exchange.answer, exchange.f_cnt)
        # The first uplink that was heard fetched the request, so the very next holds any answer.
        return RequestOutcome(sees_answers=bool(uplinks) and log.has_uplink(uplinks[0].f_cnt + 1))

    def keep_target(self, profile: TrafficProfile, region: Region, goal: Goal) -> StoredTarget:
        """v3 stores no target: its ADR is off for every device, or for none."""
        return StoredTarget(profile.session.f_cnt)

    def release(self, profile: TrafficProfile) -> None:
        """Nothing was held."""

    def recent_settings(self, profile: TrafficProfile) -> Sequence[Accepted]:
        return [
            Accepted(exchange.f_cnt, _rate_of(exchange.request))
            for exchange in self._frame_log(profile).exchanges()
            if exchange.answer.accepted
        ]

    def _frame_log(self, profile: TrafficProfile) -> FrameLog:
        if self._clock.now_s() < self._log_rests_until_s:
            return FrameLog()
        log = self._client.frame_log(profile.dev_eui)
        self._log_failures = self._log_failures + 1 if log is None else 0
        if self._log_failures >= _LOG_FAILURES_BEFORE_REST:
            self._log_rests_until_s = self._clock.now_s() + self._clock.from_wall(_LOG_REST_S)
        return log or FrameLog()


def _rate_of(command: LinkAdrReq) -> RadioSettings:
    return RadioSettings(command.dr, command.tx_power_index, max(command.nb_trans, 1))

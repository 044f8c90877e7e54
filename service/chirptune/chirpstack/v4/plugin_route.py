"""Settings out through a device variable, which the ADR plugin turns into one LinkADRReq."""

from collections.abc import Sequence

from chirpstack_api import api
from msgspec.structs import replace

from chirptune.chirpstack.plugin import TARGET_VARIABLE, Target
from chirptune.chirpstack.v4.client import V4Client
from chirptune.chirpstack.v4.device_profiles import DeviceProfileChecks
from chirptune.chirpstack.v4.frame_log import FrameLog, read_frame_log
from chirptune.clock import Clock
from chirptune.profiles.events import Uplink
from chirptune.profiles.profile import DeviceProfile
from chirptune.radio.region import Region
from chirptune.radio.settings import RadioSettings
from chirptune.rollout.route import (
    Abilities,
    Accepted,
    DeviceBusyError,
    DeviceOffLimitsError,
    Evidence,
    Request,
)

# A forgotten target ends by itself. It is renewed in its last third, so seldom written.
_TARGET_LIFE_S = 180 * 86_400
# A stranded device backs off to its slowest DR within this many uplinks, and is then asked.
_ASK_PERIODS = 300
_OVERDUE_PERIODS = 3
# A server that keeps no frame logs makes each reader wait for its deadline, so stop asking.
_EMPTY_LOGS_IN_A_ROW = 32
_FRAME_LOG_REST_S = 600.0
# MHDR, FHDR, one LinkADRReq and the MIC.
_DOWNLINK_BYTES = 17


class PluginRoute:
    name = "plugin"
    abilities = Abilities()
    blind_retry_is_safe = False

    def __init__(self, client: V4Client, clock: Clock, include_fuota_devices: bool) -> None:
        self._client = client
        self._clock = clock
        self._device_profiles = DeviceProfileChecks(client, clock, include_fuota_devices)
        self._empty_logs = 0
        self._no_frame_log_until_s = 0.0

    def off_limits(self, profile: DeviceProfile) -> str | None:
        if not profile.device.device_profile_id:
            return "its events are not from ChirpStack v4: check CHIRPSTACK_VERSION"
        return self._device_profiles.obstacle(profile.device.device_profile_id)

    def downlink_bytes(self, region: Region, settings: RadioSettings) -> int:
        return _DOWNLINK_BYTES

    def request(self, profile: DeviceProfile, region: Region, settings: RadioSettings) -> Request:
        device = self._steerable_device(profile)
        f_cnt = self.next_f_cnt(profile)
        now_s = self._clock.now_s()
        ask_until_s = now_s + _ASK_PERIODS * profile.period_s
        target = self._target(profile, region, settings, f_cnt, ask_until_s)
        overdue = now_s - profile.last_seen_s > _OVERDUE_PERIODS * profile.period_s
        self._write(device, replace(target, overdue=overdue))
        return Request(settings, now_s, f_cnt)

    def evidence(
        self, profile: DeviceProfile, request: Request, uplinks: Sequence[Uplink]
    ) -> Evidence:
        log = self._frame_log(profile)
        for exchange in log.exchanges:
            if exchange.f_cnt > request.f_cnt and exchange.settings in (request.settings, None):
                return Evidence(exchange.answer, exchange.f_cnt)
        if not {uplink.f_cnt for uplink in uplinks}.issubset(log.f_cnts):
            return Evidence(sees_answers=False)
        return Evidence(asked=any(f_cnt >= request.f_cnt for f_cnt in log.asked_after_f_cnts))

    def hold(self, profile: DeviceProfile, region: Region, settings: RadioSettings) -> bool:
        device = self._steerable_device(profile)
        wanted = self._target(profile, region, settings, profile.session.f_cnt, ask_until_s=0)
        stored = Target.from_variable(device.variables.get(TARGET_VARIABLE, ""))
        if stored is not None and self._serves_as(stored, wanted):
            return False
        self._write(device, wanted)
        return True

    def release(self, profile: DeviceProfile) -> None:
        device = self._client.device(profile.dev_eui)
        if TARGET_VARIABLE in device.variables:
            del device.variables[TARGET_VARIABLE]
            self._client.update_device(device)

    def survey(self, profile: DeviceProfile) -> Sequence[Accepted]:
        return [
            Accepted(exchange.f_cnt, exchange.settings)
            for exchange in self._frame_log(profile).exchanges
            if exchange.settings is not None and exchange.answer.accepted
        ]

    def next_f_cnt(self, profile: DeviceProfile) -> int:
        """The server's own counter, because events may lag behind it, or behind a rejoin."""
        dev_addr, f_cnt = self._client.next_uplink(profile.dev_eui)
        if dev_addr != profile.session.dev_addr or f_cnt < profile.session.f_cnt:
            raise DeviceBusyError
        return f_cnt

    def _frame_log(self, profile: DeviceProfile) -> FrameLog:
        now_s = self._clock.now_s()
        if now_s < self._no_frame_log_until_s:
            return FrameLog()
        log = read_frame_log(self._client.frame_log(profile.dev_eui), profile.session)
        self._empty_logs = 0 if log.f_cnts else self._empty_logs + 1
        if self._empty_logs >= _EMPTY_LOGS_IN_A_ROW:
            self._no_frame_log_until_s = now_s + _FRAME_LOG_REST_S
        return log

    def _steerable_device(self, profile: DeviceProfile) -> api.Device:
        device = self._client.device(profile.dev_eui)
        if obstacle := self._device_profiles.obstacle(device.device_profile_id):
            raise DeviceOffLimitsError(obstacle)
        return device

    def _write(self, device: api.Device, target: Target) -> None:
        device.variables[TARGET_VARIABLE] = target.to_variable()
        self._client.update_device(device)

    def _target(
        self,
        profile: DeviceProfile,
        region: Region,
        settings: RadioSettings,
        f_cnt: int,
        ask_until_s: float,
    ) -> Target:
        now = profile.settings
        fitting = (
            rate.dr
            for rate in region.plannable_data_rates
            if region.carries(rate.dr, profile.max_payload_bytes)
        )
        return Target(
            dr=settings.dr,
            tx_power_index=settings.tx_power_index,
            nb_trans=settings.nb_trans,
            min_dr=min(fitting, default=settings.dr),
            f_cnt=f_cnt,
            ask_until=int(self._clock.to_wall(ask_until_s)),
            expires=int(self._clock.to_wall(self._clock.now_s() + _TARGET_LIFE_S)),
            from_tx_power_index=now.tx_power_index if now.channels_hz else 0,
        )

    def _serves_as(self, stored: Target, wanted: Target) -> bool:
        renew_before = wanted.expires - self._clock.to_wall(_TARGET_LIFE_S) * 2 / 3
        return (
            (stored.v, stored.dr, stored.tx_power_index, stored.nb_trans)
            == (wanted.v, wanted.dr, wanted.tx_power_index, wanted.nb_trans)
            and stored.min_dr >= wanted.min_dr
            and stored.f_cnt <= wanted.f_cnt
            and stored.expires > renew_before
        )

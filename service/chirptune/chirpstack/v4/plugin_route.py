"""Settings out through a device variable, which the ADR plugin turns into LinkADRReq."""

from collections.abc import Sequence

from chirpstack_api import api
from msgspec.structs import replace

from chirptune.chirpstack.plugin import TARGET_LIFE_S, TARGET_VARIABLE, Target
from chirptune.chirpstack.v4.client import V4Client
from chirptune.chirpstack.v4.device_profiles import DeviceProfileChecks
from chirptune.chirpstack.v4.frame_log import FrameLog, read_frame_log
from chirptune.clock import Clock
from chirptune.profiles.events import Uplink
from chirptune.profiles.profile import TrafficProfile
from chirptune.radio.region import Region
from chirptune.radio.settings import RadioSettings
from chirptune.rollout.route import (
    Abilities,
    Accepted,
    DeviceBusyError,
    DeviceOffLimitsError,
    Driver,
    Goal,
    Request,
    RequestOutcome,
    StoredTarget,
)
from chirptune.rollout.rule import ladder_of

# A target is renewed in the last third of its life, so it is seldom written.
_RENEW_WITHIN_S = TARGET_LIFE_S / 3
_OVERDUE_PERIODS = 3
_LAG_FRAMES = 8
# A server that keeps no frame logs makes each reader wait for its deadline, so stop asking.
_EMPTY_LOGS_IN_A_ROW = 32
_FRAME_LOG_REST_S = 600.0
# The uplink that draws a LinkADRReq, the one that answers it, and one to spare.
_ANSWER_FRAMES = 3
# MHDR, FHDR, one LinkADRReq and the MIC.
_DOWNLINK_BYTES = 17
_OLD_PLUGIN_NEEDS_POWER = (
    "its power is unknown, and the plugin that ChirpStack has loaded cannot follow a ladder: "
    "replace it with the output of `chirptune plugin`"
)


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

    def driver(self) -> Driver:
        return Driver.OLD_PLUGIN if self._device_profiles.old_plugin_is_loaded() else Driver.PLUGIN

    def check_exists(self, profile: TrafficProfile) -> None:
        self._client.device(profile.dev_eui)

    def off_limits(self, profile: TrafficProfile) -> str | None:
        if not profile.device.device_profile_id:
            return "its events are not from ChirpStack v4: check CHIRPSTACK_VERSION"
        obstacle = self._device_profiles.obstacle(profile.device.device_profile_id)
        if not obstacle and not profile.power_known and self.driver() is Driver.OLD_PLUGIN:
            return _OLD_PLUGIN_NEEDS_POWER
        return obstacle

    def downlink_bytes(self, region: Region, settings: RadioSettings) -> int:
        return _DOWNLINK_BYTES

    def request(self, profile: TrafficProfile, region: Region, goal: Goal) -> Request:
        device = self._steerable_device(profile, goal)
        f_cnt, now_s = self.next_f_cnt(profile), self._clock.now_s()
        target = self._target(profile, region, goal, f_cnt, ask=True)
        overdue = now_s - profile.last_seen_s > _OVERDUE_PERIODS * profile.period_s
        self._write(device, replace(target, overdue=overdue))
        return Request(goal.settings, now_s, f_cnt, no_repeats=device.skip_fcnt_check)

    def outcome(
        self, profile: TrafficProfile, request: Request, uplinks: Sequence[Uplink]
    ) -> RequestOutcome:
        """Of the newest LinkADRReq since the request that has an answer."""
        log = self._frame_log(profile)
        for exchange in reversed(log.exchanges):
            if exchange.f_cnt > request.f_cnt:
                asked = log.asked_since(exchange.f_cnt)
                return RequestOutcome(
                    exchange.answer, exchange.f_cnt, asked=asked, settings=exchange.settings
                )
        if not {uplink.f_cnt for uplink in uplinks[-_ANSWER_FRAMES:]}.issubset(log.f_cnts):
            return RequestOutcome(sees_answers=False)
        asked = log.asked_since(request.f_cnt)
        return RequestOutcome(asked=asked, earlier=next(reversed(_accepted(log)), None))

    def keep_target(self, profile: TrafficProfile, region: Region, goal: Goal) -> StoredTarget:
        device = self._steerable_device(profile, goal)
        wanted = self._target(profile, region, goal, profile.session.f_cnt, ask=False)
        stored = Target.from_variable(device.variables.get(TARGET_VARIABLE, ""))
        if stored is not None and self._serves_as(stored, wanted):
            return StoredTarget(stored.f_cnt)
        self._write(device, wanted)
        return StoredTarget(wanted.f_cnt, was_missing=stored is None)

    def release(self, profile: TrafficProfile) -> None:
        device = self._client.device(profile.dev_eui)
        if TARGET_VARIABLE in device.variables:
            del device.variables[TARGET_VARIABLE]
            self._client.update_device(device)

    def recent_settings(self, profile: TrafficProfile) -> Sequence[Accepted]:
        log = self._frame_log(profile)
        if log.f_cnts[:1] == [0] and not log.asked_after_f_cnts:
            # The log holds the whole session, which began at full power.
            return [Accepted(0, RadioSettings(profile.settings.dr))]
        return _accepted(log)

    def next_f_cnt(self, profile: TrafficProfile) -> int:
        """The server's own counter, because events may lag behind it, or behind a rejoin."""
        dev_addr, f_cnt = self._client.next_uplink(profile.dev_eui)
        if dev_addr != profile.session.dev_addr or f_cnt < profile.session.f_cnt:
            raise DeviceBusyError
        return f_cnt

    def _frame_log(self, profile: TrafficProfile) -> FrameLog:
        now_s = self._clock.now_s()
        if 0 < self._no_frame_log_until_s - now_s <= _FRAME_LOG_REST_S:
            return FrameLog()
        log = read_frame_log(self._client.frame_log(profile.dev_eui), profile.session)
        self._empty_logs = 0 if log.f_cnts else self._empty_logs + 1
        if self._empty_logs >= _EMPTY_LOGS_IN_A_ROW:
            self._no_frame_log_until_s = now_s + _FRAME_LOG_REST_S
        return log

    def _steerable_device(self, profile: TrafficProfile, goal: Goal) -> api.Device:
        if not goal.power_known and self.driver() is Driver.OLD_PLUGIN:
            raise DeviceOffLimitsError(_OLD_PLUGIN_NEEDS_POWER)
        device = self._client.device(profile.dev_eui)
        if obstacle := self._device_profiles.obstacle(device.device_profile_id):
            raise DeviceOffLimitsError(obstacle)
        return device

    def _write(self, device: api.Device, target: Target) -> None:
        device.variables[TARGET_VARIABLE] = target.to_variable()
        self._client.update_device(device)

    def _target(
        self, profile: TrafficProfile, region: Region, goal: Goal, f_cnt: int, *, ask: bool
    ) -> Target:
        target = Target.for_device(
            profile,
            ladder_of(goal, profile, region),
            goal.settings,
            power_known=goal.power_known,
            ask=ask,
            f_cnt=f_cnt,
            now_s=self._clock.now_s(),
            to_wall=self._clock.to_wall,
        )
        now = profile.settings
        return replace(
            target,
            ladder=target.ladder if goal.ladder else None,
            from_tx_power_index=now.tx_power_index if now.channels_hz else 0,
        )

    def _serves_as(self, stored: Target, wanted: Target) -> bool:
        same = ("v", "dr", "tx_power_index", "nb_trans", "ladder")
        # The plugin takes a counter that lags, as after a pause in sending, for a new session's.
        waited_s = wanted.since - stored.since
        lags = stored.slowest_period * (wanted.f_cnt - stored.f_cnt + _LAG_FRAMES) < waited_s
        life_left_s = self._clock.from_wall(stored.expires) - self._clock.now_s()
        return (
            all(getattr(stored, name) == getattr(wanted, name) for name in same)
            and stored.min_dr >= wanted.min_dr
            and stored.f_cnt <= wanted.f_cnt + 1
            and not (stored.slowest_period and lags)
            and life_left_s > _RENEW_WITHIN_S
        )


def _accepted(log: FrameLog) -> list[Accepted]:
    return [
        Accepted(exchange.f_cnt, exchange.settings)
        for exchange in log.exchanges
        if exchange.settings is not None and exchange.answer.accepted
    ]

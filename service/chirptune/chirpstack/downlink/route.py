"""Settings as an application downlink, through the device queue of ChirpStack v4.

The server never learns of them. Each of its own LinkADRReq restores the mask, so the ADR plugin is
told to keep quiet for as long as a device is pinned.
"""

from collections.abc import Sequence

from chirpstack_api import api

from chirptune.chirpstack.downlink import message
from chirptune.chirpstack.v4.client import V4Client
from chirptune.chirpstack.v4.plugin_route import PluginRoute
from chirptune.clock import Clock
from chirptune.profiles.events import DeviceInfo, Uplink
from chirptune.profiles.profile import TrafficProfile
from chirptune.radio.airtime import FRAME_OVERHEAD_BYTES
from chirptune.radio.masks import MaskError, check_channels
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
from chirptune.settings import Settings

OPT_IN_TAG = "chirptune_downlink"

# Nothing can take one item out of the queue, and a device that returns from a long silence must
# not be pinned by an old plan.
_EXPIRY_PERIODS = 30

_F_PORT_BYTES = 1


def speaks_downlink(device: DeviceInfo, settings: Settings) -> bool:
    """The device's tag decides, either way. Without one, its device profile does."""
    tag = device.tags.get(OPT_IN_TAG, "").strip().lower()
    if tag:
        return tag == "true"
    names = {device.device_profile_id, device.device_profile_name} - {""}
    return not names.isdisjoint(settings.downlink_device_profiles)


class DownlinkRoute:
    name = "downlink"
    abilities = Abilities(channels=True)
    blind_retry_is_safe = True

    def __init__(self, client: V4Client, plugin: PluginRoute, clock: Clock, f_port: int) -> None:
        self._client = client
        self._plugin = plugin
        self._clock = clock
        self._f_port = f_port

    def driver(self) -> Driver:
        return Driver.SERVICE

    def check_exists(self, profile: TrafficProfile) -> None:
        self._plugin.check_exists(profile)

    def off_limits(self, profile: TrafficProfile) -> str | None:
        return self._plugin.off_limits(profile)

    def downlink_bytes(self, region: Region, settings: RadioSettings) -> int:
        payload_bytes = len(message.encode(settings))
        if settings.channels_hz is None:
            return self._plugin.downlink_bytes(region, settings) + _F_PORT_BYTES + payload_bytes
        return FRAME_OVERHEAD_BYTES + payload_bytes

    def request(self, profile: TrafficProfile, region: Region, goal: Goal) -> Request:
        settings = goal.settings
        _check_channels(profile, region, settings)
        payload = message.encode(settings)
        waiting = [(item.f_port, item.data) for item in self._client.queue(profile.dev_eui)]
        # A Class A device fetches one item per uplink, and the application's come first.
        if waiting not in ([], [(self._f_port, payload)]):
            raise DeviceBusyError
        if settings.channels_hz is None:
            request = self._tell_the_server(profile, region, settings)
        else:
            request = self._silence_the_server(profile, region, settings)
        if not waiting:
            self._enqueue(profile, payload)
        return request

    def outcome(
        self, profile: TrafficProfile, request: Request, uplinks: Sequence[Uplink]
    ) -> RequestOutcome:
        token = message.token(request.settings)
        for uplink in uplinks:
            answer = message.decode_answer(uplink.control_payload)
            if answer is None or answer.token != token:
                continue
            if answer.verdict is None:
                raise DeviceOffLimitsError(
                    f"its firmware does not understand version {message.VERSION} of the downlink"
                )
            return RequestOutcome(answer.verdict, uplink.f_cnt)
        none_lost = not uplinks or uplinks[-1].f_cnt < request.f_cnt + len(uplinks)
        return RequestOutcome(sees_answers=none_lost)

    def keep_target(self, profile: TrafficProfile, region: Region, goal: Goal) -> StoredTarget:
        """With no ladder, the plugin keeps quiet for as long as the link carries the device."""
        return self._plugin.keep_target(profile, region, Goal(profile.settings))

    def release(self, profile: TrafficProfile) -> None:
        self._plugin.release(profile)

    def recent_settings(self, profile: TrafficProfile) -> Sequence[Accepted]:
        return self._plugin.recent_settings(profile)

    def _tell_the_server(
        self, profile: TrafficProfile, region: Region, settings: RadioSettings
    ) -> Request:
        """After a DR change that it did not ask for, the server assumes full power.

        Its ADR would then never add any. So settings with no pin also go as its own LinkADRReq,
        wherever they differ from what it believes. In either order the two leave the same state.
        """
        return self._plugin.request(profile, region, Goal(settings))

    def _silence_the_server(
        self, profile: TrafficProfile, region: Region, settings: RadioSettings
    ) -> Request:
        f_cnt = self._plugin.next_f_cnt(profile)
        self._plugin.keep_target(profile, region, Goal(settings))
        return Request(settings, self._clock.now_s(), f_cnt)

    def _enqueue(self, profile: TrafficProfile, payload: bytes) -> None:
        item = api.DeviceQueueItem(dev_eui=profile.dev_eui, f_port=self._f_port, data=payload)
        expires_s = self._clock.now_s() + _EXPIRY_PERIODS * profile.period_s
        item.expires_at.FromMilliseconds(round(1000 * self._clock.to_wall(expires_s)))
        self._client.enqueue(item)


def _check_channels(profile: TrafficProfile, region: Region, settings: RadioSettings) -> None:
    if settings.channels_hz is None:
        return
    if len(settings.channels_hz) > message.MAX_CHANNELS:
        raise DeviceOffLimitsError(f"the downlink holds at most {message.MAX_CHANNELS} channels")
    seen_hz = {*profile.channels_seen_hz, *(profile.settings.channels_hz or ())}
    try:
        check_channels(region, settings.channels_hz, seen_hz)
    except MaskError as error:
        raise DeviceOffLimitsError(str(error)) from None

"""Whether the devices of a ChirpStack device profile can be steered."""

from chirpstack_api import api

from chirptune.chirpstack.plugin import PLUGIN_IDS, follows_ladders
from chirptune.chirpstack.v4.client import V4Client
from chirptune.clock import Clock
from chirptune.rollout.route import DeviceOffLimitsError

_REMEMBER_S = 300.0

PLUGIN_NOT_LOADED = (
    "ChirpStack has not loaded chirptune's ADR plugin: save the output of `chirptune plugin`, "
    "list that file in `network.adr_plugins` and restart ChirpStack"
)


def obstacle(device_profile: api.DeviceProfile, include_fuota_devices: bool) -> str | None:
    if device_profile.adr_algorithm_id not in PLUGIN_IDS:
        return f"set the ADR algorithm of device profile {device_profile.name!r} to chirptune"
    fuota = device_profile.app_layer_params.ts004_version == api.Ts004Version.TS004_V200
    if fuota and not include_fuota_devices:
        return (
            f"device profile {device_profile.name!r} uses TS004 v2, whose FUOTA counters a device "
            "update resets: set INCLUDE_FUOTA_DEVICES to accept that"
        )
    return None


class DeviceProfileChecks:
    """Remembers each answer for a while, since a fleet shares a few device profiles."""

    def __init__(self, client: V4Client, clock: Clock, include_fuota_devices: bool) -> None:
        self._client = client
        self._clock = clock
        self._include_fuota_devices = include_fuota_devices
        self._answers: dict[str, tuple[float, str | None]] = {}
        self._old_plugin = (-_REMEMBER_S, False)

    def old_plugin_is_loaded(self) -> bool:
        now_s = self._clock.now_s()
        if not 0 <= now_s - self._old_plugin[0] < _REMEMBER_S:
            names = [
                name for id_, name in self._client.adr_algorithms().items() if id_ in PLUGIN_IDS
            ]
            self._old_plugin = now_s, not all(map(follows_ladders, names))
        return self._old_plugin[1]

    def obstacle(self, profile_id: str) -> str | None:
        now_s = self._clock.now_s()
        checked_s, answer = self._answers.get(profile_id, (-_REMEMBER_S, None))
        if not 0 <= now_s - checked_s < _REMEMBER_S:
            answer = self._check(profile_id)
            self._answers[profile_id] = (now_s, answer)
        return answer

    def _check(self, profile_id: str) -> str | None:
        try:
            device_profile = self._client.device_profile(profile_id)
        except DeviceOffLimitsError as error:
            return str(error)
        if not set(PLUGIN_IDS) & set(self._client.adr_algorithm_ids()):
            return PLUGIN_NOT_LOADED
        return obstacle(device_profile, self._include_fuota_devices)

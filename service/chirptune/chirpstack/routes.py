"""Which route carries a device's settings."""

from collections.abc import Callable

from chirptune.chirpstack.downlink.route import DownlinkRoute, speaks_downlink
from chirptune.chirpstack.rpc import open_channel
from chirptune.chirpstack.v3.client import V3Client
from chirptune.chirpstack.v3.route import V3Route
from chirptune.chirpstack.v4.client import V4Client
from chirptune.chirpstack.v4.plugin_route import PluginRoute
from chirptune.clock import Clock
from chirptune.profiles.events import DeviceInfo
from chirptune.rollout.route import Driver, Route
from chirptune.settings import Settings


class Routes:
    def __init__(self, url: str, settings: Settings, clock: Clock) -> None:
        self.settings = settings
        self._channel = open_channel(url, settings.chirpstack_ca_file)
        self._usual: Route
        self._pinning: Route
        self.v4_client: V4Client | None = None
        self.probe: Callable[[], object]
        """Raises `RouteError` unless the server answers and takes our key."""
        if settings.chirpstack_version == 3:
            v3_client = V3Client(self._channel)
            self._usual = self._pinning = V3Route(v3_client, settings, clock)
            self.probe = v3_client.version_and_region
        else:
            token = settings.chirpstack_token
            client = V4Client(self._channel, token.get_secret_value() if token else "")
            self._usual = plugin = PluginRoute(client, clock, settings.include_fuota_devices)
            self._pinning = DownlinkRoute(client, plugin, clock, settings.downlink_f_port)
            self.v4_client, self.probe = client, client.adr_algorithm_ids

    def best_for(self, device: DeviceInfo) -> Route:
        """The route that can set the most on this device."""
        return self._pinning if speaks_downlink(device, self.settings) else self._usual

    def carrying(self, *, a_mask: bool) -> Route:
        """A pin leaves by the route that it came by, even if the device's tag is gone by then."""
        return self._pinning if a_mask else self._usual

    def drivers(self) -> dict[str, Driver]:
        """By route. It may ask the server which plugin it has loaded."""
        return {route.name: route.driver() for route in (self._usual, self._pinning)}

    def close(self) -> None:
        self._channel.close()

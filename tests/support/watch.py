"""What a route is given, learned from a network's events with no rollout engine."""

from collections import defaultdict

from chirptune.chirpstack.events.decode import decode_event
from chirptune.profiles.events import Uplink
from chirptune.profiles.learn import learn_profile
from chirptune.rollout.route import Goal

F_PORT = 199


class Watch:
    def __init__(self, network, route):
        self.network, self.route = network, route
        self._events = defaultdict(list)
        network.on_event = self._note

    def settled_device(self, **fields):
        """One that has been heard on the channels that the tests pin."""
        device = self.network.add_device(**fields)
        wanted_hz = {self.network.region.channels_hz[-1]}
        self.network.run_uplinks(device, 3)
        while not wanted_hz <= set(self.profile(device).channels_seen_hz):
            self.network.run_uplinks(device, 1)
        return device

    def profile(self, device):
        return learn_profile(self._events[device.dev_eui], region=self.network.region)

    def request(self, device, settings):
        return self.route.request(self.profile(device), self.network.region, Goal(settings))

    def outcome(self, device, request):
        uplinks = [e for e in self._events[device.dev_eui] if isinstance(e, Uplink)]
        since = [uplink for uplink in uplinks if uplink.f_cnt >= request.f_cnt]
        return self.route.outcome(self.profile(device), request, since)

    def deliver(self, device, settings):
        """The outcome after the uplink that fetches a request and the one that answers it."""
        request = self.request(device, settings)
        self.network.run_uplinks(device, 2)
        return self.outcome(device, request)

    def _note(self, topic, payload):
        if event := decode_event(topic, payload, F_PORT):
            self._events[event.device.dev_eui].append(event)

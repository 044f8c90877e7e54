"""A batch of devices, with all that the state machine needs to know of each."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

from sqlalchemy import Connection

from chirptune.chirpstack.routes import Routes
from chirptune.profiles.events import Uplink
from chirptune.profiles.profile import TrafficProfile
from chirptune.radio.region import Region
from chirptune.rollout.budget import Downlink, downlink_airtime_s, next_uplink_s
from chirptune.rollout.deadlines import Deadlines, deadlines
from chirptune.rollout.events import Action, Situation
from chirptune.rollout.machine import under_adr
from chirptune.rollout.route import Driver, Route
from chirptune.rollout.silence import usual_interval_s
from chirptune.rollout.states import DeviceRollout, Following
from chirptune.runtime.context import Context
from chirptune.store.device_rollouts import load_rollouts
from chirptune.store.events import uplinks_since
from chirptune.store.profiles import load_profiles

# The 20 frames that ChirpStack gives the rule, and a few to spare.
_RULE_PERIODS = 24


@dataclass(slots=True)
class LoadedDevice:
    rollout: DeviceRollout
    saved: DeviceRollout
    learned: TrafficProfile
    region: Region
    uplinks: Sequence[Uplink]
    routes: Routes
    drivers: Mapping[str, Driver]
    """By route."""
    actions: list[Action] = field(default_factory=list)
    failed: bool = False
    """An unexpected error has ended its turn."""

    @property
    def route(self) -> Route:
        goal = self.rollout.goal
        a_mask = self.rollout.may_be_pinned or bool(goal and goal.settings.channels_hz)
        return self.routes.carrying(a_mask=a_mask)

    @property
    def profile(self) -> TrafficProfile:
        """With the settings that the rollout knows, which are newer than the learned ones."""
        return replace(self.learned, settings=self.rollout.radio.settings)

    @property
    def gateway_id(self) -> str:
        return self.learned.links[0].gateway_id if self.learned.links else ""

    def situation(self, now_s: float) -> Situation:
        route = self.route
        driver, blind_retry_is_safe = self.drivers[route.name], route.blind_retry_is_safe
        return Situation(
            now_s, self.learned, self.region, self.uplinks, driver, blind_retry_is_safe
        )

    def downlink(self, now_s: float, in_frames: int = 1) -> Downlink:
        """What a request would take of its gateway's time, and when."""
        rollout, profile = self.rollout, self.learned
        settings = rollout.goal.settings if rollout.goal else rollout.radio.settings
        frame_bytes = self.route.downlink_bytes(self.region, settings)
        time_s = next_uplink_s(profile, rollout.last_uplink.time_s, now_s)
        airtime_s = downlink_airtime_s(self.region, rollout.radio.settings.dr, frame_bytes)
        return Downlink(self.gateway_id, time_s + (in_frames - 1) * profile.period_s, airtime_s)

    def deadlines(self, now_s: float) -> Deadlines:
        return deadlines(self.rollout, self.learned, self.drivers[self.route.name], now_s)


def load_devices(
    context: Context,
    connection: Connection,
    routes: Routes,
    dev_euis: Collection[str],
    regions: Mapping[str, Region],
) -> list[LoadedDevice]:
    """`regions` is by DevEUI, for devices that are given a plan's row. It may call the server."""
    drivers = routes.drivers()
    rollouts = load_rollouts(connection, dev_euis)
    profiles = load_profiles(connection, {*rollouts, *regions})
    now_s = context.clock.now_s()
    since_s = {p.dev_eui: _needed_since_s(rollouts.get(p.dev_eui), p, now_s) for p in profiles}
    histories = uplinks_since(connection, since_s)
    # The stored times have moved if the host's clock was put back.
    histories |= uplinks_since(connection, {e: 0.0 for e, found in histories.items() if not found})
    loaded = []
    for stored in profiles:
        uplinks = present_session(histories[stored.dev_eui])
        profile = _up_to_date(stored, uplinks)
        rollout = rollouts.get(profile.dev_eui) or under_adr(profile)
        region = regions.get(profile.dev_eui) or context.region(
            rollout.region, rollout.network_channels_hz
        )
        loaded.append(LoadedDevice(rollout, rollout, profile, region, uplinks, routes, drivers))
    return loaded


def _needed_since_s(rollout: DeviceRollout | None, profile: TrafficProfile, now_s: float) -> float:
    """Most devices only follow their ladders, and the rule looks at few of their uplinks."""
    if rollout is None or not isinstance(rollout.state, Following):
        return 0.0
    span_s = _RULE_PERIODS * usual_interval_s(profile) / max(1 - profile.recent_loss, 0.1)
    return min(rollout.last_uplink.time_s, now_s) - span_s


def present_session(uplinks: Sequence[Uplink]) -> list[Uplink]:
    """The uplinks since the last new DevAddr or counter reset, one for each counter."""
    session: list[Uplink] = []
    for uplink in reversed(uplinks):
        if session and (
            uplink.dev_addr != session[-1].dev_addr or uplink.f_cnt > session[-1].f_cnt
        ):
            break
        if session and uplink.f_cnt == session[-1].f_cnt:
            session.pop()
        session.append(uplink)
    return session[::-1]


def _up_to_date(profile: TrafficProfile, uplinks: Sequence[Uplink]) -> TrafficProfile:
    """A stored profile may be some dozens of uplinks old."""
    if not uplinks:
        return profile
    last = uplinks[-1]
    session = replace(profile.session, dev_addr=last.dev_addr, f_cnt=last.f_cnt)
    last_seen_s = last.time_s or profile.last_seen_s
    return replace(profile, device=last.device, session=session, last_seen_s=last_seen_s)

"""One round of attention to each steered device: read its uplinks, then do what it is owed."""

import logging
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from copy import deepcopy
from dataclasses import dataclass

from chirptune.chirpstack.routes import Routes
from chirptune.profiles.events import Uplink
from chirptune.profiles.profile import DeviceProfile
from chirptune.radio.region import Region
from chirptune.rollout import answers, audit, orders, watch
from chirptune.rollout.budget import DownlinkBudget, downlink_airtime_s
from chirptune.rollout.control import Control, Phase, Purpose
from chirptune.rollout.feed import Feed
from chirptune.rollout.limits import Rules
from chirptune.rollout.route import (
    DeviceBusyError,
    DeviceOffLimitsError,
    Evidence,
    Request,
    Route,
    RouteError,
)
from chirptune.rollout.status import PlanState, Status
from chirptune.rollout.steps import UnsafeStepError, next_step
from chirptune.runtime.context import Context
from chirptune.runtime.learning import remember, session_uplinks
from chirptune.runtime.metrics import Metrics
from chirptune.store.controls import load_controls, save_controls
from chirptune.store.downlinks import Downlink, add_downlinks, spent_airtime_s
from chirptune.store.plans import IN_FORCE, plans_in
from chirptune.store.profiles import load_profiles

_log = logging.getLogger(__name__)
_URGENCY = {purpose: rank for rank, purpose in enumerate(Purpose)}


@dataclass(slots=True)
class _Device:
    control: Control
    saved: Control
    profile: DeviceProfile
    region: Region
    uplinks: Sequence[Uplink]
    """Of its session; empty where nothing is new."""


class Steering:
    def __init__(self, context: Context, routes: Routes, calls: Executor, metrics: Metrics) -> None:
        self._context = context
        self._routes = routes
        self._calls = calls
        self._metrics = metrics
        self._failure: RouteError | None = None

    def attend(self, dev_euis: Collection[str], feed: Feed) -> None:
        """Raises `RouteError` if ChirpStack failed, once all that did happen is saved."""
        self._failure = None
        devices = self._load(dev_euis)
        if not devices:
            return
        with self._context.engine.connect() as connection:
            rules = self._context.rules(connection)
            states = {plan.id: plan.state for plan in plans_in(connection, IN_FORCE)}
        self._each(devices, lambda device: self._review(device, rules, feed))
        asking = [] if self._failure else self._choose_requests(devices, states, feed)
        # Saved first: after a crash, a request may be counted that was not sent, never the reverse.
        self._save(devices)
        self._each([device for device, _ in asking], self._ask)
        self._save(
            devices, [sent for device, sent in asking if device.control.phase is Phase.ASKED]
        )
        if self._failure:
            raise self._failure

    def _load(self, dev_euis: Collection[str]) -> list[_Device]:
        with self._context.engine.connect() as connection:
            controls = {
                dev_eui: control
                for dev_eui, control in load_controls(connection, dev_euis).items()
                if control.steered or control.lessons.resting_until_s
            }
            profiles = load_profiles(connection, controls)
            news = [p for p in profiles if watch.has_news(controls[p.dev_eui], p)]
            uplinks = session_uplinks(connection, news)
        return [
            _Device(
                control := controls[profile.dev_eui],
                deepcopy(control),
                profile,
                self._context.region(control.region, control.network_channels_hz),
                uplinks.get(profile.dev_eui, ()),
            )
            for profile in profiles
        ]

    def _review(self, device: _Device, rules: Rules, feed: Feed) -> None:
        control, profile = device.control, device.profile
        watch.check_session(control, profile)
        if not control.steered:
            return
        if because := rules.excludes(profile.device):
            orders.release(control, because)
        watch.check_return(control, device.uplinks)
        self._read_answer(device)
        watch.count_frames(control, device.uplinks, feed)
        if audit.audit_due(control, device.uplinks):
            self._audit(device)
        watch.check_trial(control)
        watch.check_link(control, profile, device.region)
        watch.check_silence(control, profile, feed)
        if control.phase is Phase.LEAVING:
            self._route(control).release(profile)
            control.phase = Phase.RELEASED
            control.record("handed back", "it is under standard ADR again")

    def _read_answer(self, device: _Device) -> None:
        control, request = device.control, device.control.request
        if control.phase is not Phase.ASKED or request is None:
            return
        uplinks = [uplink for uplink in device.uplinks if uplink.f_cnt >= request.f_cnt]
        if len(uplinks) < 2:
            return
        route, evidence = self._route(control), Evidence()
        if answers.needs_evidence(control, request, uplinks):
            evidence = route.evidence(device.profile, request, uplinks)
        answers.judge(control, request, uplinks, evidence, route.blind_retry_is_safe)

    def _audit(self, device: _Device) -> None:
        control, profile, route = device.control, device.profile, self._route(device.control)
        expects_hold = control.phase is Phase.HOLDING and control.audited_f_cnt is not None
        wrote = control.phase is Phase.HOLDING and route.hold(
            profile, device.region, control.desired
        )
        doubtful = wrote or audit.may_have_been_changed(control, device.uplinks)
        accepted = route.survey(profile) if doubtful and device.uplinks else ()
        now_s = self._context.clock.now_s()
        audit.check_drift(control, device.uplinks, accepted, wrote and expects_hold, now_s)

    def _choose_requests(
        self, devices: Iterable[_Device], states: Mapping[int, PlanState], feed: Feed
    ) -> list[tuple[_Device, Downlink]]:
        now_s = self._context.clock.now_s()
        with self._context.engine.connect() as connection:
            spent_s = spent_airtime_s(connection, now_s)
        budget = DownlinkBudget(self._context.settings.downlink_duty_cycle, spent_s)
        waiting = [
            device
            for device in devices
            if orders.may_ask(device.control, states.get(device.control.plan_id), feed, now_s)
        ]
        # Finishing a device comes before starting another.
        waiting.sort(key=lambda d: (_URGENCY[d.control.purpose], d.control.changed_f_cnt is None))
        chosen = []
        for device in waiting:
            control, profile = device.control, device.profile
            try:
                step = next_step(control, profile, device.region)
            except UnsafeStepError as error:
                control.stop(Status.HELD_BACK, str(error))
                continue
            frame_bytes = self._route(control).downlink_bytes(device.region, step)
            downlink = Downlink(
                profile.links[0].gateway_id if profile.links else "",
                now_s,
                downlink_airtime_s(device.region, profile.settings.dr, frame_bytes),
            )
            if budget.take(downlink.gateway_id, downlink.airtime_s, control.purpose):
                control.asked(Request(step, now_s, control.seen_f_cnt + 1))
                chosen.append((device, downlink))
        return chosen

    def _ask(self, device: _Device) -> None:
        control, route = device.control, self._route(device.control)
        assert control.request is not None
        settings = control.request.settings
        try:
            if self._failure:
                raise self._failure
            control.request = route.request(device.profile, device.region, settings)
        except (RouteError, DeviceBusyError, DeviceOffLimitsError):
            control.not_asked_after_all()
            raise
        why = f"{control.purpose}, by the {route.name} route, try {control.attempts}"
        control.record("requested", why, settings)
        self._metrics.count_request(route.name, control.purpose)

    def _each(self, devices: Iterable[_Device], work: Callable[[_Device], None]) -> None:
        def guarded(device: _Device) -> None:
            control = device.control
            try:
                work(device)
            except RouteError as error:
                self._failure = error
            except DeviceBusyError:
                orders.defer(control, self._context.clock.now_s() + device.profile.period_s)
            except DeviceOffLimitsError as error:
                orders.give_up(control, str(error))
            except Exception:
                # Left to rise, one device's fault would stop the watch over all the others.
                _log.exception("cannot steer %s", control.dev_eui)

        list(self._calls.map(guarded, devices))

    def _route(self, control: Control) -> Route:
        a_mask = control.may_be_pinned or control.desired.channels_hz is not None
        return self._routes.carrying(a_mask=a_mask)

    def _save(self, devices: Iterable[_Device], sent: Sequence[Downlink] = ()) -> None:
        changed = [device for device in devices if device.control != device.saved]
        with self._context.engine.begin() as connection:
            add_downlinks(connection, sent)
            for device in changed:
                control = device.control
                self._metrics.count_changes(control)
                remember(connection, control.dev_eui, control.accepted, device.uplinks)
                control.accepted.clear()
            save_controls(connection, [d.control for d in changed], self._context.clock.now_s())
        for device in changed:
            device.saved = deepcopy(device.control)

"""Steering a batch of devices: step, save, call the server, and again until nothing is left.

A state is saved before its call is made. So a crash can waste a request but never hide one, and
a former leader, whose saves fail, makes no call.
"""

import logging
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from typing import TypeVar

from chirptune.chirpstack.routes import Routes
from chirptune.radio.region import Region
from chirptune.rollout import events as ev
from chirptune.rollout import machine
from chirptune.rollout.budget import Downlink, DownlinkBudget
from chirptune.rollout.limits import Rules
from chirptune.rollout.route import RouteError
from chirptune.rollout.silence import Feed
from chirptune.rollout.states import Purpose, Requested, Silent
from chirptune.rollout.status import PlanState
from chirptune.runtime.context import Context, Transaction
from chirptune.runtime.judging import OutageLookup
from chirptune.runtime.metrics import Metrics
from chirptune.runtime.steering.calls import make_call
from chirptune.runtime.steering.loading import LoadedDevice, load_devices
from chirptune.runtime.steering.saving import save_devices
from chirptune.store import device_rollouts
from chirptune.store.assignments import skip_rows
from chirptune.store.downlinks import booked_downlinks
from chirptune.store.plans import IN_FORCE, plan_states

_log = logging.getLogger(__name__)
_Result = TypeVar("_Result")

BATCH_DEVICES = 400
_URGENCY = {purpose: rank for rank, purpose in enumerate(Purpose)}
_AFTER_FAULT_S = 600.0
_FAULT_NOTE = "chirptune failed on this device; the service's log has the details"


class Steering:
    def __init__(
        self, context: Context, routes: Routes, write: Transaction, pool: Executor, metrics: Metrics
    ) -> None:
        self._context = context
        self._routes = routes
        self._write = write
        self._pool = pool
        self._metrics = metrics
        self._booked: list[Downlink] = []
        self._server_failure: RouteError | None = None
        self.has_progressed = False
        """A plan's row has changed. Whoever reviews the plan clears this."""

    def wake(self, heard: Collection[str], feed: Feed) -> None:
        """Step the devices that are due. Raises `RouteError` if the server fails."""
        with self._write() as connection:
            device_rollouts.wake_heard(connection, heard)
            silent = device_rollouts.silent_devices(connection, feed, BATCH_DEVICES)
            due = device_rollouts.due_devices(connection, self._now_s(), BATCH_DEVICES)
        self._step_batch({*due, *silent}, feed, silent=set(silent))

    def order(
        self,
        orders: Mapping[str, ev.Event],
        feed: Feed,
        regions: Mapping[str, Region] | None = None,
    ) -> None:
        """Give devices an order each. One that is assigned a plan's row needs its region."""
        self._step_batch(orders, feed, orders=orders, regions=regions)

    def _step_batch(
        self,
        dev_euis: Collection[str],
        feed: Feed,
        *,
        silent: Collection[str] = (),
        orders: Mapping[str, ev.Event] | None = None,
        regions: Mapping[str, Region] | None = None,
    ) -> None:
        if not dev_euis:
            return
        self._server_failure, self._booked = None, []
        with self._context.engine.connect() as connection:
            devices = load_devices(self._context, connection, self._routes, dev_euis, regions or {})
            rules = self._context.rules(connection, list(dev_euis))
            states = plan_states(connection)
        outages = OutageLookup(self._context, feed)
        for device in devices:
            is_silent = device.rollout.dev_eui in silent
            in_outage = is_silent and outages.covers(device.rollout, device.gateway_id)
            self._step(device, ev.Wake(is_silent, in_outage, feed.resumed_s))
        self._make_calls(devices)
        for device in devices:
            if order := (orders or {}).get(device.rollout.dev_eui):
                self._step(device, order)
            for order in _standing_orders(device, rules, states):
                self._step(device, order)
        self._make_calls(devices)
        self._grant_downlinks(devices, feed)
        self._make_calls(devices)
        self._save(devices)
        self._postpone_failed(dev_euis, devices)
        if self._server_failure:
            raise self._server_failure

    def _step(self, device: LoadedDevice, event: ev.Event) -> None:
        def step() -> None:
            situation = device.situation(self._now_s())
            device.rollout, actions = machine.step(device.rollout, event, situation)
            device.actions += actions

        self._guarded(device, step)

    def _make_calls(self, devices: Sequence[LoadedDevice]) -> None:
        while calls := [(device, call) for device in devices if (call := _take_call(device))]:
            self._save([device for device, _ in calls])
            answers = list(self._pool.map(lambda each: self._call(*each), calls))
            if any(isinstance(answer, RouteError) for answer in answers):
                self._probe_server()
            for (device, call), answer in zip(calls, answers, strict=True):
                if isinstance(answer, RouteError):
                    answer = self._failed_call(device, call, answer)
                elif isinstance(answer, ev.Sent):
                    self._count_request(device)
                if answer is not None:
                    self._step(device, answer)

    def _call(self, device: LoadedDevice, call: ev.Call) -> ev.Event | RouteError | None:
        return self._server_failure or self._guarded(device, lambda: make_call(device, call))

    def _probe_server(self) -> None:
        """If the server answers this, then what failed was one device's call."""
        try:
            if self._server_failure is None:
                self._routes.probe()
        except RouteError as error:
            self._server_failure = error

    def _failed_call(self, device: LoadedDevice, call: ev.Call, error: RouteError) -> ev.NotNow:
        if own_fault := self._server_failure is None:
            _log.warning("a call for %s failed: %s", device.rollout.dev_eui, error)
            self._metrics.device_faults.inc()
        return ev.NotNow(str(error), isinstance(call, ev.Send), own_fault)

    def _grant_downlinks(self, devices: Sequence[LoadedDevice], feed: Feed) -> None:
        wanting = [(d, purpose) for d in devices if (purpose := machine.wants_downlink(d.rollout))]
        if not wanting or self._server_failure:
            return
        with self._context.engine.connect() as connection:
            booked = booked_downlinks(connection, {device.gateway_id for device, _ in wanting})
        budget = DownlinkBudget(self._context.settings.downlink_duty_cycle, booked + self._booked)
        for device, purpose in sorted(wanting, key=lambda each: _URGENCY[each[1]]):
            urgent, downlink = purpose is not Purpose.PLAN, device.downlink(self._now_s())
            # Nobody knows when a silent device will fetch its downlink. The reserve is for that.
            if isinstance(device.rollout.state, Silent):
                self._step(device, ev.BudgetGranted())
            elif (urgent or not feed.silent) and budget.has_room(downlink, urgent=urgent):
                self._step(device, ev.BudgetGranted())
                if isinstance(device.rollout.state, Requested):
                    budget.book(downlink)
                    self._booked.append(downlink)

    def _save(self, devices: Sequence[LoadedDevice]) -> None:
        with self._write() as connection:
            saved = save_devices(connection, devices, self._booked, self._now_s())
        self._booked = []
        self.has_progressed |= saved.has_progressed
        for dev_eui, records in saved.records.items():
            self._metrics.count_records(dev_eui, records)

    def _postpone_failed(self, dev_euis: Collection[str], devices: Sequence[LoadedDevice]) -> None:
        """They are tried again later, and hold up no plan meanwhile."""
        stepped = {device.rollout.dev_eui for device in devices if not device.failed}
        if failed := [dev_eui for dev_eui in dev_euis if dev_eui not in stepped]:
            with self._write() as connection:
                device_rollouts.postpone(connection, failed, self._now_s() + _AFTER_FAULT_S)
                for plan_id, state in plan_states(connection).items():
                    if state in IN_FORCE:
                        skip_rows(connection, plan_id, failed, _FAULT_NOTE)
            self.has_progressed = True

    def _guarded(self, device: LoadedDevice, work: Callable[[], _Result]) -> _Result | None:
        try:
            return None if device.failed else work()
        except Exception:
            # Left to rise, one device's fault would stop the watch over all the others.
            _log.exception("cannot steer %s", device.rollout.dev_eui)
            self._metrics.device_faults.inc()
            device.failed = True
            return None

    def _count_request(self, device: LoadedDevice) -> None:
        if isinstance(state := device.rollout.awake_state, Requested):
            self._metrics.count_request(device.route.name, state.change.purpose)

    def _now_s(self) -> float:
        return self._context.clock.now_s()


def _standing_orders(
    device: LoadedDevice, rules: Rules, states: Mapping[int, PlanState]
) -> Iterator[ev.Event]:
    """What follows from stored state, so that no device misses it through a crash or a fault."""
    if because := rules.excludes(device.learned.device):
        yield ev.Release(because)
    plan_id = device.rollout.plan_id
    if states.get(plan_id) not in (PlanState.ROLLING_OUT, PlanState.APPLIED):
        yield ev.Withdraw()
    if states.get(plan_id) in (PlanState.ROLLING_BACK, PlanState.ROLLED_BACK):
        yield ev.RollBack(plan_id, f"plan {plan_id} is rolled back")


def _take_call(device: LoadedDevice) -> ev.Call | None:
    """Only the newest: an earlier call was for a state that the device has since left."""
    calls = [action for action in device.actions if isinstance(action, ev.Call)]
    device.actions = [action for action in device.actions if not isinstance(action, ev.Call)]
    return calls[-1] if calls and not device.failed else None

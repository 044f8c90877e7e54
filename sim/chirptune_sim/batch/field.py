"""A fleet as an operator meets it: ADR has settled it, and all that is known is its log."""

from functools import cached_property

from chirptune.planning.plan import Plan
from chirptune.planning.request import PlanOptions, PlanRequest
from chirptune.planning.solo import DEFAULT_PRICE, solo_ladder
from chirptune.profiles.fleet import calibrate
from chirptune.profiles.learn import learn_profile
from chirptune_sim.batch.engine import DAY_S, Adr, Progress, Simulation, part_of, unwatched
from chirptune_sim.batch.fleet import dev_eui
from chirptune_sim.batch.limits import check_size
from chirptune_sim.batch.log import Log, log_duration_s, record_log
from chirptune_sim.batch.placement import build_fleet
from chirptune_sim.batch.result import Result
from chirptune_sim.batch.scenario import Scenario
from chirptune_sim.batch.steering import SimulatedTarget


class FieldTrial:
    """Every run goes on from the end of the log, and meets the same traffic, drift and fading."""

    def __init__(self, scenario: Scenario, seed: int = 0, progress: Progress = unwatched) -> None:
        check_size(scenario, scenario.days)
        self.scenario, self.fleet, self._seed = scenario, build_fleet(scenario, seed), seed
        self._warm_up_days = scenario.warm_up_days if scenario.log_under_adr else 0.0
        self._log_days = log_duration_s(self.fleet, scenario.log_messages) / DAY_S
        self._progress = progress
        self._logged: Simulation | None = None

    @cached_property
    def log(self) -> Log:
        simulation = self._warmed_up(self.scenario.log_messages)
        log = record_log(simulation, self.scenario.log_messages, part_of(self._progress, 0.3, 0.4))
        self._logged = simulation
        return log

    @cached_property
    def request(self) -> PlanRequest:
        profiles = []
        for device, events in self.log.by_device():
            if profile := learn_profile(events):
                profiles.append(profile)
            self._progress(0.4 + 0.3 * device / len(self.fleet))
        scenario = self.scenario
        options = PlanOptions(
            scenario.pin_channels, seed=self._seed, radio_chip=scenario.radio_chip
        )
        return PlanRequest(scenario.planning_region, calibrate(profiles), options=options)

    def under_adr(self) -> Result:
        return self.score(self.fork())

    def under_solo(self, price: float = DEFAULT_PRICE) -> Result:
        ladder = solo_ladder(self.fleet.region, int(self.fleet.payload_bytes.max()), price)
        simulation = self.fork()
        simulation.steer(dict.fromkeys(range(len(self.fleet)), SimulatedTarget(ladder)))
        return self.score(simulation)

    def under_plan(self, plan: Plan) -> Result:
        return self.score(self.with_plan(plan))

    def with_plan(self, plan: Plan) -> Simulation:
        """The whole plan goes out at once. A device that it has no ladder for stays under ADR."""
        by_dev_eui = {row.dev_eui: row for row in plan.assignments}
        rows = [by_dev_eui.get(dev_eui(device)) for device in range(len(self.fleet))]
        simulation = self.fork()
        simulation.steer(
            {
                i: SimulatedTarget.of(row, row.ladder)
                for i, row in enumerate(rows)
                if row and row.ladder
            }
        )
        simulation.set_masks([row.settings.channels_hz if row else None for row in rows])
        return simulation

    def fork(self) -> Simulation:
        if self._logged is None:
            self._logged = self._warmed_up()
            self._logged.advance(self._log_days * DAY_S)
        return self._logged.fork()

    def score(self, simulation: Simulation) -> Result:
        simulation.advance(self.scenario.settling_days * DAY_S)
        return simulation.score(self.scenario.days * DAY_S, part_of(self._progress, 0.7, 1))

    def _warmed_up(self, log_messages: int = 0) -> Simulation:
        scenario = self.scenario
        days = self._warm_up_days + self._log_days + scenario.settling_days + scenario.days
        check_size(scenario, days, log_messages)
        adr = Adr.CHIRPSTACK if scenario.log_under_adr else Adr.NONE
        simulation = Simulation(self.fleet, self.fleet.full_power_settings(), self._seed, adr)
        simulation.advance(self._warm_up_days * DAY_S, part_of(self._progress, 0, 0.3))
        return simulation

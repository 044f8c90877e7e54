"""Refuses, before any work is done, a run that would take hours or all the memory."""

from chirptune.errors import InputError
from chirptune_sim.batch.engine import DAY_S
from chirptune_sim.batch.placement import build_fleet
from chirptune_sim.batch.scenario import Scenario

# An arrival is one message at one gateway within its reach.
MAX_ARRIVALS = 5_000_000_000
MAX_LOGGED_ARRIVALS = 50_000_000
# Each frame is held against every other on its channel, so the cost grows as the load's square.
MAX_ARRIVALS_PER_GATEWAY_S = 1000

_SAMPLE_DEVICES = 100


def check_size(scenario: Scenario, days: float, log_messages: int = 0) -> None:
    sample = build_fleet(scenario.varied(devices=_SAMPLE_DEVICES))
    links = scenario.devices * len(sample.links.gateway) / len(sample)
    shares = sum(kind.share for kind in scenario.traffic)
    arrivals_per_s = links * sum(kind.share / kind.period_s for kind in scenario.traffic) / shares
    if (arrivals := arrivals_per_s * days * DAY_S) > MAX_ARRIVALS:
        raise InputError(
            f"{scenario.devices:,} devices for {days:g} days would bring {arrivals:.1e} messages "
            f"to gateways, and the limit is {MAX_ARRIVALS:.0e}: simulate fewer devices or days"
        )
    if (load := arrivals_per_s / scenario.gateways) > MAX_ARRIVALS_PER_GATEWAY_S:
        raise InputError(
            f"each gateway would meet {load:,.0f} messages a second, and the limit is "
            f"{MAX_ARRIVALS_PER_GATEWAY_S:,}: simulate fewer devices or longer periods"
        )
    if links * log_messages > MAX_LOGGED_ARRIVALS:
        raise InputError(
            f"a log is limited to {MAX_LOGGED_ARRIVALS:,} messages at gateways: simulate fewer "
            f"devices, or set log_messages to {int(MAX_LOGGED_ARRIVALS / links)} or less"
        )

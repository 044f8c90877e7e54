"""Refuses, before any work is done, a run that would take hours or all the memory."""

from chirptune.errors import InputError
from chirptune_sim.batch.engine import DAY_S
from chirptune_sim.batch.fleet import Fleet

MAX_ARRIVALS = 5_000_000_000
MAX_LOGGED_MESSAGES = 20_000_000
# Each frame is held against every other on its channel, so the cost grows as the load's square.
MAX_MESSAGES_PER_GATEWAY_S = 1000


def check_size(fleet: Fleet, days: float, log_messages: int = 0) -> None:
    arrivals = fleet.arrivals_per_s * days * DAY_S
    if arrivals > MAX_ARRIVALS:
        raise InputError(
            f"{len(fleet):,} devices for {days:g} days would bring {arrivals:.1e} frames to their "
            f"gateways, and the limit is {MAX_ARRIVALS:.0e}: simulate fewer devices or days"
        )
    load = fleet.arrivals_per_s / (fleet.links.gateway.max() + 1)
    if load > MAX_MESSAGES_PER_GATEWAY_S:
        raise InputError(
            f"each gateway would meet {load:,.0f} messages a second, and the limit is "
            f"{MAX_MESSAGES_PER_GATEWAY_S:,}: simulate fewer devices or longer periods"
        )
    if len(fleet) * log_messages > MAX_LOGGED_MESSAGES:
        raise InputError(
            f"a log is limited to {MAX_LOGGED_MESSAGES:,} messages: lower devices or log_messages"
        )

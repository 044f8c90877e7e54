"""A plan as an operator reads it."""

from collections import Counter
from collections.abc import Sequence

from rich.table import Table

from chirptune.cli.console import out
from chirptune.planning.plan import LOSS_CAUSES, Assignment, Plan
from chirptune.planning.request import PlanRequest
from chirptune.profiles.profile import TrafficProfile
from chirptune.radio.link_budget import TX_POWER_STEP_DB
from chirptune.radio.region import Region
from chirptune.radio.settings import RadioSettings

_MOST_ROWS = 10
_FRAMES_FOR_A_LOSS = 20


def print_plan(request: PlanRequest, plan: Plan) -> None:
    profiles = request.profiles
    gateways = {link.gateway_id for profile in profiles for link in profile.links}
    changed = sum(row.changed for row in plan.assignments)
    out.print(
        f"{plan.region}: {counted(len(profiles), 'device')}, {counted(len(gateways), 'gateway')}, "
        f"{counted(len(request.region.channels_hz), 'channel')}",
        style="bold",
    )
    out.print(f"The {plan.policy} policy changes {counted(changed, 'device')}.{_gap(plan)}\n")
    out.print(_forecast_table(request, plan))
    if plan.budgets:
        out.line()
        out.print(_budgets_table(plan))

    shown = _most_affected(profiles, plan)
    if shown:
        some = len(shown) < len(profiles)
        out.print("\nThe largest changes (--json lists every device):" if some else "")
    for profile, row in shown:
        _print_device(request.region, profile, row)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _gap(plan: Plan) -> str:
    if "gap" not in plan.details:
        return ""
    if plan.details["optimal"]:
        return " Its peak load is proven optimal."
    return f" Its peak load is within {plan.details['gap']:.2%} of the optimum."


def _forecast_table(request: PlanRequest, plan: Plan) -> Table:
    table = Table("", "Now", "Planned", box=None, pad_edge=False)
    for column in table.columns[1:]:
        column.justify = "right"
    both = (plan.before, plan.after)
    # Weighted by rate, as the forecast is.
    rates = [1 / profile.period_s for profile in request.profiles]
    lost = sum(rate * p.recent_loss for rate, p in zip(rates, request.profiles, strict=True))
    if sum(profile.recent_frames for profile in request.profiles) >= _FRAMES_FOR_A_LOSS:
        table.add_row("Messages lost, in the log", f"{lost / sum(rates):.2%}")
    table.add_row("Messages lost, predicted", *(f"{one.loss:.2%}" for one in both))
    for cause in LOSS_CAUSES:
        shares = (f"{one.loss_by_cause.get(cause, 0.0):.2%}" for one in both)
        table.add_row(f"  {cause.replace('_', ' ')}", *shares)
    table.add_row("Whole battery, J a day", *(f"{one.battery_j_per_day:,.1f}" for one in both))
    table.add_row("  for transmitting", *(f"{one.energy_j_per_day:,.1f}" for one in both))
    if (budget_j := plan.details.get("battery_budget_j_per_day")) is not None:
        whose = "as ChirpStack's ADR" if request.options.energy_budget is None else "as given"
        table.add_row(f"  budget, {whose}", "", f"{budget_j:,.1f}")
    table.add_row("Load of the busiest channel and SF", *(f"{f.max_utilisation:.3%}" for f in both))

    region, rows = request.region, plan.assignments
    now = Counter(kind for row in rows for kind in _kinds(region, row.current, row.power_known))
    new = Counter(kind for row in rows for kind in _kinds(region, row.settings, row.power_known))
    for kind in sorted(now | new):
        table.add_row(f"Devices {kind[1]}", f"{now[kind]:,}", f"{new[kind]:,}")
    return table


def _budgets_table(plan: Plan) -> Table:
    table = Table("Energy budget", "Whole battery, J a day", "Lost", box=None, pad_edge=False)
    for column in table.columns:
        column.justify = "right"
    for one in plan.budgets:
        battery_j, loss = one.forecast.battery_j_per_day, one.forecast.loss
        table.add_row(f"{one.energy_budget:g}", f"{battery_j:,.1f}", f"{loss:.2%}")
    return table


def _kinds(region: Region, settings: RadioSettings, power_known: bool) -> list[tuple[int, str]]:
    """The lines of the summary that count this device, each behind its place in the order."""
    kinds = [(-settings.dr, f"on {_data_rate(region, settings.dr)}")]
    if not power_known:
        kinds.append((1, "of unknown power"))
    elif settings.tx_power_index:
        kinds.append((1, "below full power"))
    if settings.nb_trans > 1:
        kinds.append((2, "that repeat"))
    if settings.channels_hz:
        kinds.append((3, "pinned to channels"))
    return kinds


def _most_affected(
    profiles: Sequence[TrafficProfile], plan: Plan
) -> list[tuple[TrafficProfile, Assignment]]:
    rows = list(zip(profiles, plan.assignments, strict=True))
    if len(rows) <= _MOST_ROWS:
        return rows
    changed = [pair for pair in rows if pair[1].changed]
    changed.sort(key=lambda pair: -abs((pair[1].loss_before or 0) - (pair[1].loss_after or 0)))
    return changed[:_MOST_ROWS]


def _print_device(region: Region, profile: TrafficProfile, row: Assignment) -> None:
    # A name could otherwise send control codes to the terminal.
    name = "".join(c if c.isprintable() else "?" for c in profile.device.name)
    out.print(f"{row.dev_eui} {name}".rstrip(), style="bold", soft_wrap=True)
    both = (_parts(region, one, row.power_known) for one in (row.current, row.settings))
    pairs = zip(*both, strict=True)
    parts = [now if now == new else f"{now} -> {new}" for now, new in pairs]
    if row.margin_db is not None:
        parts.append(f"margin {row.margin_db:z.0f} dB")
    out.print(f"  {', '.join(parts)}\n  {row.reason}", soft_wrap=True)


def _parts(region: Region, settings: RadioSettings, power_known: bool) -> tuple[str, ...]:
    less_db = TX_POWER_STEP_DB * settings.tx_power_index
    power = f"{less_db:g} dB under full power" if less_db else "full power"
    if not power_known:
        power = f"about {less_db:g} dB less" if less_db else "power unknown"
    mhz = " ".join(f"{hz / 1e6:g}" for hz in settings.channels_hz or ())
    return (
        _data_rate(region, settings.dr),
        power,
        f"NbTrans {settings.nb_trans}",
        f"{mhz} MHz" if mhz else "hopping",
    )


def _data_rate(region: Region, dr: int) -> str:
    rate = region.data_rate(dr)
    return f"DR{dr} (SF{rate.sf})" if rate else f"DR{dr}"

"""How often the fleet sends."""

from sqlalchemy import Connection, func, select

from chirptune.store.traffic_tables import devices


def fleet_pace(connection: Connection) -> tuple[float, float] | None:
    """Messages per second and the median period. None with no devices."""
    count, per_s = connection.execute(select(func.count(), func.sum(1 / devices.c.period_s))).one()
    if not count:
        return None
    periods = select(devices.c.period_s).order_by(devices.c.period_s)
    return float(per_s), connection.execute(periods.offset(count // 2).limit(1)).scalar_one()

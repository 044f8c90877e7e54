"""The device variables that the service would write for a row of `plan --json`."""

from chirptune.chirpstack.plugin import TARGET_VARIABLE, Target
from chirptune.planning.plan import Assignment
from chirptune.profiles.profile import TrafficProfile


def row_variables(profile: TrafficProfile, row: Assignment, now_s: float) -> dict[str, str]:
    """Valid from the device's next uplink. Empty for a device that is left to the server."""
    if row.ladder is None:
        return {}
    target = Target.for_device(
        profile,
        row.ladder,
        row.settings,
        power_known=row.power_known,
        ask=row.changed,
        f_cnt=profile.session.f_cnt + 1,
        now_s=now_s,
    )
    return {TARGET_VARIABLE: target.to_variable()}
